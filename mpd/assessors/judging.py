"""A trained model on the references that it has not seen, one dataset a row: the cross-database table."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from mpd.benchmarks.correlation import correlate
from mpd.benchmarks.measuring import measure
from mpd.benchmarks.metrics.catalogue import load_metric
from mpd.dataset.store import Store
from mpd.engines.base import open_engine
from mpd.result import Failure, Result


def judge(model: Path, targets: Mapping[Path, str], *, device: str, workers: int | None) -> Result:
    """`targets` has the target of each dataset. Scores are cached in it, where `benchmark` finds them."""
    named = load_metric(str(model.absolute()))
    rows, failures = [], []
    for dataset, target in targets.items():
        with Store.writing(dataset) as store:
            pairs = store.table().dropna(subset=target)
            found, _, _ = measure(store, pairs, [named], engine=open_engine(workers=workers), device=device)
        outcomes = found[named.name].reindex(pairs["pair_id"])
        causes = outcomes["reason"][outcomes["failed"]].value_counts()
        failures += [Failure(f"{count:,} pairs of {dataset}", str(cause)) for cause, count in causes.items()]
        agreement = correlate(outcomes["score"], pairs[target], groups=pairs["reference_id"])
        references = pairs["reference_id"][outcomes["score"].notna().to_numpy()].nunique()
        about = {"metric": named.name, "dataset": str(dataset), "target": target, "references": references}
        rows.append(about | asdict(agreement))
    return Result(pd.DataFrame(rows), model.absolute(), failures=failures)
