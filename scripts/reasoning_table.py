"""The assessors that reason, on SmolVLM: python -m scripts.reasoning_table FOLDER... -o DIR

It trains each by its page's recipe, and judges all on the same few pairs of every `val` reference. A stopped
run goes on where it was.
"""

import argparse
import logging
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import mpd
from mpd.assessors.fast.metric import SHIPPED
from mpd.benchmarks.statistics.correlation import srcc_difference
from mpd.dataset.schema import fingerprint
from mpd.io.images.discovery import find_images
from mpd.progress import log
from scripts.scoring import oriented_scores, with_interval
from scripts.small_dataset import rebuild
from scripts.taught_dataset import teach, unlabelled

MODEL = "HuggingFaceTB/SmolVLM-256M-Instruct@one-tile"
PAIRS_JUDGED = 2
_RL = {
    "lora_rank": 16,
    "epochs": 1,
    "batch_size": 4,
    "rollouts": 4,
    "learning_rate": 1e-4,
    "double_check": "off",
}
_PLAIN = {"uncertainty": 0, "perception": 0, "entropy": 0, "degraded_entropy": 0}


class Row(NamedTuple):
    """A training. It is compared with its `start`, and with its `rivals`."""

    method: str
    dataset: str
    start: str
    options: dict[str, Any]
    rivals: tuple[str, ...] = ()


ROWS = {
    "warm": Row("reason", "forty", "untuned", {}, ("mpd-nr2",)),
    "distilled": Row("reason", "taught", "untuned", {}, ("warm",)),
    "grpo": Row("hawkeye", "twenty", "warm", _RL | _PLAIN),
    "hawkeye": Row("hawkeye", "twenty", "warm", _RL, ("grpo",)),
    "memory": Row("memory", "twenty", "warm", {"neighbours": 8, "prior": 4.0}),
    "agent": Row(
        "agentic", "forty", "untuned", {"tools": "predictors", "reference": False, "epochs": 0}, ("mpd-nr2",)
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)

    images, output = find_images(arguments.folders), arguments.output
    if "distilled" in arguments.rows and not (output / "taught" / "mos.parquet").exists():
        teach(SHIPPED["mpd-fr2"], unlabelled(images), output / "taught", pairs_each=3)
    rebuild(images, output / "forty", most=40)
    rebuild(images, output / "twenty", skip=40, pairs_each=6)
    rebuild(images, output / "all")
    for name in arguments.rows:
        row = ROWS[name]
        model = MODEL if row.start == "untuned" else output / row.start
        mpd.train(
            row.method, output / row.dataset, output / name, model=model, judge_on="none", **row.options
        )
    trained = {name: str(output / name) for name in arguments.rows}
    compare(output / "all", {"untuned": f"reason:{MODEL}", "mpd-nr2": "mpd-nr2"} | trained)


def compare(dataset: Path, metrics: dict[str, str]) -> None:
    pairs = judged_pairs(dataset)
    scores = dict(zip(metrics, oriented_scores(dataset, pairs, list(metrics.values())).values(), strict=True))
    truth, groups = pairs["mos"], pairs["reference_id"]
    print(f"{len(pairs)} pairs of {groups.nunique()} references")
    for name, own in scores.items():
        found = mpd.correlate(own, truth, groups=groups)
        print(f"{name}: {with_interval(found.srcc, found.srcc_low, found.srcc_high)}, {own.nunique()} values")
        for other in (ROWS[name].start, *ROWS[name].rivals) if name in ROWS else ():
            if other in scores:
                lead = srcc_difference(own, scores[other], truth, groups=groups)
                print(f"  less {other}: {with_interval(lead.value, lead.low, lead.high)}")


def judged_pairs(dataset: Path) -> pd.DataFrame:
    table = mpd.Dataset.open(dataset).table().query("split == 'val'").dropna(subset="mos")
    shuffled = table.sort_values("pair_id", key=lambda ids: ids.map(fingerprint))
    return shuffled.groupby("reference_id").head(PAIRS_JUDGED).sort_values("pair_id", ignore_index=True)


if __name__ == "__main__":
    main()
