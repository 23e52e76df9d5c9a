"""The Bjøntegaard delta rate: how many more bits one codec needs than another for the same quality."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

_THIN_OVERLAP = 0.5


class Curve(NamedTuple):
    """One rate and one quality per setting, in any order."""

    rates: ArrayLike
    qualities: ArrayLike


class DeltaRate(NamedTuple):
    """The mean of ln(rate / anchor's rate), or NaN. `notes` say why there is none, or what weakens it."""

    log_ratio: float
    notes: tuple[str, ...] = ()

    @property
    def percent(self) -> float:
        """Negative if the codec saves bits."""
        return 100 * float(np.expm1(self.log_ratio))


def bd_rate(anchor: Curve, other: Curve) -> DeltaRate:
    """Average the gap in log rate over the qualities that both curves reach. Nothing is extrapolated.

    Log rate is interpolated by monotone cubic pieces (PCHIP). A setting that costs more than another of its
    codec without being better is left out, as no one would use it and the curve would have no inverse.
    """
    fronts = [_front(curve) for curve in (anchor, other)]
    notes = []
    if dropped := np.size(anchor.rates) + np.size(other.rates) - sum(len(rates) for rates, _ in fronts):
        notes.append(f"Left out {dropped} of the settings, where more bits gave no higher quality.")
    if any(len(rates) < 2 for rates, _ in fronts):
        return DeltaRate(np.nan, (*notes, "Each curve needs two settings whose quality rises with rate."))
    starts, ends = zip(*(qualities[[0, -1]] for _, qualities in fronts), strict=True)
    low, high = max(starts), min(ends)
    if low >= high:
        return DeltaRate(np.nan, (*notes, "The curves share no range of quality."))
    if (share := (high - low) / (max(ends) - min(starts))) < _THIN_OVERLAP:
        notes.append(f"The curves share only {share:.0%} of their range of quality.")
    first, second = (PchipInterpolator(q, np.log(rates)).integrate(low, high) for rates, q in fronts)
    return DeltaRate(float((second - first) / (high - low)), tuple(notes))


def _front(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """The points, by rising rate, that are better than every cheaper one."""
    rates, qualities = np.asarray(curve.rates, float), np.asarray(curve.qualities, float)
    order = np.lexsort((-qualities, rates))
    rates, qualities = rates[order], qualities[order]
    better = qualities > np.maximum.accumulate(np.concatenate([[-np.inf], qualities[:-1]]))
    return rates[better], qualities[better]
