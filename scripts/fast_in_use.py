"""mpd-fr2 against small, on codecs and as a loss: python -m scripts.fast_in_use FOLDER... -o DATASET

It takes the `val` images of scripts/small_labels.csv that are in the folders.
"""

import argparse
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import torch

import mpd
from mpd.benchmarks.metrics.tensors import to_tensor
from mpd.benchmarks.statistics.bootstrap import bootstrap_mean
from mpd.corruptions.catalogue import CORRUPTIONS
from mpd.dataset.schema import fingerprint, split_of
from mpd.io.atomic import write_bytes
from mpd.io.images.discovery import find_images
from mpd.io.images.reader import Image, encode_png
from mpd.progress import log
from mpd.reports.methods import rank_methods
from scripts.scoring import oriented_scores, with_interval
from scripts.small_labels import read_labels

SETTINGS = {"jpeg": [8, 18, 40, 75], "webp": [3, 20, 50, 80], "avif": [12, 28, 45, 62]}
STEPS, STEP_SIZE = 6, 2 / 255


def scored(dataset: Path, methods: list[str], metrics: str) -> pd.DataFrame:
    """The methods' pairs, with the panel's `mos_raw` and a column for each metric, where higher is better."""
    pairs = mpd.Dataset.open(dataset).table()
    pairs = pairs[pairs["method"].isin(methods)].reset_index(drop=True)
    return pairs.assign(**oriented_scores(dataset, pairs, metrics.split(",")))


def codecs(images: list[Path], dataset: Path, scratch: Path) -> None:
    file = scratch / "codecs.yaml"
    file.write_text("".join(f"{name}: {{settings: {settings}}}\n" for name, settings in SETTINGS.items()))
    mpd.compare(images, output=dataset, codecs=file, panel="small", workers=1)
    pairs = scored(dataset, list(SETTINGS), "mpd-fr2,dinov2_distance,ssim,psnr")
    judges = ["mos_raw", *pairs.columns[-4:]]
    means = pairs.groupby(["method", "setting"])[judges].mean()
    print(means.round(3), means.corr("spearman")["mos_raw"].round(3), sep="\n")
    for judge in judges:
        scores = {"yon": (pairs[[judge]] / 5).astype(float)}  # as one task's, which counts five times
        table = rank_methods(pairs, scores, methods=list(SETTINGS)).table.dropna(subset="bd_rate")
        for row in table.drop_duplicates("method").sort_values("method").itertuples():
            print(
                f"BD-rate of {row.method} by {judge}:",
                with_interval(row.bd_rate, row.bd_rate_low, row.bd_rate_high),
            )


def descended(image: Image, loss: Callable[[torch.Tensor], torch.Tensor]) -> Image:
    pixels = to_tensor(image, "cpu").requires_grad_()
    optimiser = torch.optim.Adam([pixels], STEP_SIZE, eps=1e-12)
    for _ in range(STEPS):
        optimiser.zero_grad()
        loss(pixels).backward()
        optimiser.step()
        pixels.data.clamp_(0, 1)
    return (255 * pixels.detach()[0].permute(1, 2, 0)).round().byte().numpy()


def as_a_loss(images: list[Path], labels: pd.DataFrame, dataset: Path, scratch: Path) -> None:
    """On each image's pair whose MOS is at its lower quartile, beside the same steps on the squared error."""
    predictor, methods = mpd.FastPredictor("mpd-fr2"), ["corrupted", "by-mpd-fr2", "by-squared-error"]
    for path in images:
        own = labels[labels["source"].eq(path.name) & labels["corruption"].isin(CORRUPTIONS.names())]
        cell, reference = own.sort_values("mos_raw").iloc[len(own) // 4], mpd.read_image(path)
        corrupted, target = (
            mpd.corrupt(reference, cell["corruption"], int(cell["level"])),
            to_tensor(reference, "cpu"),
        )
        copies = [
            corrupted,
            descended(corrupted, lambda x, target=target: -predictor(x, target).sum()),
            descended(corrupted, lambda x, target=target: (x - target).square().mean()),
        ]
        for method, copy in zip(methods, copies, strict=True):
            write_bytes(scratch / method / f"{path.stem}.png", encode_png(copy))
    mpd.compare(images, [scratch / method for method in methods], dataset, panel="small", workers=1)
    pairs = scored(dataset, methods, "mpd-fr2,psnr")
    for judge in ("mos_raw", "mpd-fr2", "psnr"):
        table = pairs.pivot(index="reference_id", columns="method", values=judge).astype(float)
        print(f"{judge}: {table['corrupted'].mean():.2f} at first")
        for after, before in ((1, 0), (2, 0), (1, 2)):
            gain = bootstrap_mean(table[methods[after]] - table[methods[before]])
            print(f"  {methods[after]} less {methods[before]}:", with_interval(*gain[1:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DATASET")
    parser.add_argument("--coded", type=int, default=8, help="how many images the codecs get (8)")
    parser.add_argument("--descended", type=int, default=12, help="how many the loss gets (12)")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)

    labels = read_labels()
    unseen = set(labels["source"][labels["reference_id"].map(split_of).eq("val")])
    images = [found.path for found in find_images(arguments.folders) if found.path.name in unseen]
    images.sort(key=lambda path: fingerprint(path.name))
    with tempfile.TemporaryDirectory() as scratch:
        codecs(images[: arguments.coded], arguments.output, Path(scratch))
        as_a_loss(images[: arguments.descended], labels, arguments.output, Path(scratch))


if __name__ == "__main__":
    main()
