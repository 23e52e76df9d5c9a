"""Random values for every pixel, several times faster than `Generator.normal`.

A draw is 16 random bits looked up in a table of the distribution's quantiles. The bits depend on the
shape alone, so every level of a corruption sees the same pattern at another strength.
"""

import functools
import math
from statistics import NormalDist

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

OUTCOMES = 2**16


def uniform(shape: tuple[int, ...], rng: Generator) -> NDArray[np.uint16]:
    """Independent whole numbers from 0 to `OUTCOMES` − 1."""
    count = math.prod(shape)
    return rng.integers(2**64, size=-(-count // 4), dtype=np.uint64).view(np.uint16)[:count].reshape(shape)


def normal(shape: tuple[int, ...], rng: Generator, *, sigma: float, mean: float = 0) -> NDArray[np.float32]:
    """Independent Gaussian values. They reach 4.3 `sigma` from the mean."""
    return cv2.LUT(uniform(shape, rng), (mean + sigma * _quantiles()).astype(np.float32))


def rounded_normal(shape: tuple[int, ...], rng: Generator, *, sigma: float) -> NDArray[np.int16]:
    """The values of `normal`, rounded to whole numbers."""
    return cv2.LUT(uniform(shape, rng), np.rint(sigma * _quantiles()).astype(np.int16))


@functools.cache
def _quantiles() -> NDArray[np.float64]:
    quantile = NormalDist().inv_cdf
    return np.array([quantile((outcome + 0.5) / OUTCOMES) for outcome in range(OUTCOMES)])
