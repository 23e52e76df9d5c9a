"""The geometry of the report's charts. The templates draw it as SVG."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

PALETTE = ("#2563c9", "#e07b16", "#12917a", "#c93d63", "#7c55c7", "#8a6d3b", "#2aa5d6", "#6b7280")

_LEFT, _BOTTOM, _MARGIN = 44, 36, 12
_SHADES = np.array([(184, 68, 52), (240, 165, 112), (250, 244, 226), (140, 197, 196), (30, 108, 140)])


@dataclass(frozen=True)
class Axis:
    """Maps values from `low` to `high` onto positions from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(cls, values: ArrayLike, start: float, end: float) -> "Axis":
        """An axis that holds the finite values, with a little room."""
        numbers = np.asarray(values, float)
        numbers = numbers[np.isfinite(numbers)]
        low, high = (numbers.min(), numbers.max()) if numbers.size else (0.0, 1.0)
        room = max(0.04 * (high - low), 1e-9 * abs(high)) if high > low else 0.05 * abs(high) or 0.5
        return cls(low - room, high + room, start, end)

    def __call__(self, value: ArrayLike) -> np.ndarray:
        share = (np.asarray(value, float) - self.low) / (self.high - self.low)
        return np.round(self.start + np.clip(share, 0, 1) * (self.end - self.start), 1)

    def ticks(self) -> list[tuple[float, str]]:
        """The position and label of up to six round values."""
        rough = (self.high - self.low) / 5.5
        unit = 10 ** np.floor(np.log10(rough))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
        values = step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1)
        digits = max(5, int(np.log10(max(abs(self.low), abs(self.high)) / unit)) + 1)
        return [(float(self(value)), f"{value + 0.0:.{digits}g}") for value in values]


class Plot:
    """Two axes in a picture of `width` × `height` units."""

    def __init__(self, x: ArrayLike, y: ArrayLike, *, width: int = 270, height: int = 220) -> None:
        self.width, self.height = width, height
        self.x = Axis.around(x, _LEFT, width - _MARGIN)
        self.y = Axis.around(y, height - _BOTTOM, _MARGIN)

    def dots(self, x: ArrayLike, y: ArrayLike) -> str:
        """An SVG path with a dot at each finite point, when drawn with round caps."""
        return "".join(f"M{point}h0" for point in self._points(x, y))

    def line(self, x: ArrayLike, y: ArrayLike) -> str:
        """An SVG path through the finite points."""
        return "".join(f"{'L' if i else 'M'}{point}" for i, point in enumerate(self._points(x, y)))

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        xs, ys = np.asarray(x, float), np.asarray(y, float)
        finite = np.isfinite(xs) & np.isfinite(ys)
        return [f"{a:g} {b:g}" for a, b in zip(self.x(xs[finite]), self.y(ys[finite]), strict=True)]


def colours(names: Iterable[str]) -> dict[str, str]:
    return {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(names)}


def shade(share: float) -> str:
    """The CSS of a heat map's cell: red at 0, blue at 1, with text that can be read on it."""
    stops = np.linspace(0, 1, len(_SHADES))
    red, green, blue = (round(np.interp(share, stops, channel)) for channel in _SHADES.T)
    ink = "#fff" if 0.299 * red + 0.587 * green + 0.114 * blue < 128 else "#17202b"
    return f"background:#{red:02x}{green:02x}{blue:02x};color:{ink}"
