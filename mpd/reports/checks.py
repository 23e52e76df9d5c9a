"""Checks of a dataset itself, as pure computations on tables. What cannot be computed is NaN."""

from collections.abc import Callable, Mapping
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd

_FEWEST = 3
_SPLITS = 20


class Agreement(NamedTuple):
    """A rank correlation over `n` items."""

    n: int
    srcc: float


def srcc_matrix(table: pd.DataFrame) -> pd.DataFrame:
    """The SRCC of every two columns, each over the rows that both have."""
    return table.corr(method="spearman", min_periods=_FEWEST)


def agreement(first: pd.Series, second: pd.Series) -> Agreement:
    """The SRCC over the labels for which both have a value."""
    both = pd.concat([first, second], axis=1, keys=[0, 1]).dropna()
    return Agreement(len(both), float(srcc_matrix(both).iloc[0, 1]))


def cell_means(pairs: pd.DataFrame, target: str) -> pd.Series:
    """The mean of `target` in each corruption × level cell that has one."""
    return pairs.groupby(["corruption", "level"])[target].mean().dropna()


def calibration(cells: pd.Series, published: Mapping[tuple[str, int], float]) -> Agreement:
    """How alike our cells and the published ones rank."""
    return agreement(cells, pd.Series([published.get(cell, np.nan) for cell in cells.index], cells.index))


def mean_agreement(matrix: pd.DataFrame) -> float:
    """The mean correlation between different columns."""
    return float(pd.Series(matrix.to_numpy()[np.triu_indices(len(matrix), 1)]).mean())


def subject_reliability(scores: pd.DataFrame) -> float:
    """Split-half reliability of pairs × subjects: would another set of subjects rank the pairs alike?"""
    return _split_half(scores.shape[1], lambda half: scores.iloc[:, half].mean(axis=1))


def reference_reliability(values: pd.Series, *, references: pd.Series, cells: pd.Series) -> float:
    """Split-half reliability over references: would other pictures rank the cells alike?"""
    known = values.notna() & cells.notna()
    values, cells, codes = values[known], cells[known], pd.factorize(references[known], sort=True)[0]

    def means(half: np.ndarray) -> pd.Series:
        return values.where(half[codes]).groupby(cells).mean()

    return _split_half(codes.max(initial=-1) + 1, means)


def rank_gaps(first: pd.Series, second: pd.Series, *, groups: pd.Series) -> pd.DataFrame:
    """For each group, its mean percentile (0–100) under two scores, and `gap`: the first minus the second."""
    both = pd.DataFrame({"first": first, "second": second}).dropna()
    means = (100 * (both.rank() - 0.5) / len(both)).groupby(groups).mean()
    return means.assign(gap=means["first"] - means["second"]).sort_values("gap")


def _split_half(count: int, means: Callable[[np.ndarray], pd.Series]) -> float:
    """The mean SRCC between the halves, stepped up to the whole by Spearman–Brown: 2r / (1 + r).

    All splits are taken if they are few, and seeded random ones otherwise. A negative r is not stepped up.
    """
    if count < 2:
        return np.nan
    if comb(count, count // 2) <= _SPLITS:
        halves = [np.isin(np.arange(count), half) for half in combinations(range(count), count // 2)]
    else:
        rng = np.random.default_rng(0)
        halves = [rng.permutation(count) < count // 2 for _ in range(_SPLITS)]
    r = float(pd.Series([agreement(means(half), means(~half)).srcc for half in halves]).mean())
    return 2 * r / (1 + r) if r > 0 else r
