import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from skimage.morphology import disk

from mpd.corruptions.blur import gaussian_filter, lens_blur, motion_blur
from mpd.corruptions.kernels import thin_mean
from mpd.corruptions.pixels import scale


def mean_under(image, mask):
    y, x = (side // 2 for side in mask.shape)
    padded = np.pad(image.astype(float), ((y, y), (x, x), (0, 0)), mode="symmetric")
    return scipy.signal.fftconvolve(padded, mask[::-1, ::-1, None] / mask.sum(), "valid", axes=(0, 1))


@pytest.mark.parametrize("sigma", [1, 3.5, 7.9, 8, 13, 40])
def test_gaussian_filter_matches_scipy(photo, sigma):
    expected = scipy.ndimage.gaussian_filter(photo.astype(float), sigma, axes=(0, 1))
    error = abs(gaussian_filter(photo, sigma) - expected)
    assert error.max() < 2.5
    assert error.mean() < 0.4


@pytest.mark.parametrize("radius", [1, 10, 36, 70])  # 70 overflows 16-bit sums
def test_lens_blur_is_the_mean_over_a_disk(photo, radius):
    assert abs(lens_blur(photo, radius) - mean_under(photo, disk(radius))).max() < 0.501


@pytest.mark.parametrize("shape", [(3, 7), (15, 21)])
def test_thin_mean_is_the_mean_under_any_mask(photo, rng, shape):
    mask = rng.random(shape) < 0.7
    assert abs(thin_mean(photo, mask) - mean_under(photo, mask)).max() < 0.501


def test_motion_blur_draws_a_point_into_a_centred_line_at_any_angle():
    image = np.zeros((64, 1024, 3), np.uint8)
    image[32, 500] = 255
    sectors = set()
    for seed in range(40):
        points = np.argwhere(motion_blur(image, 30, rng=np.random.default_rng(seed))[..., 0]) - (32, 500)
        direction, normal = np.linalg.svd(points)[2]
        assert points.sum(axis=0).tolist() == [0, 0]
        assert abs(points @ normal).max() < 0.7
        assert np.ptp(points @ direction) + 1 == pytest.approx(30, abs=2.5)
        sectors.add(np.degrees(np.arctan2(*direction)) % 180 // 45)
    assert sectors == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((768, 1024), 1), ((512, 300), 0.5), ((3000, 4096), 4), ((32, 32), 0.25), ((32, 20_000), 0.5)],
)
def test_lengths_scale_with_the_long_side(shape, expected):
    assert scale(np.empty((*shape, 3), np.uint8)) == expected
