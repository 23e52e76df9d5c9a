"""Train mpd-fr2 and mpd-nr2 from the kept labels: python -m scripts.train_predictors FOLDER... -o DIR

`mpd-fr2` learns from the panel's labels. It then labels pairs of the `train` references that the panel has
not scored, and `mpd-nr2` learns from both. DIR gets the datasets `labelled` and `taught`, and the two models.

After copying those into mpd/assessors/fast/shipped, run it with --tools, which fits the agent's tools anew.
"""

import argparse
import logging
from pathlib import Path

import mpd
from mpd.assessors.agentic.calibration import calibrate, tool_values
from mpd.assessors.agentic.settings import TOOL_SETS
from mpd.assessors.agentic.tools import SHIPPED
from mpd.assessors.examples import read_examples
from mpd.io.images.discovery import find_images
from mpd.progress import log
from scripts.small_dataset import rebuild
from scripts.taught_dataset import teach, unlabelled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR")
    parser.add_argument("--tools", action="store_true")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)

    images = find_images(arguments.folders)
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
    if rest := unlabelled(images):
        teach(full, rest, taught)
    mpd.train(
        "fast", [labelled, taught] if rest else labelled, blind, fine=True, reference=False, judge_on="none"
    )


if __name__ == "__main__":
    main()
