"""The fast predictor as a torch module, for use as a loss."""

import os
from typing import Self

from torch import Tensor, nn

from mpd.assessors.fast.metric import SHIPPED
from mpd.assessors.fast.network import Network
from mpd.assessors.folder import ModelFolder
from mpd.dataset.store import PathLike
from mpd.errors import MPDError


class FastPredictor(nn.Module):
    """A fast predictor with frozen weights, through which gradients reach the images.

    Images are RGB tensors of batch × 3 × height × width on 0–1. A reference may be a batch of one.

    Args:
        model: `mpd-fr`, `mpd-nr`, or a folder from `mpd train fast`.
    """

    def __init__(self, model: PathLike = "mpd-fr") -> None:
        super().__init__()
        folder = ModelFolder.open(SHIPPED.get(os.fspath(model), model))
        if (method := folder.record["method"]) != "fast":
            raise MPDError(f"{model} was made by `mpd train {method}`, not by `mpd train fast`.")
        self.needs_reference: bool = folder.record["settings"]["reference"]
        self._network = Network(folder)
        self.eval()

    def train(self, mode: bool = True) -> Self:
        """It stays in eval mode inside a model that trains."""
        return super().train(False)

    def forward(self, distorted: Tensor, reference: Tensor | None = None) -> Tensor:
        """The predicted MOS of each image."""
        return self.dimensions(distorted, reference)["score"]

    def dimensions(self, distorted: Tensor, reference: Tensor | None = None) -> dict[str, Tensor]:
        """The `score`, and those of `yon`, `mcq`, `vqa`, `cap` and `others` that its training data had."""
        if self.needs_reference != (reference is not None):
            raise MPDError(f"This predictor takes {'a' if self.needs_reference else 'no'} reference.")
        _check(distorted)
        if reference is None:
            return self._network(self._network.backbone(distorted), None)
        _check(reference)
        if reference.shape[2:] != distorted.shape[2:] or len(reference) not in (1, len(distorted)):
            raise MPDError(f"The references {[*reference.shape]} do not fit the images {[*distorted.shape]}.")
        return self._network(self._network.backbone(distorted), self._network.backbone(reference))


def _check(images: Tensor) -> None:
    if (
        not isinstance(images, Tensor)
        or images.ndim != 4
        or images.shape[1] != 3
        or not images.is_floating_point()
    ):
        given = f"{getattr(images, 'dtype', type(images).__name__)} {[*getattr(images, 'shape', ())]}"
        raise MPDError(f"Images must be float tensors of batch × 3 × height × width, not {given}.")
