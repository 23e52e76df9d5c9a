"""`mpd train` through the fast predictor, with the real DINOv2 on few patches."""

import json
import shutil

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image

import mpd
from mpd.assessors.examples import read_examples
from mpd.assessors.fast import train as training
from mpd.assessors.fast.metric import SHIPPED
from mpd.benchmarks.metrics.tensors import to_tensor
from tests.running import mpd_here
from tests.synthetic import scored_dataset

QUICK = {"patches": 16, "epochs": 40, "batch_size": 16, "workers": 1}


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return scored_dataset(tmp_path_factory.mktemp("fast") / "dataset", references=8)


@pytest.fixture(scope="module")
def model(dataset):
    return mpd.train("fast", dataset, dataset.with_name("mine"), **QUICK)


def references(table, split):
    return set(table["reference_id"][table["split"] == split])


def test_it_learns_and_is_judged_only_on_references_that_it_has_not_seen(dataset, model):
    table = mpd.Dataset.open(dataset).table()
    fitting, selection = (set(part.rows["reference_id"]) for part in read_examples([dataset], None))
    assert fitting | selection == references(table, "train") and selection and not fitting & selection
    assert set(json.loads((model.path / "model.json").read_text())["references"]) == fitting | selection
    (row,) = model.table.itertuples()
    assert (row.target, row.n) == ("mos_raw", 10 * len(references(table, "val"))) and row.srcc > 0.7

    board = mpd.benchmark(dataset, metrics=[str(model.path)], workers=1)
    assert board.done == 0 and board.table.iloc[0][["metric", "n"]].tolist() == ["mine", row.n]
    assert f"trained on {len(fitting | selection)} of" in board.table["flag"].iloc[0]
    assert sorted(path.name for path in model.path.iterdir()) == [
        ".lock",
        "model.json",
        "weights.safetensors",
    ]


def test_the_module_the_metric_and_a_moved_folder_agree(dataset, model, tmp_path):
    pair = mpd.Dataset.open(dataset).table().iloc[3]
    files = dataset / pair["distorted_path"], dataset / pair["reference_path"]
    moved = shutil.copytree(model.path, tmp_path / "moved")
    (score,) = mpd.predict(files[0], reference=files[1], metric=str(moved)).table["score"]
    found = (
        mpd.FastPredictor(model.path)
        .train()
        .dimensions(*(to_tensor(mpd.read_image(f), "cpu") for f in files))
    )
    assert list(found) == ["score", "yon", "mcq", "vqa", "cap", "others"]
    assert found["score"].item() == pytest.approx(score, abs=1e-4) == pytest.approx(pair["mos_raw"], abs=0.7)


def test_an_interrupted_training_resumes_to_the_same_weights(dataset, model, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "fit", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt))
        mpd.train("fast", dataset, tmp_path / "cut", **QUICK)
    with pytest.raises(mpd.MPDError, match="cut short"):
        mpd.FastPredictor(tmp_path / "cut")
    monkeypatch.setattr(training, "views", lambda *_: pytest.fail("features were computed twice"))
    mpd.train("fast", dataset, tmp_path / "cut", judge_on="none", **QUICK)
    assert (tmp_path / "cut/weights.safetensors").read_bytes() == (
        model.path / "weights.safetensors"
    ).read_bytes()


def test_the_command_repeats_nothing_and_refuses_other_settings(dataset, model):
    same = ["train", "fast", dataset, "-o", model.path, "--patches", 16, "--batch-size", 16, "--workers", 1]
    again = mpd_here(*same, "--epochs", 40, "--json")
    assert "trained already" in again.stderr and json.loads(again.stdout)[0]["srcc"] == model.table["srcc"][0]
    other = mpd_here(*same, "--epochs", 5)
    assert other.exit_code == 2 and "a training with --epochs 40" in other.stderr


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("fsat", {}, "Did you mean 'fast'"),
        ("fast", {"epoch": 3}, "Did you mean 'epochs'"),
        ("fast", {"epochs": 0}, "--epochs cannot be 0"),
        ("fast", {"epochs": "3"}, "--epochs takes a value of type int"),
        ("fast", {"learning_rate": float("nan")}, "--learning-rate cannot be nan"),
        ("fast", {"fine": True, "patches": 16}, "Leave out --patches"),
        ("fast", {"target": "human_mos"}, "has no human_mos"),
        ("fast", {"judge_on": "nowhere"}, "not a dataset"),
        ("fast", {"backbone": "timm/resnet18.a1_in1k"}, "takes a DINOv2"),
    ],
)
def test_wrong_usage_is_refused_and_claims_no_folder(dataset, tmp_path, method, options, message):
    with pytest.raises(mpd.MPDError, match=message):
        mpd.train(method, dataset, tmp_path / "model", **options)
    assert not (tmp_path / "model/model.json").exists()


def test_a_folder_of_other_files_is_not_written_to_and_a_newer_format_is_refused(dataset, model, tmp_path):
    with pytest.raises(mpd.MPDError, match="not empty"):
        mpd.train("fast", dataset, dataset)
    record = json.loads((model.path / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(record | {"format_version": 2}))
    with pytest.raises(mpd.MPDError, match="format version 2"):
        mpd.benchmark(dataset, metrics=str(tmp_path))


def test_the_shipped_predictors_rank_a_photo_above_its_ruins(tmp_path):
    photo = skimage.data.chelsea()
    for number, image in enumerate([photo, *(mpd.corrupt(photo, "lens_blur", level) for level in (1, 5))]):
        Image.fromarray(image).save(tmp_path / f"{number}.png")
    table = mpd.predict(tmp_path, reference=tmp_path / "0.png", metric=list(SHIPPED)).table
    for name, folder in SHIPPED.items():
        scores = table["score"][table["metric"] == name].to_numpy()
        assert (np.diff(scores) < 0).all() and 1.5 < scores[-1] < scores[0] < 5.3
        assert sum(file.stat().st_size for file in folder.iterdir()) < 2.5e6


@pytest.mark.parametrize("name", ["mpd-fr", "mpd-fr2"])
def test_gradient_steps_raise_the_score(name):
    photo, predictor = skimage.data.coffee(), mpd.FastPredictor(name)
    reference = to_tensor(photo, "cpu")
    image = to_tensor(mpd.corrupt(photo, "jpeg_compression", 4), "cpu").requires_grad_()
    optimiser, scores = torch.optim.Adam([image], 0.004), []
    for _ in range(4):
        score = predictor(image, reference)
        optimiser.zero_grad()
        (-score).backward()
        optimiser.step()
        scores.append(score.item())
    assert scores[-1] > scores[0] + 0.1 and all(weight.grad is None for weight in predictor.parameters())

    flat = torch.zeros(1, 3, 32, 40, requires_grad=True)
    predictor(flat, flat.detach()).backward()
    assert flat.grad.isfinite().all()
    with pytest.raises(mpd.MPDError, match="float tensors"):
        predictor(photo, photo)
