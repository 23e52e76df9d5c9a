"""What the scripts that compare metrics share."""

from pathlib import Path

import pandas as pd

from mpd.benchmarks.measurements import measure
from mpd.benchmarks.metrics.catalogue import load_metrics
from mpd.dataset.store import Store
from mpd.engines.base import open_engine


def oriented_scores(dataset: Path, pairs: pd.DataFrame, metrics: list[str]) -> dict[str, pd.Series]:
    """Each metric's scores of these pairs, with higher as better. They are cached in the dataset."""
    named = load_metrics(metrics)
    with Store.writing(dataset) as store:
        found, _, _ = measure(store, pairs, named, engine=open_engine(workers=1), device=None)
    for name, outcomes in found.items():
        for reason, count in outcomes["reason"].value_counts().items():
            print(f"{name} has no score for {count} pairs: {reason}")
    signs = {each.name: 1 if each.metric.higher_is_better else -1 for each in named}
    return {name: sign * pairs["pair_id"].map(found[name]["score"]) for name, sign in signs.items()}


def with_interval(value: float, low: float, high: float) -> str:
    return f"{value:.3f} [{low:.3f}, {high:.3f}]".replace("-", "−")
