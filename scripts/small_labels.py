"""Label images with the `small` panel: python -m scripts.small_labels FOLDER... -o DATASET

Each reference gets twelve pairs: eight corruptions at random levels, two of the paper's mild cells, and two
codecs at everyday rates. The labels are added to scripts/small_labels.csv after every few references, and
references that are there already are passed over. The pixels follow from the seed, so the table is all that
has to be kept.
"""

import argparse
import io
import logging
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image

import mpd
from mpd.corruptions.plan import choose_corruptions
from mpd.dataset.published import is_mild, paper_mos
from mpd.dataset.schema import TASKS, fingerprint
from mpd.dataset.store import Store
from mpd.io.atomic import write_text
from mpd.io.images.discovery import Found, find_images
from mpd.progress import log
from mpd.result import Result

LABELS = Path(__file__).with_suffix(".csv")
PAIRS_EACH = 12
_KEY = ["reference_id", "corruption", "level"]


def _coded(image: np.ndarray, codec: str, quality: int) -> tuple[np.ndarray, int]:
    stream = io.BytesIO()
    PIL.Image.fromarray(image).save(stream, codec, quality=quality)
    return np.array(PIL.Image.open(stream).convert("RGB")), len(stream.getvalue())


@mpd.corruption(family="compression", levels=(85, 65, 45, 30, 15))
def everyday_jpeg(image: np.ndarray, quality: int) -> tuple[np.ndarray, int]:
    return _coded(image, "JPEG", quality)


@mpd.corruption(family="compression", levels=(85, 65, 45, 25, 10))
def everyday_webp(image: np.ndarray, quality: int) -> tuple[np.ndarray, int]:
    return _coded(image, "WEBP", quality)


@mpd.corruption(family="compression", levels=(75, 55, 40, 28, 15))
def everyday_avif(image: np.ndarray, quality: int) -> tuple[np.ndarray, int]:
    return _coded(image, "AVIF", quality)


def add_pairs(found: Found, dataset: Path, count: int = PAIRS_EACH) -> list[str]:
    """Generate `count` of a reference's twelve pairs, which its file name decides.

    Returns the names of the eight corruptions among the twelve.
    """
    rng = np.random.default_rng(int(fingerprint(found.path.name), 16))
    usual: list[str] = rng.permutation(list(choose_corruptions(None)))[:8].tolist()
    mild = [cell for cell in paper_mos() if is_mild(*cell) and cell[0] not in usual]
    codecs = [
        f"scripts.small_labels:everyday_{name}" for name in rng.permutation(["jpeg", "webp", "avif"])[:2]
    ]
    cells: list[tuple[str, str | int]] = [(name, "random") for name in usual + codecs]
    cells += [mild[index] for index in rng.permutation(len(mild))[:2]]
    drawn = [cells[index] for index in sorted(rng.permutation(PAIRS_EACH)[:count])]
    for levels, alike in groupby(drawn, key=lambda cell: cell[1]):
        names = [name for name, _ in alike]
        warn(mpd.generate(found.path, dataset, corruptions=names, levels=levels, workers=1))
    return usual


def warn(result: Result) -> None:
    for failure in result.failures:
        log.warning("Failed: %s", failure)


def read_labels() -> pd.DataFrame:
    return pd.read_csv(LABELS, dtype={"reference_id": str, "distorted_hash": str})


def keep(labels: pd.DataFrame) -> None:
    """Add rows to the table."""
    table = pd.concat([read_labels(), labels]).drop_duplicates(_KEY).sort_values(_KEY)
    write_text(LABELS, table.to_csv(index=False))


def labels_of(dataset: Path) -> pd.DataFrame:
    """A row for each scored pair. The retrievers stand apart too, so that either can be left out."""
    store = Store(dataset)
    retrievers = (
        store.scores().query("task == 'ret'").pivot(index="pair_id", columns="subject", values="score")
    )
    table = store.table().dropna(subset="mos_raw").join(retrievers, on="pair_id")
    return table[["source", *_KEY, "distorted_hash", "mos_raw", *TASKS, *retrievers]].round(4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DATASET")
    parser.add_argument(
        "--step", type=int, default=10, help="references between two writings of the table (10)"
    )
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)

    done = set(read_labels()["source"])
    images = sorted(find_images(arguments.folders), key=lambda found: fingerprint(found.path.name))
    waiting = [found for found in images if found.path.name not in done]
    for start in range(0, len(waiting), arguments.step):
        for found in waiting[start : start + arguments.step]:
            add_pairs(found, arguments.output)
        warn(mpd.annotate(arguments.output, panel="small", workers=arguments.workers))
        mpd.score(arguments.output)
        keep(labels_of(arguments.output))


if __name__ == "__main__":
    main()
