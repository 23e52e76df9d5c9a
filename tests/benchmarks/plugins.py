"""Metrics as users write them. Tests steer them through the environment, which workers inherit."""

import os
from pathlib import Path

import numpy as np


def mae(distorted, reference):
    """Mean absolute error."""
    return np.abs(distorted.astype(float) - reference).mean()


mae.higher_is_better = False


def mae_undeclared(distorted, reference):
    return mae(distorted, reference)


def brightness(image):
    return image.mean()


def vandal(distorted, reference):
    distorted[:] = reference[:] = 0
    return 0.0


def swapped(reference, distorted):
    return 0.0


def fatal(image):
    os._exit(1)


class Brightness:
    higher_is_better = True
    needs_reference = False

    def score(self, distorted, reference):
        return [image.mean() for image in distorted]


class FailsOnBright(Brightness):
    def score(self, distorted, reference):
        if os.environ.get("BROKEN") and any(image.mean() > 180 for image in distorted):
            raise ValueError("too bright")
        return super().score(distorted, reference)


class Interrupted(Brightness):
    batches = 0

    def score(self, distorted, reference):
        self.batches += 1
        if os.environ.get("BROKEN") and self.batches > 2:
            raise KeyboardInterrupt
        return super().score(distorted, reference)


class WillNotLoad(Brightness):
    def load(self, device):
        with Path(os.environ["LOADS"]).open("a") as file:
            file.write(device)
        raise OSError("no weights")


class Miscounts(Brightness):
    def score(self, distorted, reference):
        return []


class Counter(Brightness):
    sequential = True

    def load(self, device):
        self.seen = 0

    def score(self, distorted, reference):
        self.seen += len(distorted)
        return range(self.seen - len(distorted), self.seen)


class Trained(Brightness):
    backbone = "timm/resnet18.a1_in1k"

    @property
    def trained_on(self):
        return os.environ["SEEN"].split()
