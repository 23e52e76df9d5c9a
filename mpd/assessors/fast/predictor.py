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
    """A predictor of machine MOS as a torch module, for use as a loss.

    Its weights are frozen, and gradients reach the images.

    Parameters
    ----------
    model : str or path
        `mpd-fr2` or `mpd-nr2`, which predict the `small` panel; `mpd-fr` or `mpd-nr`, which predict
        `compact`; or a folder from `mpd train fast`.

    References
    ----------
    .. [1] Li et al., "Image Quality Assessment: From Human to Machine Preference", CVPR 2025.
    .. [2] Oquab et al., "DINOv2: Learning Robust Visual Features without Supervision", 2023.

    Examples
    --------
    >>> predictor = mpd.FastPredictor("mpd-fr2")  # doctest: +SKIP
    >>> loss = -predictor(decoded, original).mean()  # doctest: +SKIP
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
        """Stay in eval mode, even inside a model that trains.

        Parameters
        ----------
        mode : bool
            Ignored.
        """
        return super().train(False)

    def forward(self, distorted: Tensor, reference: Tensor | None = None) -> Tensor:
        """Predict the MOS of each image.

        Parameters
        ----------
        distorted : (N, 3, H, W) tensor
            RGB on 0–1.
        reference : (N, 3, H, W) or (1, 3, H, W) tensor, optional
            The originals, for a full-reference predictor.

        Returns
        -------
        (N,) tensor
            The scores; higher is better.
        """
        return self.dimensions(distorted, reference)["score"]

    def dimensions(self, distorted: Tensor, reference: Tensor | None = None) -> dict[str, Tensor]:
        """Predict the MOS of each image, and its dimensions.

        Parameters
        ----------
        distorted : (N, 3, H, W) tensor
            RGB on 0–1.
        reference : (N, 3, H, W) or (1, 3, H, W) tensor, optional
            The originals, for a full-reference predictor.

        Returns
        -------
        dict of (N,) tensors
            The `score`, and those of `yon`, `mcq`, `vqa`, `cap` and `others` that its training data had.
        """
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
