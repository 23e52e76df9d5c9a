"""How well scores agree with the truth: SRCC, KRCC and PLCC, with intervals and paired comparisons."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import kendalltau, rankdata

from mpd.benchmarks.bootstrap import (
    RESAMPLES,
    Estimate,
    correlation_interval,
    group_codes,
    interval,
    renumber,
    resample_srcc,
)
from mpd.benchmarks.logistic import Logistic
from mpd.errors import MPDError, explain

_FEWEST_PAIRS = 3
_FEWEST_TO_FIT = 6  # one more than the logistic has parameters


@dataclass(frozen=True)
class Correlation:
    """The agreement of scores with the truth. What cannot be computed is NaN, and `reason` says why.

    Attributes:
        n: The pairs that have both a score and a truth.
        srcc: Spearman's rank correlation; ties share their mean rank.
        krcc: Kendall's τ-b.
        plcc: Pearson's correlation, over the finite pairs.
        plcc_fitted: The same after the five-parameter logistic mapping, with the sign of `plcc`.
        srcc_low: The lower end of the 95% interval of `srcc`.
        srcc_high: Its upper end.
    """

    n: int
    srcc: float = np.nan
    krcc: float = np.nan
    plcc: float = np.nan
    plcc_fitted: float = np.nan
    srcc_low: float = np.nan
    srcc_high: float = np.nan
    reason: str | None = None


def correlate(
    predicted: ArrayLike,
    truth: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    resamples: int = RESAMPLES,
    seed: int = 0,
) -> Correlation:
    """Correlate scores with the truth, position by position. Signs are as computed.

    Args:
        predicted: One score a pair. Missing scores are left out; infinite ones keep their rank.
        truth: One true value a pair, such as its MOS.
        groups: Each pair's reference. The bootstrap draws whole groups, as pairs of one reference are not
            independent. Without it, it draws single pairs.
        resamples: The size of the bootstrap; 0 skips the interval.
        seed: The seed of the bootstrap.
    """
    return _Comparison({"": predicted}, truth, groups, resamples, seed).correlations[""]


def srcc_difference(
    first: ArrayLike,
    second: ArrayLike,
    truth: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    resamples: int = RESAMPLES,
    seed: int = 0,
) -> Estimate:
    """The SRCC of `first` minus that of `second` on the pairs that both scored, with its paired interval."""
    target = _numbers(truth)
    one, other = _numbers(first, len(target)), _numbers(second, len(target))
    both = np.where(np.isnan(one) | np.isnan(other), np.nan, target)
    return _Comparison({"first": one, "second": other}, both, groups, resamples, seed).gap("first", "second")


def rank_metrics(
    scores: Mapping[str, ArrayLike], truth: ArrayLike, *, groups: ArrayLike | None = None
) -> dict[str, tuple[Correlation, bool | None]]:
    """Correlate several higher-is-better metrics, best first, and say which tie with the leader.

    A metric ties when the paired interval of its distance from the leader includes 0, as the leader's own
    does. Where there is no interval, the answer is None.
    """
    comparison = _Comparison(scores, truth, groups, RESAMPLES, 0)
    found = comparison.correlations
    names = sorted(found, key=lambda name: np.nan_to_num(-found[name].srcc, nan=np.inf))
    gaps = {name: comparison.gap(names[0], name) for name in names}
    return {name: (found[name], None if np.isnan(gap.low) else gap.low <= 0) for name, gap in gaps.items()}


class _Comparison:
    """Several metrics against one truth. Those that scored the same pairs share one bootstrap."""

    def __init__(
        self,
        scores: Mapping[str, ArrayLike],
        truth: ArrayLike,
        groups: ArrayLike | None,
        resamples: int,
        seed: int,
    ) -> None:
        self.truth, self.resamples, self.seed = _numbers(truth), resamples, seed
        self.codes = group_codes(groups, len(self.truth))
        self.scores = {name: _numbers(values, len(self.truth)) for name, values in scores.items()}
        self.known = {name: ~np.isnan(values) & ~np.isnan(self.truth) for name, values in self.scores.items()}
        self.correlations: dict[str, Correlation] = {}
        self.resampled: dict[str, np.ndarray] = {}
        alike = defaultdict(list)
        for name, known in self.known.items():
            self.correlations[name] = _coefficients(self.scores[name][known], self.truth[known])
            if resamples and not np.isnan(self.correlations[name].srcc):
                alike[known.tobytes()].append(name)
        for names in alike.values():
            self._add_intervals(names)

    def gap(self, first: str, second: str) -> Estimate:
        """The difference of two metrics' SRCCs on the pairs that both scored."""
        known = self.known[first] & self.known[second]
        if not np.array_equal(self.known[first], self.known[second]):
            shared = {name: self.scores[name][known] for name in (first, second)}
            fair = _Comparison(shared, self.truth[known], self.codes[known], self.resamples, self.seed)
            return fair.gap(first, second)
        n, value = int(known.sum()), self.correlations[first].srcc - self.correlations[second].srcc
        if first not in self.resampled or second not in self.resampled:
            return Estimate(n, value, np.nan, np.nan)
        differences = self.resampled[first] - self.resampled[second]
        return Estimate(n, value, *interval(value, differences, len(np.unique(self.codes[known]))))

    def _add_intervals(self, names: list[str]) -> None:
        known = self.known[names[0]]
        codes, columns = renumber(self.codes[known]), [self.scores[name][known] for name in names]
        rows = resample_srcc(columns, self.truth[known], codes, resamples=self.resamples, seed=self.seed)
        for name, resampled in zip(names, rows, strict=True):
            found = self.correlations[name]
            low, high = correlation_interval(found.srcc, resampled, codes)
            reason = found.reason or ("an interval needs at least 2 references" if np.isnan(low) else None)
            self.correlations[name] = replace(found, srcc_low=low, srcc_high=high, reason=reason)
            self.resampled[name] = resampled


