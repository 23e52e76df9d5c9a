"""Fitting the tool library to a dataset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mpd.assessors.agentic.findings import DISTORTIONS, OVERALL
from mpd.assessors.agentic.tools import Library, Tool, load_tool
from mpd.assessors.examples import Examples
from mpd.assessors.reasoning.rating import to_five
from mpd.benchmarks.measurements import measure
from mpd.benchmarks.statistics.logistic import Logistic
from mpd.dataset.store import Store
from mpd.engines.base import open_engine
from mpd.errors import MPDError
from mpd.progress import log

_FEWEST_PAIRS = 5  # the mapping has five parameters


def tool_values(examples: Examples, names: Sequence[str], device: str) -> pd.DataFrame:
    """A column for each tool and a row for each pair. They are cached in the datasets, as by `benchmark`."""
    metrics, parts = [replace(load_tool(name), judged=False) for name in names], []
    for number, rows in examples.rows.groupby("dataset"):
        with Store.writing(examples.sources[number].store.root) as store:
            found, _, _ = measure(store, rows, metrics, engine=open_engine(workers=1), device=device)
        for name, outcomes in found.items():
            if outcomes["failed"].any():
                raise MPDError(f"The tool {name} failed: {outcomes['reason'][outcomes['failed']].iloc[0]}")
        columns = {name: rows["pair_id"].map(outcomes["score"]) for name, outcomes in found.items()}
        parts.append(pd.DataFrame(columns, rows.index, dtype=float))
    return pd.concat(parts).sort_index()


def calibrate(rows: pd.DataFrame, values: pd.DataFrame) -> Library:
    """From the rows of some `Examples` and their `tool_values`."""
    truth, tools, seen = to_five(rows["unit"]), {}, set(rows["reference_id"])
    for name in values:
        if np.isfinite(values[name]).sum() < _FEWEST_PAIRS:
            log.warning("The tool %s is left out: it scores fewer than %d pairs.", name, _FEWEST_PAIRS)
            continue
        named, mapping = load_tool(name), Logistic.fit(values[name], truth, monotone=True)
        description = getattr(named.metric, "description", "") or "A quality metric"
        tools[name] = Tool(name, description, named.metric.needs_reference, mapping)
        seen |= named.trained_on
    if not tools:
        raise MPDError("No tool can be calibrated on these pairs. Name others with --tools.")
    errors = pd.DataFrame({name: (tool.mapping(values[name]) - truth) ** 2 for name, tool in tools.items()})
    by_case = errors.groupby(rows["family"].where(rows["family"].isin(DISTORTIONS))).mean()
    by_case.loc[OVERALL] = errors.mean()
    for compared in {tool.needs_reference for tool in tools.values()}:
        rivals = [name for name, tool in tools.items() if tool.needs_reference == compared]
        best = by_case[rivals].dropna(how="all").idxmin(axis=1)
        tools |= {name: replace(tools[name], suits=tuple(best.index[best == name])) for name in rivals}
    return Library(tools, tuple(sorted(seen)))
