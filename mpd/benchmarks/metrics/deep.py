"""Metrics from an ImageNet ResNet-18, as published. It was not trained on quality."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from mpd.benchmarks.metrics.recent import Recent
from mpd.benchmarks.metrics.tensors import normalised, to_tensor
from mpd.io.images.reader import Image, pixel_hash, shrink
from mpd.models.hub import resolve_revision

_SIDE = 224
_recent = Recent[tuple[list[Any], float]]()


class BackboneMetric:
    """The base of the metrics that run a pretrained network."""

    backbone: str
    min_side = 32

    @property
    def settings(self) -> dict[str, Any]:
        return {"model": self.backbone, "revision": resolve_revision(self.backbone), "version": 1}


class _ResNetMetric(BackboneMetric):
    """The base of the metrics that run a ResNet-18. They share each pass."""

    backbone = "timm/resnet18.a1_in1k"

    def load(self, device: str) -> None:
        self.device = device
        self.network = _resnet(self.backbone, resolve_revision(self.backbone), self.device)

    def _look(self, image: Image) -> tuple[list[Any], float]:
        """Unit-length features of the four stages, and the first label's probability.

        The network sees the whole image, shrunk to about the area that it was trained on.
        """
        from torch.nn.functional import normalize

        height, width = image.shape[:2]
        small = shrink(image, round(max(height, width) * _SIDE / math.sqrt(height * width)))

        def run() -> tuple[list[Any], float]:
            last, stages = self.network.forward_intermediates(
                normalised(to_tensor(small, self.device)), indices=4
            )
            confidence = float(self.network.forward_head(last).softmax(1).max())
            return [normalize(stage, dim=1) for stage in stages], confidence

        return _recent.get((id(self.network), pixel_hash(small)), run)


class FeatureDistance(_ResNetMetric):
    """The squared distance of unit-length feature vectors, averaged over positions and the four stages."""

    description = "Distance between ResNet-18 features"
    higher_is_better = False
    needs_reference = True

    def score(self, distorted: Sequence[Image], reference: Image | None) -> list[float]:
        assert reference is not None
        wanted, _ = self._look(reference)

        def distance(image: Image) -> float:
            stages = zip(self._look(image)[0], wanted, strict=True)
            return sum(float((a - b).square().sum(1).mean()) for a, b in stages) / len(wanted)

        return [distance(image) for image in distorted]


class Confidence(_ResNetMetric):
    """The probability of the most likely of the 1,000 labels."""

    description = "ResNet-18's confidence in its first label"
    higher_is_better = True
    needs_reference = False

    def score(self, distorted: Sequence[Image], reference: Image | None) -> list[float]:
        return [self._look(image)[1] for image in distorted]


@cache
def _resnet(model: str, revision: str, device: str) -> Any:
    import timm
    import torch

    from mpd.models.batch_norms import fold_batch_norms

    network = timm.create_model(f"hf-hub:{model}@{revision}", pretrained=True).eval().requires_grad_(False)
    fold_batch_norms(network)
    return network.to(device, memory_format=torch.channels_last)
