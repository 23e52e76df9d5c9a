"""The part that is trained."""

import torch
from torch import Tensor, nn

from mpd.dataset.schema import DIMENSIONS

OUTPUTS = ("score", *DIMENSIONS)

# How freely the measures and the channel statistics may be weighed, with a reference and without. These
# were chosen by cross-validation over training references, in which a hidden layer only fitted the noise.
_GAINS = {True: (0.5, 0.15), False: (0.1, 1.0)}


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


class Head(nn.Module):
    """A ridge regression from the features to the standardised `OUTPUTS`."""

    scales: Tensor

    def __init__(self, measures: int, statistics: int, compared: bool) -> None:
        super().__init__()
        self.measures, self.statistics = Standardiser(measures), Standardiser(statistics)
        self.outputs = Standardiser(len(OUTPUTS))
        gains = zip(_GAINS[compared], (measures, statistics), strict=True)
        self.register_buffer("scales", torch.cat([torch.full([n], gain / n**0.5) for gain, n in gains]))
        self.linear = nn.Linear(measures + statistics, len(OUTPUTS))

    def forward(self, measures: Tensor, statistics: Tensor) -> Tensor:
        return self.linear(torch.cat([self.measures(measures), self.statistics(statistics)], 1) * self.scales)

    def penalty(self) -> Tensor:
        """To be added once to the squared errors of all pairs, so that it fades as a dataset grows."""
        return self.linear.weight.square().sum()
