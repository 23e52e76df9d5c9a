import importlib.util
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image

import mpd
from mpd.annotators.subjects.yolo import import_ultralytics
from mpd.errors import MPDError
from tests.annotators.subjects.vision import (
    HEIGHT,
    IMAGES,
    WIDTH,
    Marker,
    ask,
    assert_same_boxes,
    assert_same_mask,
    calibrate,
    loaded,
    no_network,  # noqa: F401
    panel_file,
    shipped,
    subject_of,
    swapped,
)
from tests.synthetic import picture_folder

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("ultralytics"), reason="needs the extra yolo")

SIZE = 96


@pytest.fixture(scope="module")
def ultralytics(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("YOLO_CONFIG_DIR", str(tmp_path_factory.mktemp("settings")))
        patch.setenv("YOLO_OFFLINE", "1")
        yield import_ultralytics()


@pytest.fixture(scope="module")
def checkpoints(ultralytics, tmp_path_factory):
    """YOLO11n and YOLO11n-seg, untrained, but with confidences that spread from 0 to 1."""
    folder = tmp_path_factory.mktemp("yolo")
    batch = torch.tensor(np.stack(IMAGES)).permute(0, 3, 1, 2)[..., :128, :192] / 255
    for name in ("yolo11n", "yolo11n-seg"):
        torch.manual_seed(0)
        model = ultralytics.YOLO(f"{name}.yaml")
        model.model.names = {index: f"thing {index}" for index in range(80)}
        head = model.model.model[-1]
        for classes, boxes in zip(head.cv3, head.cv2, strict=True):
            classes[-1].bias.data.fill_(-3)
            classes[-1].weight.data *= 2
            boxes[-1].bias.data = -0.7 * torch.arange(16.0).repeat(4)
        calibrate(model.model, lambda model=model: model.model(batch))
        model.save(folder / f"{name}.pt")
    return folder


def directly(ultralytics, checkpoint, image, folder, **options):
    """From a file, so that ultralytics settles the order of the channels itself."""
    Image.fromarray(image).save(folder / "image.png")
    model = ultralytics.YOLO(checkpoint)
    return model.predict(
        folder / "image.png", imgsz=SIZE, device=torch.device("cpu"), verbose=False, **options
    )[0]


def test_boxes_are_those_of_the_library(ultralytics, checkpoints, tmp_path):
    subject = loaded(tmp_path, "ultralytics-det", model=checkpoints / "yolo11n.pt", size=SIZE)
    answers = ask(subject, IMAGES)
    boxes = directly(ultralytics, checkpoints / "yolo11n.pt", IMAGES[1], tmp_path, conf=0.05).boxes
    assert_same_boxes(answers[1], [f"thing {int(label)}" for label in boxes.cls], boxes.conf, boxes.xyxy)
    assert min(found.confidence for found in answers[1]) < 0.25  # the library's own limit
    assert np.max([found.box for found in answers[1]], axis=0)[2:] == pytest.approx([WIDTH, HEIGHT], abs=5)
    assert ask(subject, IMAGES[1:2]) == answers[1:2]
    assert ask(subject, [swapped(IMAGES[1])]) != answers[1:2]


def test_the_mask_is_the_union_of_the_confident_instances(ultralytics, checkpoints, tmp_path):
    checkpoint = checkpoints / "yolo11n-seg.pt"
    result = directly(ultralytics, checkpoint, IMAGES[1], tmp_path, conf=0.05, retina_masks=True)
    threshold = float(result.boxes.conf[3:5].mean())
    subject = loaded(tmp_path, "ultralytics-seg", model=checkpoint, size=SIZE, threshold=threshold)
    mask = ask(subject, IMAGES)[1]
    assert_same_mask(mask, result.masks.data[:4].sum(dim=0).numpy() > 0)
    assert np.array_equal(ask(subject, IMAGES[1:2])[0], mask)
    assert not np.array_equal(ask(subject, [swapped(IMAGES[1])])[0], mask)

    subject.threshold = 1.0
    assert np.array_equal(ask(subject, IMAGES[:1])[0], np.zeros((HEIGHT, WIDTH), bool))


def test_only_a_mask_depends_on_the_threshold(checkpoints, tmp_path):
    def settings(kind, threshold):
        return subject_of(
            tmp_path, kind, model=checkpoints / "yolo11n-seg.pt", threshold=threshold
        ).settings()

    assert settings("ultralytics-det", 0.3) == settings("ultralytics-det", 0.6)
    assert settings("ultralytics-seg", 0.3) != settings("ultralytics-seg", 0.6)


def test_an_official_name_is_found_in_the_cache(checkpoints, tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "o'neil"))
    shutil.copytree(checkpoints, tmp_path / "o'neil" / "hub" / "checkpoints")
    subject = loaded(tmp_path, "ultralytics-det", model="yolo11n", size=SIZE)
    by_path = subject_of(tmp_path, "ultralytics-det", model=checkpoints / "yolo11n.pt", size=SIZE)
    assert subject.settings() == by_path.settings()


