"""What earlier releases promised. No folder here is ever rebuilt.

`format-1/` is a dataset of synthetic pictures, `model-1/` the first `mpd-nr`, and `tiny-1/` a very small
vision-language model as 8aeb752's `make tiny-vlm` wrote them.
"""

import json
import shutil
from pathlib import Path

import datasets
import numpy as np
import pandas as pd
import pytest
import skimage.data
from PIL import Image

import mpd
from mpd.benchmarks.metrics.catalogue import load_metric
from tests.released.interface import PINNED, surface
from tests.synthetic import picture


@pytest.fixture
def dataset(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "dataset")


def test_every_public_name_and_option_is_kept_and_no_new_one_slips_in():
    now, pinned = (
        {k: set(v) for k, v in each.items()} for each in (surface(), json.loads(PINNED.read_text()))
    )
    assert now == pinned


def test_format_1_opens_whole(dataset):
    table = mpd.Dataset.open(dataset).table()
    assert len(table) == 6 and table[["mos", "mos_raw", "yon", "mcq", "cap", "ret"]].notna().all().all()
    status = mpd.status(dataset, verify=True)
    assert not status.failures and status.table.set_index("item").loc["images", "done"] == 9
    assert len(mpd.questions(dataset).table) == 3 * 4


def test_format_1_scores_from_its_stored_answers(dataset):
    stored = pd.read_parquet(dataset / "mos.parquet")
    (dataset / "scores.parquet").unlink()
    assert mpd.score(dataset).done == 6
    pd.testing.assert_frame_equal(pd.read_parquet(dataset / "mos.parquet"), stored)
    for pair in mpd.Dataset.open(dataset).table().itertuples():  # its subject's P(yes) is the mean brightness
        means = [np.mean(Image.open(dataset / path)) for path in (pair.reference_path, pair.distorted_path)]
        assert pair.yon == pytest.approx(1 - abs(means[0] - means[1]) / 255, abs=1e-5)


def test_format_1_benchmarks_reports_and_exports(dataset, tmp_path):
    assert set(mpd.benchmark(dataset, metrics="psnr", workers=1).table["metric"]) == {"psnr"}
    assert "mean_darken" in mpd.report(dataset).path.read_text()
    mpd.export(dataset, tmp_path / "export")
    splits = datasets.load_dataset(str(tmp_path / "export"), cache_dir=tmp_path / "cache").values()
    assert [row["distorted"].size for split in splits for row in split] == [(32, 32)] * 6


def test_a_seed_still_gives_the_stored_pixels(dataset):
    for pair in mpd.Dataset.open(dataset).table().itertuples():
        again = mpd.corrupt(mpd.read_image(dataset / pair.reference_path), pair.corruption, pair.level)
        np.testing.assert_array_equal(again, mpd.read_image(dataset / pair.distorted_path))


def test_a_model_folder_of_format_1_keeps_its_cache_key_and_its_score():
    named = load_metric(str(Path(__file__).with_name("model-1")))
    assert named.fingerprint() == "a6fe01484c9da306"
    named.metric.load("cpu")
    assert named.metric.score([skimage.data.chelsea()], None) == pytest.approx([3.7485], abs=0.01)


def test_a_tiny_model_of_format_1_gives_the_scores_that_its_release_gave(tmp_path, monkeypatch):
    monkeypatch.setenv("MPD_CACHE", str(tmp_path))
    folder = Path(__file__).with_name("tiny-1")
    metric = load_metric(str(folder)).metric
    metric.load("cpu")
    brighter = np.clip(picture(0) + 75.0, 0, 255).astype(np.uint8)
    assert metric.score([picture(0), brighter], None) == pytest.approx([3.96497, 4.37576], abs=1e-4)
    assert list(load_metric(f"agentic:{folder}").metric.library.tools) == ["psnr", "blur_effect"]
