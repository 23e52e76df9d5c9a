"""The part that is trained."""

import torch
from torch import Tensor, nn

from mpd.dataset.schema import DIMENSIONS

OUTPUTS = ("score", *DIMENSIONS)

_HIDDEN = 64
_SUMMARY = 16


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
    """From the features to the standardised `OUTPUTS`."""

    def __init__(self, measures: int, statistics: int) -> None:
        super().__init__()
        self.measures, self.statistics = Standardiser(measures), Standardiser(statistics)
        self.outputs = Standardiser(len(OUTPUTS))
        self.summary = nn.Sequential(nn.Dropout(0.5), nn.Linear(statistics, _SUMMARY))
        self.layers = nn.Sequential(
            nn.Linear(measures + _SUMMARY, _HIDDEN),
            nn.GELU(),
            nn.Dropout(0.3),
            nn.Linear(_HIDDEN, len(OUTPUTS)),
        )

    def forward(self, measures: Tensor, statistics: Tensor) -> Tensor:
        summary = self.summary(self.statistics(statistics)) * (_SUMMARY / statistics.shape[1]) ** 0.5
        return self.layers(torch.cat([self.measures(measures), summary], 1))
