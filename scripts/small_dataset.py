"""A scored dataset from the kept labels: python -m scripts.small_dataset FOLDER... -o DATASET

The pairs of scripts/small_labels.csv are generated again from the images in the folders, and get their kept
scores. No model runs. A pair whose pixels come out differently, as with another codec version, gets none.
"""

import argparse
from pathlib import Path

import pandas as pd

from mpd.annotators.scores.mos import machine_mos, parse_weights
from mpd.dataset.parquet import to_arrow, write_parquet
from mpd.dataset.schema import MOS
from mpd.dataset.store import Store
from mpd.io.images.discovery import find_images
from scripts.small_labels import add_pairs, read_labels

_PIXELS = ["reference_id", "corruption", "level", "distorted_hash"]


def labelled(store: Store, labels: pd.DataFrame) -> pd.DataFrame:
    """The labels of the dataset's pairs, by `pair_id`."""
    return store.pairs()[["pair_id", *_PIXELS]].merge(labels, on=_PIXELS).set_index("pair_id")


def write_mos(dataset: Path, labels: pd.DataFrame) -> int:
    """Returns how many pairs have a label."""
    with Store.writing(dataset) as store:
        if store.record["panels"]:
            raise SystemExit(f"{dataset} has a panel's own answers. Write to another folder.")
        table, _ = machine_mos(labelled(store, labels), parse_weights(None))
        write_parquet(store.file("mos.parquet"), to_arrow(table.reset_index(), MOS))
        store.update(panel="small")
    return len(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DATASET")
    parser.add_argument("--references", type=int, help="take only so many, in a fixed random order")
    arguments = parser.parse_args()

    labels = read_labels()
    sources = labels.drop_duplicates("reference_id").sort_values("reference_id")["source"]
    images = {found.path.name: found for found in find_images(arguments.folders)}
    wanted = [images[source] for source in sources if source in images][: arguments.references]
    if not wanted:
        parser.error("none of the labelled images is in these folders")
    there = Store(arguments.output).pairs()["source"].value_counts() if arguments.output.exists() else {}
    for found in wanted:
        if there.get(found.path.name, 0) < labels["source"].eq(found.path.name).sum():
            add_pairs(found, arguments.output)
    count, pairs = write_mos(arguments.output, labels), len(Store(arguments.output).pairs())
    print(f"{len(wanted)} of {len(sources)} references; {count:,} of their {pairs:,} pairs have a label")


if __name__ == "__main__":
    main()
