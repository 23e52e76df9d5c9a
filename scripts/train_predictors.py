"""Train mpd-fr2 and mpd-nr2 from the kept labels: python -m scripts.train_predictors FOLDER... -o DIR

`mpd-fr2` learns from the panel's labels. It then labels pairs of the `train` references that the panel has
not scored, and `mpd-nr2` learns from both. DIR gets the datasets `labelled` and `taught`, and the two models.

After copying those into mpd/assessors/fast/shipped, run it with --tools, which fits the agent's tools anew.
"""

import argparse
import logging
from pathlib import Path

import pandas as pd
import torch

import mpd
from mpd.assessors.agentic.calibration import calibrate, tool_values
from mpd.assessors.agentic.settings import TOOL_SETS
from mpd.assessors.agentic.tools import SHIPPED
from mpd.assessors.examples import read_examples
from mpd.assessors.fast.network import Network
from mpd.assessors.fast.views import views
from mpd.assessors.folder import ModelFolder
from mpd.dataset.schema import split_of
from mpd.dataset.store import Store
from mpd.dataset.units import Units
from mpd.io.images.discovery import Found, find_images
from mpd.io.images.reader import pixel_hash, read_image
from mpd.progress import log
from scripts.small_dataset import generate_pairs, rebuild, write_mos
from scripts.small_labels import read_labels


def teach(teacher: Path, images: list[Found], dataset: Path) -> None:
    generate_pairs(images, dataset)
    network, store, rows = Network(ModelFolder.open(teacher)), Store(dataset), {}
    for unit in Units(store.pairs()):
        reference, *distorted = views(
            network.backbone, map(store.images.read, [unit.reference, *unit.distorted.values()])
        )
        with torch.no_grad():
            for pair, view in zip(unit.distorted, distorted, strict=True):
                rows[pair] = {name: float(value) for name, value in network(view, reference).items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename(columns={"score": "mos_raw"})
    write_mos(dataset, table, "mpd-fr2")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR")
    parser.add_argument("--tools", action="store_true")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)

    images, known = find_images(arguments.folders), set(read_labels()["source"])
    labelled, taught, full, blind = (
        arguments.output / name for name in ("labelled", "taught", "mpd-fr2", "mpd-nr2")
    )
    rebuild(images, labelled)
    if arguments.tools:
        fitting, _ = read_examples([labelled], None)
        values = tool_values(fitting, TOOL_SETS["predictors"].split(","), "cpu")
        calibrate(fitting.rows, values).write(SHIPPED["predictors"])
        return
    mpd.train("fast", labelled, full, fine=True, judge_on="none")
    rest = [found for found in images if found.path.name not in known]
    if rest := [found for found in rest if split_of(pixel_hash(read_image(found.path))) == "train"]:
        teach(full, rest, taught)
    mpd.train(
        "fast", [labelled, taught] if rest else labelled, blind, fine=True, reference=False, judge_on="none"
    )


if __name__ == "__main__":
    main()