@pytest.mark.parametrize(
    ("kind", "model", "message"),
    [
        ("ultralytics-det", "yolo11n.yaml", "without weights"),
        ("ultralytics-det", "yollo11n.pt", "Did you mean 'yolo11n.pt'"),
        ("ultralytics-det", "runs/yolo11n.pt", "is not a file"),
        ("ultralytics-det", "panel.yaml.pt", "Cannot load .*panel.yaml.pt"),
        ("ultralytics-seg", "detector.pt", "for the task 'detect'"),
    ],
)
def test_an_unusable_model_is_refused(checkpoints, tmp_path, kind, model, message):
    shutil.copy(checkpoints / "yolo11n.pt", tmp_path / "detector.pt")
    (tmp_path / "panel.yaml.pt").write_text("no checkpoint")
    with pytest.raises(MPDError, match=message):
        loaded(tmp_path, kind, model=model)


def test_code_in_a_checkpoint_runs_only_if_trusted(checkpoints, tmp_path):
    checkpoint = torch.load(checkpoints / "yolo11n.pt", weights_only=False)
    torch.save(checkpoint | {"extra": Marker(tmp_path / "ran")}, tmp_path / "odd.pt")
    with pytest.raises(MPDError, match="trust_remote_code"):
        loaded(tmp_path, "ultralytics-det", model="odd.pt")
    assert not (tmp_path / "ran").exists()
    loaded(tmp_path, "ultralytics-det", model="odd.pt", trust_remote_code=True)
    assert (tmp_path / "ran").exists()


UNTOUCHED = """
import os, socket, sys
import cv2, numpy, PIL.Image, torch
from mpd.annotators.subjects.yolo import YoloDetector
from mpd.annotators.tasks import Request

attempts = []
def refuse(*arguments, **options):
    attempts.append(arguments)
    raise OSError
socket.getaddrinfo = socket.socket.connect = refuse

def state():
    threads = torch.get_num_threads(), cv2.getNumThreads(), os.getenv("OMP_NUM_THREADS")
    return PIL.Image.open, torch.save, threads

torch.set_num_threads(11), cv2.setNumThreads(3)
before, subject = state(), YoloDetector(model=sys.argv[1], size=32)
subject.load()
subject.answer([Request("det", numpy.zeros((20, 30, 3), "uint8"))])

from ultralytics.utils import checks, events
assert state() == before, (state(), before)
assert not (attempts or events.events.enabled or checks.AUTOINSTALL)
"""


def test_it_prints_nothing_calls_nobody_and_leaves_other_libraries_alone(checkpoints, tmp_path):
    """In a process of its own, since ultralytics behaves when it sees pytest."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST", "YOLO", "OMP"))}
    run = subprocess.run(
        [sys.executable, "-c", UNTOUCHED, checkpoints / "yolo11n.pt"],
        env=environment | {"YOLO_CONFIG_DIR": str(tmp_path), "OMP_WAIT_POLICY": "passive"},
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def test_a_panel_of_both_scores_a_dataset(checkpoints, tmp_path):
    subjects = [
        {"name": task, "type": f"ultralytics-{task}", "model": checkpoints / "yolo11n-seg.pt"}
        | {"size": SIZE, "threshold": 0.2, "memory_gb": 0.1}
        for task in ("det", "seg")
    ]
    photos = picture_folder(tmp_path / "photos", 1, height=HEIGHT, width=WIDTH)
    mpd.generate(photos, tmp_path / "data", corruptions="white_noise", levels="1,5", workers=1)
    assert not mpd.annotate(tmp_path / "data", panel=panel_file(tmp_path, *subjects), workers=1).failures
    scores = mpd.score(tmp_path / "data").table[["det", "seg"]].to_numpy()
    assert ((scores >= 0) & (scores < 1)).all()


def test_the_standard_panel_names_official_checkpoints(ultralytics):
    from ultralytics.utils.downloads import GITHUB_ASSETS_NAMES

    names = {member.subject.model for member in shipped("ultralytics")}
    assert names
    assert names <= GITHUB_ASSETS_NAMES
