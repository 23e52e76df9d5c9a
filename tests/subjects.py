"""Cheap subjects that really read pixels, and panels of them, for tests of everything around the models."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import yaml

from mpd.annotators.tasks import CAPTION_PROMPT, Detection, Question
from mpd.errors import UnavailableError


@dataclass
class Eye:
    """Answers seg, det and ret from where the image is bright and from its histogram."""

    bright: int = 128
    log: str | None = None
    pause: float = 0.0
    batch_size: int = 4

    tasks = ("seg", "det", "ret")
    memory_gb = 0.01

    def settings(self):
        return {"bright": self.bright}

    def load(self):
        self.note("load")

    def note(self, event):
        if self.log:
            with Path(self.log).open("a") as file:
                file.write(event + "\n")

    def answer(self, requests):
        time.sleep(self.pause)
        for request in requests:
            self.note(request.task)
        return [getattr(self, request.task)(request) for request in requests]

    def seg(self, request):
        return request.image.mean(axis=2) > self.bright

    def det(self, request):
        count, _, boxes, _ = cv2.connectedComponentsWithStats(self.seg(request).astype(np.uint8))
        largest = sorted(boxes[1:count].tolist(), key=lambda box: -box[4])[:3]
        return [Detection("light", 0.9, (x, y, x + w, y + h)) for x, y, w, h, _ in largest]

    def ret(self, request):
        counts = np.bincount(((request.image // 64) @ [16, 4, 1]).ravel(), minlength=64)
        return [f"colour {index}" for index in np.argsort(-counts, kind="stable")[:10]]


@dataclass
class Mouth(Eye):
    """Answers the language tasks from mean values. Its VQA answer never changes, so it needs no encoder."""

    needs: tuple[str, ...] = ()

    tasks = ("yon", "mcq", "vqa", "cap")

    def draft(self, image, seen, rng):
        return [
            Question("yon", f"Is it brighter than {rng.integers(255)}?"),
            Question("mcq", "Which channel is strongest?", ("red", "green", "blue")),
            Question("vqa", "What is this?"),
            Question("cap", CAPTION_PROMPT),
        ]

    def yon(self, request):
        return request.image.mean() / 255

    def mcq(self, request):
        means = request.image.mean(axis=(0, 1)) + 1
        return means / means.sum()

    def vqa(self, request):
        return "a picture"

    def cap(self, request):
        labels = next((answer for (_, task), answer in request.seen.items() if task == "ret"), None)
        return "mostly " + " then ".join(labels or self.ret(request))


@dataclass
class Faulty(Eye):
    """Fails in the way that the file `switch` names, for as long as that file exists."""

    switch: str = ""

    def settings(self):
        return {"faulty": True}

    def fault(self):
        return Path(self.switch).read_text() if Path(self.switch).exists() else None

    def load(self):
        if self.fault() == "load":
            raise OSError("no connection to the hub")

    def answer(self, requests):
        fault = self.fault()
        if fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "denied":
            self.note("denied")
            raise UnavailableError("401")
        if fault == "memory" and len(requests) > 1:
            raise RuntimeError("CUDA out of memory")
        if fault == "bright" and any(request.image.mean() > 190 for request in requests):
            raise ValueError("too bright")
        return ["nonsense"] * len(requests) if fault == "form" else super().answer(requests)


def entry(name, kind, **options):
    return {"name": name, "type": f"tests.subjects:{kind}", **options}


def write_panel(path, *subjects, **options):
    """A panel file of `subjects`; by default an eye, and a mouth that needs it, both with `options`."""
    both = [entry("eye", "Eye", **options), entry("mouth", "Mouth", needs=["eye"], **options)]
    path.write_text(yaml.safe_dump(list(subjects) or both))
    return path
