"""A scored dataset from the kept labels: python -m scripts.small_dataset FOLDER... -o DATASET

The pairs of scripts/small_labels.csv are generated again from the images in the folders, and get their kept
scores. No model runs. A pair whose pixels come out differently, as with another codec version, gets none.
"""

import argparse
import math
from pathlib import Path

import pandas as pd

from mpd.annotators.scores.mos import machine_mos, parse_weights
from mpd.dataset.parquet import to_arrow, write_parquet
from mpd.dataset.schema import MOS, fingerprint, split_of
from mpd.dataset.store import Store
from mpd.io.images.discovery import Found, find_images
from scripts.small_labels import PAIRS_EACH, add_pairs, read_labels

_PIXELS = ["reference_id", "corruption", "level", "distorted_hash"]


def generate_pairs(images: list[Found], dataset: Path, count: int = PAIRS_EACH) -> None:
    """Those that the dataset has are passed over."""
    there = Store(dataset).pairs()["source"].value_counts() if dataset.exists() else {}
    for found in images:
        if there.get(found.path.name, 0) < count:
            add_pairs(found, dataset, count)


def write_mos(dataset: Path, table: pd.DataFrame, panel: str) -> None:
    """From a table that is indexed by `pair_id`."""
    with Store.writing(dataset) as store:
        if store.record["panels"]:
            raise SystemExit(f"{dataset} has a panel's own answers. Write to another folder.")
        write_parquet(store.file("mos.parquet"), to_arrow(table.reset_index(names="pair_id"), MOS))
        store.update(panel=panel)


def rebuild(
    images: list[Found],
    dataset: Path,
    *,
    most: int | None = None,
    skip: int = 0,
    pairs_each: int = PAIRS_EACH,
) -> None:
    labels = read_labels()
    by_name = {found.path.name: found for found in images}
    sources = labels.drop_duplicates("reference_id").set_index("reference_id")["source"]
    sources = sources.sort_values(key=lambda names: names.map(fingerprint))  # a fixed shuffle
    here = sources[sources.isin(by_name)]
    if most or skip:
        training = here.index.map(split_of) == "train"
        taken = here[training][skip:][:most]
        here = pd.concat([taken, here[~training][: math.ceil(len(taken) / 4)]])
    if not (wanted := [by_name[source] for source in here]):
        raise SystemExit("None of the labelled images is in these folders.")
    generate_pairs(wanted, dataset, pairs_each)
    pairs = Store(dataset).pairs()
    labelled = pairs[["pair_id", *_PIXELS]].merge(labels, on=_PIXELS).set_index("pair_id")
    write_mos(dataset, machine_mos(labelled, parse_weights(None))[0], "small")
    print(
        f"{len(wanted)} of {len(sources)} references; {len(labelled):,} of {len(pairs):,} pairs have a label"
    )


def add_pairs_option(parser: argparse.ArgumentParser) -> None:
    counts = range(1, PAIRS_EACH + 1)
    parser.add_argument("--pairs", type=int, choices=counts, default=PAIRS_EACH, help="of each reference")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DATASET")
    parser.add_argument("--references", type=int, help="take so many train ones, and a quarter as many val")
    parser.add_argument("--skip", type=int, default=0, help="pass over the first so many train references")
    add_pairs_option(parser)
    arguments = parser.parse_args()
    rebuild(
        find_images(arguments.folders),
        arguments.output,
        most=arguments.references,
        skip=arguments.skip,
        pairs_each=arguments.pairs,
    )


if __name__ == "__main__":
    main()
