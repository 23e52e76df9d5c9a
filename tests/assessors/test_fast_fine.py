"""`mpd train fast --fine`, and the two predictors that ship with it."""

import json
import shutil

import cv2
import numpy as np
import pandas as pd
import pytest
import skimage.data
import torch

import mpd
from mpd.assessors.examples import Examples
from mpd.assessors.fast.backbone import _square, _with_detail
from mpd.assessors.fast.head import Shortfall
from mpd.assessors.fast.metric import SHIPPED
from mpd.assessors.fast.train import _without_shared_error
from mpd.benchmarks.metrics import dinov2
from mpd.benchmarks.metrics.catalogue import load_metrics
from mpd.benchmarks.metrics.tensors import to_tensor
from mpd.benchmarks.scorer import Scorer
from mpd.dataset.schema import split_of
from tests.synthetic import picture, scored_dataset

PHOTO = skimage.data.chelsea()


@pytest.mark.parametrize("shape", [(300, 451), (448, 448), (40, 100), (224, 224)])
def test_the_square_with_a_gradient_is_opencvs(shape):
    image = np.random.default_rng(0).integers(0, 256, (*shape, 3), np.uint8)
    wanted = to_tensor(cv2.resize(image, (224, 224), interpolation=cv2.INTER_AREA), "cpu")
    pixels = to_tensor(image, "cpu").requires_grad_()
    found = _square(pixels, 224)
    assert (found - wanted).abs().max() < 1.01 / 255
    found.mean().backward()
    assert pixels.grad.numpy() == pytest.approx(1 / image.size, rel=1e-3)


def test_the_bands_by_hand():
    stripes = torch.tensor([0.0, 0.0, 1.0, 1.0]).repeat(1, 3, 64, 16)  # grey, and two pixels wide
    finest, second, *coarser = _with_detail(torch.zeros(1, 1, 5, 1), stripes).bands
    assert second[0, 0, 0].numpy() == pytest.approx(-0.5)
    assert max(part.abs().max() for part in (finest, second[:, 1:], second[:, :, 1:], *coarser)) < 1e-6


def test_the_shortfall_by_hand():
    rows, shortfall = torch.tensor([[0.0], [0.5], [1.0], [torch.nan]]), Shortfall(1)
    shortfall.adapt(rows)
    logs = -np.log([1.04, 0.54, 0.04])
    assert shortfall(rows)[:3, 0].tolist() == pytest.approx((logs - logs.mean()) / logs.std(), abs=1e-5)
    assert shortfall.restore(shortfall(rows))[:3, 0].tolist() == pytest.approx([0, 0.5, 1], abs=1e-6)


def test_least_squares_without_the_shared_error_is_generalised_least_squares():
    rng, groups = np.random.default_rng(0), np.array([0, 0, 0, 1, 1, 2, 2, 2, 2])
    rows = rng.normal(size=(9, 3))
    rows -= rows.mean(0)
    examples = Examples([], pd.DataFrame({"dataset": 0, "reference_id": groups, "reference_hash": groups}))
    found = _without_shared_error(examples, torch.tensor(rows)).numpy()
    covariance = np.eye(9) + (groups[:, None] == groups)
    assert found.T @ found == pytest.approx(rows.T @ np.linalg.solve(covariance, rows))


def test_the_modules_and_the_metrics_agree_and_three_metrics_share_one_pass(monkeypatch):
    copy, whole, passes = mpd.corrupt(PHOTO, "jpeg_compression", 3, seed=7), dinov2.tokens, []
    monkeypatch.setattr(dinov2, "_recent", type(dinov2._recent)())
    monkeypatch.setattr("mpd.assessors.fast.views._recent", type(dinov2._recent)())
    monkeypatch.setattr(dinov2, "tokens", lambda *given: passes.append(1) or whole(*given))
    scorer = Scorer(load_metrics("dinov2_distance,mpd-fr2,mpd-nr2"), "cpu")
    scores = {name: scorer.score(name, [copy], PHOTO)[0].score for name in scorer.metrics}
    assert len(passes) == 2
    tensors = [to_tensor(image, "cpu") for image in (copy, PHOTO)]
    assert mpd.FastPredictor("mpd-fr2")(*tensors).item() == pytest.approx(scores["mpd-fr2"], abs=0.02)
    assert mpd.FastPredictor("mpd-nr2")(tensors[0]).item() == pytest.approx(scores["mpd-nr2"], abs=0.03)


def test_mpd_fr2_falls_with_a_codecs_quality_and_leaves_an_untouched_image_near_five():
    coded = [cv2.imdecode(cv2.imencode(".jpg", PHOTO, [1, quality])[1], 1) for quality in (90, 60, 30, 10)]
    scorer = Scorer(load_metrics("mpd-fr2"), "cpu")
    scores = [outcome.score for outcome in scorer.score("mpd-fr2", [PHOTO, *coded], PHOTO)]
    assert scores[0] > 4.85 and (np.diff(scores) < 0).all()
    assert scorer.score("mpd-fr2", [picture(0, 32, 900)], picture(0, 32, 900))[0].score > 4.85


@pytest.mark.parametrize("name", SHIPPED)
def test_no_shipped_predictor_has_seen_a_val_reference(name):
    record = json.loads((SHIPPED[name] / "model.json").read_text())
    assert set(map(split_of, record["references"])) == {"train"}


def test_it_learns_and_a_folder_from_before_the_option_is_not_taken_for_a_fine_one(tmp_path):
    dataset = scored_dataset(tmp_path / "dataset", references=5)
    trained = mpd.train("fast", dataset, tmp_path / "mine", fine=True, epochs=30, batch_size=8, workers=1)
    assert trained.table["srcc"][0] > 0.7
    record = json.loads((trained.path / "model.json").read_text())
    del record["settings"]["fine"]
    (shutil.copytree(trained.path, tmp_path / "old") / "model.json").write_text(json.dumps(record))
    with pytest.raises(mpd.MPDError, match="a training with --fine False"):
        mpd.train("fast", dataset, tmp_path / "old", fine=True, epochs=30, batch_size=8)
