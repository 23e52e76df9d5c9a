import cv2
import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
import skimage.data

from mpd.corruptions import denoiser, noise
from mpd.registry import load_object

GREY = np.full((128, 1024, 3), 128, np.uint8)


def assert_independent_gaussians(values, sigma):
    assert values.mean(axis=(0, 1)) == pytest.approx([0] * 3, abs=0.02 * sigma)
    assert values.std(axis=(0, 1)) == pytest.approx([sigma] * 3, rel=0.01)
    assert scipy.stats.kurtosis(values, axis=None) == pytest.approx(0, abs=0.05)
    spectrum = np.fft.rfft(values.ravel() - values.mean())
    correlation = np.fft.irfft(abs(spectrum) ** 2)
    assert abs(correlation[1:]).max() < 0.012 * correlation[0]  # at every lag


def test_white_noise(rng):
    assert_independent_gaussians(noise.white_noise(GREY, 25, rng=rng) - 128.0, 25)


def test_color_noise_is_white_in_ycbcr(rng):
    bt601 = [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]]
    assert_independent_gaussians((noise.color_noise(GREY, 12, rng=rng) - 128.0) @ np.transpose(bt601), 12)


@pytest.mark.parametrize("value", [50, 140])
def test_multiplicative_noise_grows_with_the_value(rng, value):
    speckled = noise.multiplicative_noise(np.full_like(GREY, value), 0.15, rng=rng)
    assert_independent_gaussians(speckled / value - 1, 0.15)


@pytest.mark.parametrize("function", [noise.white_noise, noise.multiplicative_noise])
def test_strong_noise_clips(rng, function):
    noisy = function(GREY, 128 if function is noise.white_noise else 1, rng=rng)
    assert [np.mean(noisy == 0), np.mean(noisy == 255)] == pytest.approx(
        [0.16, 0.16], abs=0.005
    )  # beyond 1 σ


def test_impulse_noise_hits_its_share_and_keeps_the_hits_of_a_smaller_one():
    few, many = (noise.impulse_noise(GREY, share, rng=np.random.default_rng(1)) for share in (0.05, 0.2))
    assert [np.mean(many == value) for value in (0, 128, 255)] == pytest.approx([0.1, 0.8, 0.1], abs=0.003)
    assert np.array_equal(many[few != 128], few[few != 128])


def test_gaussian_denoise_blurs_white_noise(photo):
    noisy = noise.white_noise(photo, 48, rng=np.random.default_rng(1))
    expected = scipy.ndimage.gaussian_filter(noisy.astype(float), 3, axes=(0, 1))
    assert abs(noise.gaussian_denoise(photo, 48, rng=np.random.default_rng(1)) - expected).max() < 2


@pytest.mark.parametrize("sigma", [55, 110])
def test_the_network_beats_every_gaussian_filter_on_an_unseen_photo(sigma):
    image = skimage.data.coffee()
    noisy = noise.white_noise(image, sigma, rng=np.random.default_rng(1))
    filtered = max(cv2.PSNR(cv2.GaussianBlur(noisy, (0, 0), s), image) for s in np.arange(0.5, 5, 0.25))
    assert cv2.PSNR(noise.cnn_denoise(image, sigma, rng=np.random.default_rng(1)), image) > filtered + 2


def test_the_network_matches_the_one_that_is_trained(photo, rng):
    import torch
    from safetensors.torch import load_file

    model = load_object("scripts.train_denoiser:Denoiser")()
    tensors = load_file(denoiser.WEIGHTS)
    model.load_state_dict({name: t.permute(3, 2, 0, 1) if t.ndim == 4 else t for name, t in tensors.items()})
    noisy = noise.white_noise(photo, 70, rng=rng)
    cells = torch.from_numpy(noisy).reshape(35, 4, 256, 4, 3).permute(1, 3, 4, 0, 2).reshape(1, 48, 35, 256)
    restored = (model((cells - 128.0) / 256) * 256 + 128).clamp(0, 255).detach()
    expected = restored.reshape(4, 4, 3, 35, 256).permute(3, 0, 4, 1, 2).reshape(photo.shape).numpy()
    assert abs(denoiser.denoise(noisy) - expected).mean() < 0.6
    assert denoiser.WEIGHTS.stat().st_size < 1_000_000


def test_the_network_sums_exactly_in_any_order(rng, monkeypatch):
    convolve, bounds = denoiser._convolve, []

    def watched(features, layer):
        bounds.append(convolve(abs(features), tuple(map(abs, layer))).max())
        return convolve(features, layer)

    monkeypatch.setattr(denoiser, "_convolve", watched)
    for size in (1, 2, 4, 8, 64):  # fully saturated patterns excite it most
        denoiser.denoise(
            rng.choice(np.uint8([0, 255]), (128 // size, 128 // size, 3)).repeat(size, 0).repeat(size, 1)
        )
    assert max(bounds) * denoiser._WEIGHT_UNITS < 2**24
