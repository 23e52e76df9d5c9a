import json

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import mpd
from mpd.assessors.finetuned.architectures import declared_span
from mpd.assessors.finetuned.network import Network
from mpd.benchmarks.metrics.catalogue import load_metric
from mpd.errors import MPDError
from tests.running import mpd_here
from tests.synthetic import picture, scored_dataset

pyiqa = pytest.importorskip("pyiqa")
cnniqa = pytest.importorskip("pyiqa.archs.cnniqa_arch")

DESIGN = {"random_weights": True, "backbone": None, "crop": 32, "short_side": None}


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return scored_dataset(tmp_path_factory.mktemp("finetuned") / "dataset", references=8)


@pytest.fixture(autouse=True)
def published(tmp_path, monkeypatch):
    """Where pyiqa looks for the trained weights of CNNIQA. Nothing is there until a test saves some."""
    monkeypatch.setitem(cnniqa.default_model_urls, "koniq10k", str(tmp_path / "published.pth"))
    return tmp_path / "published.pth"


def loaded(model):
    metric = load_metric(str(model)).metric
    metric.load("cpu")
    return metric


def test_training_improves_on_unseen_references_and_on_another_dataset(dataset, tmp_path):
    other = scored_dataset(tmp_path / "other", references=3, height=40, width=56)
    options = ["--random-weights", "--crop", 32, "--learning-rate", 1e-3, "--workers", 1, "--json"]
    options += ["--judge-on", dataset, "--judge-on", other]
    tables = []
    for epochs in (0, 8):
        done = mpd_here(
            "train", "pyiqa:cnniqa", dataset, "-o", tmp_path / f"{epochs}", "--epochs", epochs, *options
        )
        assert done.exit_code == 0, done.output
        tables.append(json.loads(done.stdout))
    for before, after in zip(*tables, strict=True):
        assert after["srcc"] > max(before["srcc"], 0.5), tables
    assert tables[1][0]["references"] < 8
    assert tables[1][1]["references"] == 3
    assert json.loads((tmp_path / "8" / "model.json").read_text())["settings"]["random_weights"] is True

    mpd.train("pyiqa:cnniqa", dataset, tmp_path / "on", start=tmp_path / "8", epochs=0, judge_on="none")
    first, further = (load_file(tmp_path / name / "weights.safetensors") for name in ("8", "on"))
    assert torch.equal(first["inner.conv1.weight"], further["inner.conv1.weight"])
    with pytest.raises(MPDError, match="needs a model of gamma"):
        mpd.train("gamma", dataset, tmp_path / "wrong", start=tmp_path / "8")
    with pytest.raises(MPDError, match="Only a Gamma model has scenes"):
        load_metric(f"{tmp_path / '8'}@face")


def test_it_starts_from_pyiqas_weights_and_never_falls_back(dataset, published, tmp_path):
    options = {"epochs": 0, "crop": 32, "judge_on": "none"}
    with pytest.raises(MPDError, match=r"Cannot load pyiqa:cnniqa.*--random-weights"):
        mpd.train("pyiqa:cnniqa", dataset, tmp_path / "model", **options)
    torch.manual_seed(5)
    torch.save({"params": cnniqa.CNNIQA(pretrained=None).state_dict()}, published)
    mpd.train("pyiqa:cnniqa", dataset, tmp_path / "model", **options)
    images, direct = [picture(seed) for seed in range(4)], pyiqa.create_metric("cnniqa", device="cpu")
    theirs = [float(direct(torch.tensor(image).permute(2, 0, 1)[None] / 255)) for image in images]
    assert np.corrcoef(loaded(tmp_path / "model").score(images, None), theirs)[0, 1] == pytest.approx(1)


def test_a_full_reference_architecture_on_a_pretrained_backbone(tmp_path):
    pytest.importorskip("facexlib")
    timm = pytest.importorskip("timm")
    options = {"random_weights": True, "backbone": "resnet18", "crop": 32, "short_side": 32}
    dataset = scored_dataset(tmp_path / "dataset", references=4)
    mpd.train(
        "pyiqa:topiq_fr", dataset, tmp_path / "model", epochs=1, batch_size=32, judge_on="none", **options
    )
    stored = load_file(tmp_path / "model" / "weights.safetensors")
    backbone = timm.create_model("resnet18", pretrained=True).state_dict()
    assert torch.equal(stored["inner.semantic_model.bn1.running_mean"], backbone["bn1.running_mean"])
    assert 0 < (stored["inner.semantic_model.conv1.weight"] - backbone["conv1.weight"]).abs().max() < 1e-3
    metric = loaded(tmp_path / "model")
    assert metric.needs_reference
    assert metric.score([picture(0)], picture(0)) != metric.score([picture(0)], picture(1))


@pytest.mark.parametrize("shape", [(48, 64), (9, 200), (32, 32)])
def test_both_images_get_the_same_crop(shape):
    network, image = Network("cnniqa", DESIGN), picture(0, *shape)
    torch.manual_seed(0)
    crops = [network.random_crops([image, image]) for _ in range(8)]
    assert all(one.shape == (1, 3, 32, 32) and torch.equal(one, other) for one, other in crops)
    assert any(not torch.equal(crops[0][0], one) for one, _ in crops)


def test_scores_are_oriented_and_scaled(monkeypatch):
    assert [declared_span(name) for name in ("musiq", "wadiqam_fr", "dmm")] == pytest.approx([100, 1.1, 1])
    monkeypatch.setattr("mpd.assessors.finetuned.network.build", lambda *_: torch.nn.Identity())
    distances = Network("pieapp", DESIGN | {"random_weights": False})  # on 0-5, and lower is better
    assert distances(torch.tensor([[0.0], [5.0]])).tolist() == pytest.approx([0, -1])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cniqa", {}, "Did you mean 'pyiqa:cnniqa'"),
        ("psnr", {}, "no weights that can be trained"),
        ("psnr", {"random_weights": True}, "no untrained form"),
        ("cnniqa", {"backbone": "resnet18"}, "Add --random-weights"),
        ("cnniqa", {"backbone": "resnet18", "random_weights": True}, "is fixed"),
        ("cnniqa", {"short_side": 64}, "does not fit"),
        ("wadiqam_nr", {"random_weights": True, "crop": 16, "short_side": 16}, "fails with --crop 16"),
    ],
)
def test_refusals_leave_the_folder_free(name, options, message, dataset, tmp_path):
    with pytest.raises(MPDError, match=message):
        mpd.train(f"pyiqa:{name}", dataset, tmp_path / "model", **options)
    assert not (tmp_path / "model" / "model.json").exists()
