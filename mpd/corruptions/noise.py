"""Noise, and what denoisers leave of it."""

import cv2
import numpy as np
from numpy.random import Generator

from mpd.corruptions import draws
from mpd.corruptions.base import corruption
from mpd.corruptions.denoiser import denoise
from mpd.corruptions.pixels import scale, smooth
from mpd.io.images import Image


@corruption(family="noise", levels=(30, 45, 60, 85, 120))
def white_noise(image: Image, sigma: float, *, rng: Generator) -> Image:
    """Add Gaussian noise of standard deviation `sigma`, in 8-bit units, to R, G and B."""
    return _add_noise(image, sigma, rng)


@corruption(family="noise", levels=(12, 18, 25, 35, 52))
def color_noise(image: Image, sigma: float, *, rng: Generator) -> Image:
    """Add Gaussian noise of standard deviation `sigma`, in 8-bit units, to Y, Cb and Cr."""
    return cv2.cvtColor(_add_noise(cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb), sigma, rng), cv2.COLOR_YCrCb2RGB)


@corruption(family="noise", levels=(0.03, 0.05, 0.1, 0.18, 0.36))
def impulse_noise(image: Image, share: float, *, rng: Generator) -> Image:
    """Set that `share` of the R, G and B values to 0 or 255 (salt and pepper)."""
    draw, tail = draws.uniform(image.shape, rng), round(share * draws.OUTCOMES / 2)
    salt = (draw > draws.OUTCOMES - 1 - tail).view(np.uint8)
    salt *= 255
    salt |= image
    salt *= (draw >= tail).view(np.uint8)
    return salt


@corruption(family="noise", levels=(0.15, 0.25, 0.35, 0.5, 0.75))
def multiplicative_noise(image: Image, sigma: float, *, rng: Generator) -> Image:
    """Multiply each value by a Gaussian of mean 1 and standard deviation `sigma` (speckle)."""
    return cv2.multiply(image, draws.normal(image.shape, rng, sigma=sigma, mean=1), dtype=cv2.CV_8U)


@corruption(family="noise", levels=(50, 65, 75, 90, 105))
def gaussian_denoise(image: Image, sigma: float, *, rng: Generator) -> Image:
    """Add white noise of `sigma`, then blur with a Gaussian of `sigma` / 16 px."""
    return smooth(_add_noise(image, sigma, rng), sigma / 16 * scale(image))


@corruption(family="noise", levels=(55, 70, 80, 95, 110))
def cnn_denoise(image: Image, sigma: float, *, rng: Generator) -> Image:
    """Add white noise of `sigma`, then remove it with a trained convolutional network."""
    return denoise(_add_noise(image, sigma, rng))


def _add_noise(image: Image, sigma: float, rng: Generator) -> Image:
    return cv2.add(image, draws.rounded_normal(image.shape, rng, sigma=sigma), dtype=cv2.CV_8U)
