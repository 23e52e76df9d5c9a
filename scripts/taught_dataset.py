"""A dataset that mpd-fr2 labels: python -m scripts.taught_dataset FOLDER... -o DATASET

It takes the `train` references that have no kept label. mpd-fr2 predicts `small` from the reference, far more
cheaply than the panel runs, so a metric without a reference can learn from many more images.
"""

import argparse
from pathlib import Path

import pandas as pd
import torch

from mpd.assessors.fast.metric import SHIPPED
from mpd.assessors.fast.network import Network
from mpd.assessors.fast.views import views
from mpd.assessors.folder import ModelFolder
from mpd.dataset.schema import split_of
from mpd.dataset.store import Store
from mpd.dataset.units import Units
from mpd.io.images.discovery import Found, find_images
from mpd.io.images.reader import pixel_hash, read_image
from scripts.small_dataset import add_pairs_option, generate_pairs, write_mos
from scripts.small_labels import PAIRS_EACH, read_labels


def unlabelled(images: list[Found]) -> list[Found]:
    """The `train` references among the images that the panel has not scored."""
    known = set(read_labels()["source"])
    rest = [found for found in images if found.path.name not in known]
    return [found for found in rest if split_of(pixel_hash(read_image(found.path))) == "train"]


def teach(teacher: Path, images: list[Found], dataset: Path, pairs_each: int = PAIRS_EACH) -> None:
    generate_pairs(images, dataset, pairs_each)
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
    print(f"mpd-fr2 has labelled {len(table):,} pairs of {len(images)} references")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DATASET")
    add_pairs_option(parser)
    arguments = parser.parse_args()
    if not (images := unlabelled(find_images(arguments.folders))):
        raise SystemExit("These folders hold no `train` reference without a kept label.")
    teach(SHIPPED["mpd-fr2"], images, arguments.output, arguments.pairs)


if __name__ == "__main__":
    main()
