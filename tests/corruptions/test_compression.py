import io

import cv2
import numpy as np
import PIL.Image
import pytest
import skimage.data

from mpd.corruptions.base import apply
from mpd.corruptions.compression import jp2k_compression, jpeg_compression, webp_compression


@pytest.mark.parametrize("quality", [1, 7, 50])
def test_jpeg_matches_pillow(photo, rng, quality):
    stream = io.BytesIO()
    PIL.Image.fromarray(photo).save(stream, "JPEG", quality=quality)
    pixels, size = apply(jpeg_compression, photo, quality, rng=rng)
    assert size == stream.tell()
    assert np.array_equal(pixels, PIL.Image.open(stream))


def test_webp_matches_opencv(photo, rng):
    stream = cv2.imencode(".webp", photo[..., ::-1], [cv2.IMWRITE_WEBP_QUALITY, 5])[1]
    pixels, size = apply(webp_compression, photo, 5, rng=rng)
    assert size == pytest.approx(len(stream), rel=0.02)
    assert cv2.PSNR(pixels, np.array(PIL.Image.open(io.BytesIO(stream)))) > 40


def test_jp2k_meets_its_ratio_and_beats_jpeg_at_that_size(rng):
    image = skimage.data.chelsea()
    jpeg, budget = apply(jpeg_compression, image, 3, rng=rng)
    pixels, size = apply(jp2k_compression, image, image.size / budget, rng=rng)
    assert size == pytest.approx(budget, rel=0.05)
    assert cv2.PSNR(jpeg, image) + 3 < cv2.PSNR(pixels, image) < 35


@pytest.mark.parametrize(
    ("codec", "length"),
    [(webp_compression, 16_383), (webp_compression, 16_384), (jpeg_compression, 65_501)],
)
@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2)])
def test_sides_past_the_format_limit_are_coded_in_tiles(photo, rng, codec, length, axes):
    strip = cv2.resize(photo, (length, 32)).transpose(axes)
    pixels, size = apply(codec, strip, 80, rng=rng)
    assert abs(pixels.astype(int) - strip).mean(axis=(axes[0], 2)).max() < 8  # at every place along it
    assert 0 < size < strip.size / 10


def test_jp2k_ratios_differ_in_a_thumbnail():
    image = cv2.resize(skimage.data.astronaut(), (128, 128), interpolation=cv2.INTER_AREA)
    mild, middle, harsh = (cv2.PSNR(jp2k_compression(image, ratio), image) for ratio in (300, 500, 900))
    assert mild > middle > harsh
