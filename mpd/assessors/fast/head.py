"""The part that is trained."""

import torch
from torch import Tensor, nn

from mpd.assessors.fast.settings import Settings
from mpd.dataset.schema import DIMENSIONS

OUTPUTS = ("score", *DIMENSIONS)

# How freely each of the two kinds of features may be weighed, by (fine, with a reference). These were
# chosen by cross-validation over training references, in which a hidden layer gained 0.01 at most.
_GAINS = {
    (False, True): (0.5, 0.15),
    (False, False): (0.1, 1.0),
    (True, True): (1.0, 0.6),
    (True, False): (0.85, 0.9),
}
_HEADROOM = 0.04


class Standardiser(nn.Module):
    """Maps columns to mean 0 and deviation 1."""

    mean: Tensor
    std: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("std", torch.ones(width))

    def adapt(self, rows: Tensor) -> None:
        """Missing values are left out."""
        self.mean = rows.nanmean(0)
        self.std = (rows - self.mean).square().nanmean(0).sqrt().clamp(min=1e-4)

    def forward(self, rows: Tensor) -> Tensor:
        return (rows - self.mean) / self.std

    def restore(self, rows: Tensor) -> Tensor:
        return rows * self.std + self.mean


class Shortfall(Standardiser):
    """Standardises the logarithm of how far a score falls short of a top that is just above the best one.

    A head that is linear in the logarithms of distances then levels off as they vanish, as a MOS does.
    """

    top: Tensor

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self.register_buffer("top", torch.ones(width))

    def adapt(self, rows: Tensor) -> None:
        worst, best = rows.nanquantile(rows.new_tensor([0, 1]), dim=0)
        self.top = best + _HEADROOM * (best - worst).clamp(min=1e-4)
        super().adapt(-(self.top - rows).log())

    def forward(self, rows: Tensor) -> Tensor:
        return super().forward(-(self.top - rows).log())

    def restore(self, rows: Tensor) -> Tensor:
        return self.top - (-super().restore(rows)).exp()


class Head(nn.Module):
    """A ridge regression from the features to the standardised `OUTPUTS`."""

    scales: Tensor

    def __init__(self, measures: int, statistics: int, settings: Settings) -> None:
        super().__init__()
        self.measures, self.statistics = Standardiser(measures), Standardiser(statistics)
        self.outputs = (Shortfall if settings.fine else Standardiser)(len(OUTPUTS))
        gains = zip(_GAINS[settings.fine, settings.reference], (measures, statistics), strict=True)
        self.register_buffer("scales", torch.cat([torch.full([n], gain / n**0.5) for gain, n in gains]))
        self.linear = nn.Linear(measures + statistics, len(OUTPUTS))

    def forward(self, measures: Tensor, statistics: Tensor) -> Tensor:
        return self.linear(torch.cat([self.measures(measures), self.statistics(statistics)], 1) * self.scales)

    def penalty(self) -> Tensor:
        """To be added once to the squared errors of all pairs, so that it fades as a dataset grows."""
        return self.linear.weight.square().sum()