def _numbers(values: ArrayLike, length: int | None = None) -> np.ndarray:
    try:
        array = np.asarray(values)
        numbers = (np.where(pd.isna(array), np.nan, array) if array.dtype == object else array).astype(float)
    except (TypeError, ValueError) as error:
        raise MPDError(f"Scores and truth must be numbers ({explain(error)}).") from error
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        numbers = numbers[:, 0]
    if numbers.ndim != 1:
        raise MPDError(f"Scores and truth must be one number a pair, not an array of shape {numbers.shape}.")
    if length is not None and len(numbers) != length:
        raise MPDError(f"There are {len(numbers)} scores but {length} true values. Give one of each a pair.")
    return numbers


def _coefficients(scores: np.ndarray, truth: np.ndarray) -> Correlation:
    if reason := _obstacle(scores, truth):
        return Correlation(len(scores), reason=reason)
    ranks = rankdata(scores), rankdata(truth)
    found = Correlation(len(scores), srcc=_pearson(*ranks), krcc=float(kendalltau(*ranks).statistic))
    finite = np.isfinite(scores) & np.isfinite(truth)
    scores, truth = scores[finite], truth[finite]
    if reason := _obstacle(scores, truth):
        return replace(found, reason=f"no PLCC: without the infinite values, {reason}")
    scores, truth = _to_unit_range(scores), _to_unit_range(truth)
    plcc = _pearson(scores, truth)
    if len(scores) < _FEWEST_TO_FIT:
        return replace(found, plcc=plcc, reason=f"a fitted PLCC needs at least {_FEWEST_TO_FIT} pairs")
    mapped = Logistic.fit(scores, truth)(scores)
    fitted = max(_pearson(mapped, truth), abs(plcc)) if np.ptp(mapped) else abs(plcc)
    return replace(found, plcc=plcc, plcc_fitted=-fitted if plcc < 0 else fitted)


def _obstacle(scores: np.ndarray, truth: np.ndarray) -> str | None:
    if len(scores) < _FEWEST_PAIRS:
        return f"there are fewer than {_FEWEST_PAIRS} pairs"
    if scores.min() == scores.max():
        return "the scores are constant"
    return "the truth is constant" if truth.min() == truth.max() else None


def _to_unit_range(values: np.ndarray) -> np.ndarray:
    """Squares of very large or very small scores would overflow or vanish."""
    return (values - values.min()) / np.ptp(values)


def _pearson(x: np.ndarray, y: np.ndarray) -> float:
    x, y = x - x.mean(), y - y.mean()
    return float(np.clip(x @ y / np.sqrt((x @ x) * (y @ y)), -1, 1))
