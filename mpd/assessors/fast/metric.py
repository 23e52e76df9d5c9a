"""The fast predictor as a metric, and those that ship."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpd.assessors.folder import ModelFolder, TrainedMetric
from mpd.io.images.reader import Image

SHIPPED = {
    name: Path(__file__).with_name("shipped") / name for name in ("mpd-fr", "mpd-nr", "mpd-fr2", "mpd-nr2")
}


class FastMetric(TrainedMetric):
    """The metric of a folder from `mpd train fast`."""

    min_side = 32

    def __init__(self, folder: ModelFolder) -> None:
        super().__init__(folder)
        self.needs_reference = folder.record["settings"]["reference"]
        self.backbone = folder.record["details"]["backbone"]

    def load(self, device: str) -> None:
        from mpd.assessors.fast.network import Network

        self._network = Network(self.folder).to(device)

    def score(self, distorted: Sequence[Image], reference: Image | None) -> list[float]:
        from mpd.assessors.fast.views import views

        backbone = self._network.backbone
        against = None if reference is None else next(views(backbone, [reference]))
        return [float(self._network(view, against)["score"]) for view in views(backbone, distorted)]


load = FastMetric


class _Shipped(FastMetric):
    """A fast predictor that ships with the package, clipped to 0–5.

    On images unlike its training data, the head could leave the scale of `mos_raw`.
    """

    valid_range = (0.0, 5.0)
    _name: str

    def __init__(self) -> None:
        super().__init__(ModelFolder.open(SHIPPED[self._name]))

    def score(self, distorted: Sequence[Image], reference: Image | None) -> list[float]:
        return np.clip(super().score(distorted, reference), *self.valid_range).tolist()


class ShippedFR(_Shipped):
    """The full-reference predictor `mpd-fr`."""

    description = "Predicts the compact panel's mos_raw"
    _name = "mpd-fr"


class ShippedNR(_Shipped):
    """The no-reference predictor `mpd-nr`."""

    description = "Predicts the compact panel's mos_raw without the reference"
    _name = "mpd-nr"


class ShippedFR2(_Shipped):
    """The full-reference predictor `mpd-fr2`."""

    description = "Predicts the small panel's mos_raw"
    _name = "mpd-fr2"


class ShippedNR2(_Shipped):
    """The no-reference predictor `mpd-nr2`."""

    description = "Predicts the small panel's mos_raw without the reference"
    _name = "mpd-nr2"
