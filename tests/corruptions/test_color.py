import itertools

import numpy as np
import PIL.Image
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from skimage import color, exposure, filters

from mpd.corruptions import chrominance, contrast, luminance
from mpd.corruptions.quantizers import otsu_thresholds

pytestmark = pytest.mark.filterwarnings("ignore:Conversion from CIE-LAB")


def greys(*values):
    return np.tile(np.array(values, np.uint8)[None, :, None], (32, 1, 3))


@pytest.mark.parametrize("sigma", [4, 24])
def test_color_diffusion_matches_scikit_image(photo, sigma):
    lab = color.rgb2lab(photo)
    lab[..., 1:] = scipy.ndimage.gaussian_filter(lab[..., 1:], sigma, axes=(0, 1))
    assert abs(chrominance.color_diffusion(photo, sigma) - 255 * color.lab2rgb(lab)).mean() < 0.6


def test_color_shift_moves_green_alone_in_any_direction():
    image = np.zeros((64, 1024, 3), np.uint8)
    image[32, 500] = 255
    quadrants = set()
    for seed in range(30):
        shifted = chrominance.color_shift(image, 14, rng=np.random.default_rng(seed))
        [offset] = np.argwhere(shifted[..., 1]) - (32, 500)
        assert np.array_equal(shifted[..., ::2], image[..., ::2])
        assert np.hypot(*offset) == pytest.approx(14, abs=0.71)
        quadrants.add(tuple(offset > 0))
    assert len(quadrants) == 4


@pytest.mark.parametrize("colors", [3, 7, 32])
def test_color_quantization_has_so_many_colors_and_beats_median_cut(photo, colors):
    ours = chrominance.color_quantization(photo, colors)
    median_cut = np.asarray(PIL.Image.fromarray(photo).quantize(colors).convert("RGB"), float)
    assert len(PIL.Image.fromarray(ours).getcolors()) == colors
    assert np.square(ours.astype(float) - photo).mean() < np.square(median_cut - photo).mean()


def test_color_quantization_merges_the_closest_colors_and_keeps_a_small_palette():
    image = greys(0, 20, 120, 250)
    assert np.array_equal(chrominance.color_quantization(image, 3), greys(10, 10, 120, 250))
    assert np.array_equal(chrominance.color_quantization(image, 16), image)


@pytest.mark.parametrize("factor", [0, 0.15, 0.7])
def test_hsv_saturation_matches_scikit_image(photo, factor):
    expected = 255 * color.hsv2rgb(color.rgb2hsv(photo) * (1, factor, 1))
    assert abs(contrast.hsv_saturation(photo, factor) - expected).max() < 0.501


@pytest.mark.parametrize("factor", [1.1, 2.2])
def test_lab_saturation_matches_scikit_image(photo, factor):
    expected = 255 * color.lab2rgb(color.rgb2lab(photo) * (1, factor, factor))
    assert abs(contrast.lab_saturation(photo, factor) - expected).mean() < 0.8


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_otsu_thresholds_match_scikit_image(photo, classes):
    histogram = np.bincount(photo.ravel(), minlength=256)
    expected = filters.threshold_multiotsu(classes=classes, hist=histogram)
    assert otsu_thresholds(histogram, classes) == pytest.approx(expected, abs=1)  # it searches in float32


@given(st.lists(st.integers(0, 11), min_size=1, max_size=40), st.integers(2, 6))
def test_otsu_thresholds_are_as_good_as_any(values, classes):
    def error(thresholds):
        labels = np.searchsorted(thresholds, values)
        return sum(np.var(values, where=labels == k) * np.sum(labels == k) for k in set(labels))

    ours = otsu_thresholds(np.bincount(values), classes)
    assert len(ours) < classes
    assert error(ours) == pytest.approx(min(map(error, itertools.combinations(range(11), classes - 1))))


def test_grayscale_quantization_keeps_the_mean_of_each_class():
    quantized = contrast.grayscale_quantization(greys(0, 10, 100, 120, 250), 3)
    assert np.array_equal(quantized, greys(5, 5, 110, 110, 250))


def test_sharpness_change_matches_scikit_image(photo):
    expected = 255 * filters.unsharp_mask(photo, radius=3, amount=10, channel_axis=2)
    assert abs(contrast.sharpness_change(photo, 10) - expected).max() < 0.55


def test_contrast_change_is_the_sigmoid_of_scikit_image_over_the_full_range():
    ramp = greys(*range(256))
    expected = exposure.rescale_intensity(exposure.adjust_sigmoid(ramp / 255, gain=6), out_range=(0, 255))
    assert abs(contrast.contrast_change(ramp, 6) - expected).max() < 0.501


@pytest.mark.parametrize(
    ("function", "parameter", "before", "after"),
    [
        (luminance.maximum_brighten, 0.5, (0, 2, 50, 200), (0, 20, 100, 200)),  # 200 × √(v / 200)
        (luminance.minimum_darken, 2, (55, 75, 155, 255), (55, 57, 105, 255)),  # 55 + (v − 55)² / 200
        (luminance.mean_brighten, 40, (0, 100, 230), (40, 140, 255)),
        (luminance.mean_darken, 40, (10, 100, 255), (0, 60, 215)),
    ],
)
def test_luminance_by_hand(function, parameter, before, after):
    assert np.array_equal(function(greys(*before), parameter), greys(*after))
