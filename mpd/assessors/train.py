"""The `train` stage: a method learns a metric from scored datasets."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mpd.assessors.examples import TARGETS, read_examples
from mpd.assessors.held_out import judge
from mpd.assessors.methods import method_part
from mpd.assessors.run import open_run
from mpd.benchmarks.subsets import choose_target
from mpd.dataset.store import PathLike, Store
from mpd.errors import MPDError
from mpd.models.devices import pick_device
from mpd.progress import log
from mpd.result import Result

Paths = PathLike | Iterable[PathLike]


def train(
    method: str,
    datasets: Paths,
    output: PathLike,
    *,
    target: str | None = None,
    judge_on: Paths | None = None,
    device: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Result:
    """Train a quality metric on the `train` references of some datasets, and judge it on unseen ones.

    A stopped training goes on where it was, and a finished one is only judged.

    Parameters
    ----------
    method : str
        `fast`, `pyiqa:NAME`, `gamma`, `reason`, `agentic`, `memory` or `hawkeye`. The manual's page on
        each describes it.
    datasets : path or iterable of paths
        Scored datasets.
    output : path
        The model folder, which is then a metric for `benchmark` and `predict`.
    target : {"mos_raw", "mos", "human_mos", "miqd_consistency", "miqd_accuracy"}, optional
        What to learn. By default `mos_raw`, or the first of the last three that the dataset has.
    judge_on : path or iterable of paths, optional
        The datasets to judge it on. By default those that it is trained on; `none` for none.
    device : str, optional
        `cpu`, `cuda`, `cuda:1` or `mps`. By default a GPU if there is one.
    workers : int, optional
        The number of processes that judge it. By default one per core.
    **options : Any
        The method's own, as `mpd train METHOD --help` lists them, such as `epochs` and `seed`.

    Returns
    -------
    Result
        One row per dataset judged.

    Examples
    --------
    >>> mpd.train("fast", "dataset", "model", epochs=20)  # doctest: +SKIP
    """
    settings = method_part(method, "settings:Settings").of(options)
    device, paths = pick_device(device), _paths(datasets)
    if not paths:
        raise MPDError("Give at least one dataset to train on.")
    judged = paths if judge_on is None else [path for path in _paths(judge_on) if str(path) != "none"]
    fitting, selection = read_examples(paths, target)
    targets = {path: _target_of(path, target) for path in judged}
    with open_run(Path(output), method, settings, fitting, selection, device) as run:
        finished = run.folder.record["finished"]
        if finished:
            log.info("train: %s is trained already", output)
        else:
            log.info("train: %s pairs to fit, %s to select on", f"{len(fitting):,}", f"{len(selection):,}")
            run.finish(method_part(method, "train:train")(run))
    result = Result(pd.DataFrame(), run.folder.path)
    if targets:
        result = judge(Path(output), targets, trained_on=paths, device=device, workers=workers)
    return replace(result, done=int(not finished), reused=int(finished))


def _paths(given: Paths) -> list[Path]:
    return list(dict.fromkeys(map(Path, [given] if isinstance(given, str | os.PathLike) else given)))


def _target_of(dataset: Path, wanted: str | None) -> str:
    """The target of the training where the dataset has it, and else the MOS that it does have."""
    table = Store(dataset).table()
    return choose_target(table, next((t for t in (wanted, *TARGETS) if t and table[t].notna().any()), None))
