"""From task scores to machine MOS."""

import math
from collections.abc import Mapping

import pandas as pd

from mpd.dataset.schema import DIMENSIONS, TASKS, VISION_TASKS
from mpd.errors import MPDError, check_choice

Weights = str | Mapping[str, float] | None
Bounds = dict[str, tuple[float, float]]

_BEST = 5.0


def parse_weights(weights: Weights) -> dict[str, float]:
    """The weight of each dimension, from `"cap=3,others=0"` or a mapping. One left unsaid weighs 1."""
    given = (
        [part.partition("=")[::2] for part in weights.split(",") if part.strip()]
        if isinstance(weights, str)
        else list((weights or {}).items())
    )
    parsed: dict[str, float] = {}
    for spelled, value in given:
        name = spelled.strip().lower()
        if name in VISION_TASKS:
            raise MPDError(f"--weights takes dimensions, and {name} is a task within `others`. Weigh that.")
        if name in parsed:
            raise MPDError(f"--weights names {name} twice.")
        parsed[check_choice("dimension", name, DIMENSIONS)] = _weight(name, value)
    parsed = dict.fromkeys(DIMENSIONS, 1.0) | parsed
    if not any(parsed.values()):
        raise MPDError("--weights gives every dimension 0. At least one must count.")
    return parsed


def machine_mos(task_scores: pd.DataFrame, weights: Mapping[str, float]) -> tuple[pd.DataFrame, Bounds]:
    """Add `others`, `mos_raw` and `mos` to a table with a column per task. Also gives the scaling bounds."""
    table = task_scores.reindex(columns=list(TASKS)).astype(float)
    table["others"] = table[list(VISION_TASKS)].mean(axis=1)
    dimensions = table[list(DIMENSIONS)]
    low, high = dimensions.min(), dimensions.max()
    spread = high > low
    scaled = (dimensions - low.where(spread, 0)) / (high - low).where(spread, 1)
    table["mos_raw"] = _weighted(dimensions, weights)
    table["mos"] = _weighted(scaled, weights)
    return table, {name: (float(low[name]), float(high[name])) for name in DIMENSIONS if spread[name]}


def _weighted(dimensions: pd.DataFrame, weights: Mapping[str, float]) -> pd.Series:
    weight = dimensions.notna() * pd.Series(weights)
    total = weight.sum(axis=1)
    return _BEST * ((dimensions.fillna(0) * weight).sum(axis=1) / total.where(total > 0))


def _weight(name: str, value: str | float) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise MPDError(f"The weight of {name} must be a number of 0 or more, as in {name}=2, not {value!r}.")
    return number
