"""The assessors that reason, on SmolVLM: python -m scripts.reasoning_table FOLDER... -o DIR

It trains each with the options of its page's recipe, on the kept labels, and judges all on the same few pairs
of every `val` reference. A stopped run goes on where it was.
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import pandas as pd

import mpd
from mpd.benchmarks.statistics.correlation import srcc_difference
from mpd.dataset.schema import fingerprint
from mpd.io.images.discovery import find_images
from mpd.progress import log
from scripts.scoring import oriented_scores, with_interval
from scripts.small_dataset import rebuild

MODEL = "HuggingFaceTB/SmolVLM-256M-Instruct@one-tile"
TRAIN_REFERENCES = {"forty": 40, "eight": 8}
PAIRS_JUDGED = 2
_RL = {
    "lora_rank": 16,
    "epochs": 1,
    "batch_size": 4,
    "rollouts": 4,
    "learning_rate": 5e-5,
    "double_check": "off",
}
_PLAIN = {"uncertainty": 0, "perception": 0, "entropy": 0, "degraded_entropy": 0}

# Each row's method, dataset, the row that it starts from, and its options.
ROWS: dict[str, tuple[str, str, str, dict[str, Any]]] = {
    "warm": ("reason", "forty", "untuned", {}),
    "grpo": ("hawkeye", "eight", "warm", _RL | _PLAIN),
    "hawkeye": ("hawkeye", "eight", "warm", _RL),
    "memory": ("memory", "eight", "warm", {"anchors": 48, "neighbours": 4, "prior": 1.0}),
    "agent": ("agentic", "forty", "untuned", {"tools": "predictors", "reference": False, "epochs": 0}),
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
    for name, most in (TRAIN_REFERENCES | {"all": None}).items():
        rebuild(images, output / name, most=most)
    for row in arguments.rows:
        method, dataset, start, options = ROWS[row]
        model = MODEL if start == "untuned" else output / start
        mpd.train(method, output / dataset, output / row, model=model, judge_on="none", **options)

    pairs = judged_pairs(output / "all")
    metrics = {"untuned": f"reason:{MODEL}", "mpd-nr2": "mpd-nr2"} | {
        row: str(output / row) for row in arguments.rows
    }
    scores = dict(
        zip(metrics, oriented_scores(output / "all", pairs, list(metrics.values())).values(), strict=True)
    )
    print(f"{len(pairs)} pairs of {pairs['reference_id'].nunique()} references")
    truth, groups = pairs["mos"], pairs["reference_id"]
    for row, own in scores.items():
        found = mpd.correlate(own, truth, groups=groups)
        print(f"{row}: {with_interval(found.srcc, found.srcc_low, found.srcc_high)}, {own.nunique()} values")
        for other in scores.keys() & {
            *ROWS.get(row, ())[2:3],
            {"hawkeye": "grpo", "agent": "mpd-nr2"}.get(row),
        }:
            lead = srcc_difference(own, scores[other], truth, groups=groups)
            print(f"  less {other}: {with_interval(lead.value, lead.low, lead.high)}")


def judged_pairs(dataset: Path) -> pd.DataFrame:
    table = mpd.Dataset.open(dataset).table().query("split == 'val'").dropna(subset="mos")
    shuffled = table.sort_values("pair_id", key=lambda ids: ids.map(fingerprint))
    return shuffled.groupby("reference_id").head(PAIRS_JUDGED).sort_values("pair_id", ignore_index=True)


if __name__ == "__main__":
    main()
