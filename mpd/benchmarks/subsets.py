"""What the metrics are judged against, and on which pairs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mpd.dataset.schema import CONTENT_TYPES, DIMENSIONS
from mpd.errors import MPDError, check_choice
from mpd.progress import log

_TARGETS = ("mos", "human_mos", "mos_raw")
_CELL = ["corruption", "level", "method", "setting"]


def choose_target(table: pd.DataFrame, target: str | None) -> str:
    """`target` if the dataset has it; by default machine MOS, or human MOS where there is none."""
    wanted = _TARGETS if target is None else [check_choice("target", target, _TARGETS)]
    for name in wanted:
        if table[name].notna().any():
            return name
    if target == "human_mos":
        raise MPDError(
            "The dataset has no human_mos. Bring human scores in with `mpd import --truth COLUMN`."
        )
    raise MPDError("The dataset has no MOS to judge metrics by. Run `mpd annotate` and `mpd score` first.")


def judged_pairs(
    table: pd.DataFrame, *, target: str, split: str, mild_threshold: float | None
) -> pd.DataFrame:
    """The pairs of `split` that have a target. A threshold makes `mild` the cells with a higher mean."""
    if mild_threshold is not None:
        means = table.groupby(_CELL, dropna=False)[target].transform("mean")
        table = table.assign(mild=(means > mild_threshold) & table[_CELL].notna().any(axis=1))
        if not table["mild"].any():
            log.warning("No cell has a mean %s above %g, so there is no mild subset.", target, mild_threshold)
    if check_choice("split", split, ("all", "train", "val")) != "all":
        table = table[table["split"] == split]
    unscored = table[target].isna()
    if unscored.all():
        raise MPDError(f"No pair of the {split} split has a {target}. Use --split all, or add references.")
    if unscored.any():
        log.warning("%s of %s pairs have no %s and are left out.", unscored.sum(), len(table), target)
    return table[~unscored].reset_index(drop=True)


def subsets(pairs: pd.DataFrame, target: str) -> Iterator[tuple[str, str, np.ndarray]]:
    """The target, name and rows of each subset that has pairs, and then of each dimension on all pairs."""
    everything = pd.Series(True, index=pairs.index)
    members = {"severe": everything, "mild": pairs["mild"].eq(True)}
    members |= {kind: pairs["content_type"].eq(kind) for kind in CONTENT_TYPES}
    for column in ("level", "family"):
        members |= {f"{column}_{x}": pairs[column].eq(x) for x in sorted(pairs[column].dropna().unique())}
    for name, member in members.items():
        if (rows := member.to_numpy(bool, na_value=False)).any():
            yield target, name, rows
    for dimension in DIMENSIONS if target != "human_mos" else ():
        if (rows := pairs[dimension].notna().to_numpy()).any():
            yield dimension, "severe", rows
