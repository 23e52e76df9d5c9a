"""The table of docs/results.md: python -m scripts.fast_evaluation DATASET [MODEL...]

DATASET is the one that `mpd-fr2` was trained on. All is measured on its `val` references: every built-in
metric, and the model folders that are named.
"""

import argparse
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import mpd
from mpd.annotators.scores.mos import machine_mos, parse_weights
from mpd.assessors.examples import Examples, read_examples
from mpd.assessors.fast.backbone import open_backbone
from mpd.assessors.fast.metric import SHIPPED
from mpd.assessors.fast.settings import Settings
from mpd.assessors.fast.train import Described, describe, fit_head
from mpd.assessors.folder import ModelFolder
from mpd.benchmarks.metrics.catalogue import METRICS
from mpd.benchmarks.statistics.correlation import srcc_difference
from scripts.scoring import oriented_scores, with_interval

Scores = Mapping[str, pd.Series]


def from_corruption_and_level(seen: pd.DataFrame, pairs: pd.DataFrame) -> pd.Series:
    """A straight line through the levels of each corruption. The cells' own means are too noisy."""
    lines = {name: np.polyfit(own["level"], own["mos"], 1) for name, own in seen.groupby("corruption")}
    return pairs.apply(lambda pair: np.polyval(lines[pair["corruption"]], pair["level"]), axis=1)


def without_each_family(
    fitting: Examples, selection: Examples, unseen: Examples, settings: Settings
) -> pd.Series:
    """Each pair's score from a head that has met no corruption of its family."""
    backbone = open_backbone(settings.backbone, None, settings, "cpu")
    scores = pd.Series(np.nan, unseen.rows.index)
    with tempfile.TemporaryDirectory() as folder:
        *seen, judged = (
            describe(part, backbone, settings, Path(folder, str(number)))
            for number, part in enumerate((fitting, selection, unseen))
        )
        for family, positions in unseen.rows.groupby("family").indices.items():
            kept = [_where(part, part.examples.rows["family"].ne(family).to_numpy(bool)) for part in seen]
            head, _ = fit_head(*kept, settings, Path(folder, f"{family}.pt"))
            with torch.no_grad():
                standard = head(judged.measures[positions], judged.statistics[positions])
            scores.iloc[positions] = head.outputs.restore(standard)[:, 0].tolist()
    return scores


def _where(part: Described, wanted: np.ndarray) -> Described:
    positions = np.flatnonzero(wanted)
    return Described(part.examples.where(wanted), part.measures[positions], part.statistics[positions])


def table(scores: Scores, pairs: pd.DataFrame) -> pd.DataFrame:
    """Each metric's agreement with three truths, and how far `mpd-fr2` is ahead of it on the same pairs."""
    without_seg, _ = machine_mos(pairs.drop(columns="seg"), parse_weights(None))  # SEG is DINOv2's
    truths = {"severe": pairs["mos"], "mild": pairs["mos"].where(pairs["mild"].eq(True))}
    truths["without SEG"], groups, rows = without_seg["mos"], pairs["reference_id"], {}
    for name, own in scores.items():
        found = mpd.correlate(own, pairs["mos"], groups=groups)
        rows[name] = {"n": found.n, "KRCC": f"{found.krcc:.3f}", "PLCC": f"{found.plcc_fitted:.3f}"}
        for title, truth in truths.items():
            found, lead = (
                mpd.correlate(own, truth, groups=groups),
                srcc_difference(scores["mpd-fr2"], own, truth, groups=groups),
            )
            rows[name][title] = with_interval(found.srcc, found.srcc_low, found.srcc_high)
            rows[name][f"lead, {title}"] = with_interval(lead.value, lead.low, lead.high)
    return pd.DataFrame(rows).T.loc[
        pd.DataFrame(scores).corrwith(pairs["mos"], method="spearman").sort_values(ascending=False).index
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="DATASET")
    parser.add_argument("models", nargs="*", metavar="MODEL")
    arguments = parser.parse_args()

    fitting, selection = read_examples([arguments.dataset], "mos_raw")
    labelled = mpd.Dataset.open(arguments.dataset).table().dropna(subset="mos")
    seen, pairs = (labelled[labelled["split"] == split].reset_index(drop=True) for split in ("train", "val"))
    scores = oriented_scores(arguments.dataset, pairs, [*METRICS.names(), *arguments.models])
    scores["corruption and level"] = from_corruption_and_level(seen, pairs)
    settings = Settings.of(ModelFolder.open(SHIPPED["mpd-fr2"]).record["settings"])
    unseen = replace(fitting, rows=pairs.assign(dataset=0))
    scores["mpd-fr2, family left out"] = without_each_family(fitting, selection, unseen, settings)
    print(
        f"{len(pairs)} pairs of {pairs['reference_id'].nunique()} references; {pairs['mild'].sum()} are mild"
    )
    print(table(scores, pairs).to_csv(sep="|"))


if __name__ == "__main__":
    main()
