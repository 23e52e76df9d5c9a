"""Gamma without experts, with them, and with scene prompts too: python -m scripts.gamma_ablation -h

It trains on two scales. PHOTOS keeps its `mos_raw`. A copy of SCREENS is scored with other weights and
imported as if it were a human MOS on 0-100.
"""

import argparse
import logging
import shutil
from itertools import pairwise
from pathlib import Path

import pandas as pd

import mpd
from mpd.benchmarks.metrics.catalogue import load_metric
from mpd.benchmarks.statistics.correlation import srcc_difference
from mpd.models.text_encoder import MINILM
from mpd.progress import log
from scripts.scoring import oriented_scores

WEIGHTS = "yon=1,mcq=1,vqa=3,cap=3,others=0.5"
SHARED = {
    "model": "facebook/dinov2-small",
    "text_model": MINILM,
    "size": 112,
    "expert_layers": 2,
    "augment": False,
    "epochs": 6,
    "batch_size": 16,
    "learning_rate": 5e-4,
    "scalar_learning_rate": 1e-2,
}
ARMS = {
    "no-experts": (0, ["plain", "plain"]),
    "experts": (3, ["plain", "plain"]),
    "experts-and-scenes": (3, ["machine", "screen"]),
}


def on_another_scale(dataset: Path, output: Path) -> Path:
    copy, labels = output / "rescored", output / "screens.csv"
    shutil.copytree(dataset, copy, dirs_exist_ok=True)
    mpd.score(copy, weights=WEIGHTS)
    table = mpd.Dataset.open(copy).table().dropna(subset="mos")
    columns = {"distorted": table["distorted_path"], "reference": table["reference_path"]}
    pd.DataFrame(columns | {"human_mos": 20 * table["mos"]}).to_csv(labels, index=False)
    mpd.import_pairs(labels, output / "screens", root=copy)
    return output / "screens"


def compare(dataset: Path, target: str, metrics: list[str]) -> None:
    """Each arm's SRCC on the unseen references, and its paired difference from the arm before."""
    pairs = mpd.Dataset.open(dataset).table().dropna(subset=target)
    pairs = pairs[~pairs["reference_id"].isin(load_metric(metrics[0]).trained_on)]
    scores = oriented_scores(dataset, pairs, metrics)
    truth, groups = pairs[target], pairs["reference_id"]
    print(f"{dataset}: {len(pairs)} pairs of {groups.nunique()} unseen references")
    for name, own in scores.items():
        agreement = mpd.correlate(own, truth, groups=groups)
        print(f"  {name}: {agreement.srcc:.3f} [{agreement.srcc_low:.3f}, {agreement.srcc_high:.3f}]")
    for earlier, later in pairwise(scores):
        gap = srcc_difference(scores[later], scores[earlier], truth, groups=groups)
        print(f"  {later} - {earlier}: {gap.value:+.3f} [{gap.low:+.3f}, {gap.high:+.3f}]")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, metavar="PHOTOS")
    parser.add_argument("screens", type=Path, metavar="SCREENS")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR")
    parser.add_argument("--judge-on", type=Path, metavar="DATASET", help="more photos, in place of PHOTOS")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)

    output = arguments.output
    datasets = [arguments.photos, on_another_scale(arguments.screens, output)]
    for arm, (experts, scenes) in ARMS.items():
        mpd.train(
            "gamma",
            datasets,
            output / arm,
            experts=experts,
            scenes=",".join(scenes),
            judge_on="none",
            **SHARED,
        )
    judged = [(arguments.judge_on or datasets[0], "mos_raw"), (datasets[1], "human_mos")]
    for index, (dataset, target) in enumerate(judged):
        compare(dataset, target, [f"{output / arm}@{scenes[index]}" for arm, (_, scenes) in ARMS.items()])


if __name__ == "__main__":
    main()
