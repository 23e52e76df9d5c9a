"""DINOv2 on the whole image as a square of 224 px, in one pass that several metrics share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cv2

from mpd.benchmarks.metrics.deep import BackboneMetric
from mpd.benchmarks.metrics.recent import Recent
from mpd.benchmarks.metrics.tensors import normalised, to_tensor
from mpd.io.images.reader import Image, pixel_hash
from mpd.models.pretrained import Checkpoint

if TYPE_CHECKING:
    from torch import Tensor

SIDE = 224
DEPTHS = 6
_recent: Recent[Tensor] = Recent()


def tokens(network: Any, pixels: Tensor, depths: int = DEPTHS) -> Tensor:
    """Batch × depth × token × channel, at evenly spaced depths up to the last. The class token is first."""
    import torch

    states = network(pixel_values=normalised(pixels), output_hidden_states=True).hidden_states
    chosen = [states[(len(states) - 1) * step // depths] for step in range(1, depths + 1)]
    return network.layernorm(torch.stack(chosen, 1))


def shared_tokens(network: Any, revision: str | None, image: Image) -> Tensor:
    """The `tokens` of a stored image, from the pass of another metric if there has just been one."""
    small, device = square(image, SIDE), str(network.device)
    return _recent.get(
        (revision, device, pixel_hash(small)), lambda: tokens(network, to_tensor(small, device))
    )


def square(image: Image, side: int) -> Image:
    return cv2.resize(image, (side, side), interpolation=cv2.INTER_AREA)


class ClassTokenDistance(BackboneMetric):
    """One minus the cosine of DINOv2's class tokens, with each whole image resized to 224 × 224."""

    description = "Distance between DINOv2's class tokens"
    backbone = "facebook/dinov2-small"
    higher_is_better = False
    needs_reference = True
    valid_range = (0, 2)

    def load(self, device: str) -> None:
        self.checkpoint = Checkpoint(model=self.backbone, precision="float32", device=device)
        self.network = self.checkpoint.load_network("AutoModel")

    def score(self, distorted: Sequence[Image], reference: Image | None) -> list[float]:
        assert reference is not None
        wanted = self._token(reference)
        return [float((self._token(image) - wanted).square().sum() / 2) for image in distorted]

    def _token(self, image: Image) -> Tensor:
        """Of unit length, so that half a squared distance is one minus a cosine, and exact near 0."""
        token = shared_tokens(self.network, self.checkpoint.revision, image)[0, -1, 0]
        return token / token.norm()
