"""Blur: defocus and camera shake."""

import math

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mpd.corruptions.base import corruption
from mpd.corruptions.pixels import scale, smooth
from mpd.io.images import Image


@corruption(family="blur", levels=(1.5, 2.5, 3.5, 4.5, 6))
def gaussian_filter(image: Image, sigma: float) -> Image:
    """Blur with a Gaussian kernel of standard deviation `sigma` px."""
    return smooth(image, sigma * scale(image))


@corruption(family="blur", levels=(10, 12, 18, 26, 36))
def lens_blur(image: Image, radius: float) -> Image:
    """Blur with a disk of `radius` px."""
    radius *= scale(image)
    y, x = _offsets(radius)
    return _average(image, _coverage(radius - np.hypot(y, x)))


@corruption(family="blur", levels=(12, 20, 28, 36, 50))
def motion_blur(image: Image, length: float, *, rng: Generator) -> Image:
    """Blur along a line of `length` px at a random angle."""
    half, angle = length * scale(image) / 2, rng.uniform(0, math.pi)
    y, x = _offsets(half + 1)
    along, across = x * math.cos(angle) + y * math.sin(angle), y * math.cos(angle) - x * math.sin(angle)
    return _average(image, _coverage(half - abs(along)) * _coverage(0.5 - abs(across)))


def _offsets(reach: float) -> NDArray:
    """The row and column offsets of a square kernel from its centre."""
    side = math.ceil(reach)
    return np.mgrid[-side : side + 1, -side : side + 1]


def _coverage(depth: NDArray) -> NDArray:
    """The share of a pixel inside a shape, from how far inside its centre lies."""
    return np.clip(depth + 0.5, 0, 1)


def _average(image: Image, weights: NDArray) -> Image:
    kernel = weights[weights.any(axis=1)][:, weights.any(axis=0)] / weights.sum()
    return cv2.filter2D(image, -1, kernel.astype(np.float32), borderType=cv2.BORDER_REFLECT)
