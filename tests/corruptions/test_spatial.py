import numpy as np
import PIL.Image
import pytest
import scipy.ndimage

from mpd.corruptions import spatial

STATIC = np.random.default_rng(7).integers(256, size=(160, 1024, 3), dtype=np.uint8)  # 5×32 blocks


def blocks(image):
    return image.reshape(5, 32, 32, 32, 3).swapaxes(1, 2)


def changed(image, original=STATIC):
    return (blocks(image) != blocks(original)).any(axis=(2, 3, 4))


@pytest.mark.parametrize("name", ["block_exchange", "block_lost", "block_interpolation", "block_repeat"])
def test_blocks_are_hit_by_share_and_a_larger_share_adds_to_a_smaller(name):
    function = getattr(spatial, name)
    few, many = (changed(function(STATIC, share, rng=np.random.default_rng(1))) for share in (0.05, 0.25))
    assert (few.sum(), many.sum()) == (8, 40)
    assert many[few].all()


def test_block_exchange_swaps_pairs(rng):
    before = [block.tobytes() for row in blocks(STATIC) for block in row]
    after = blocks(spatial.block_exchange(STATIC, 0.25, rng=rng))
    origins = np.array([before.index(block.tobytes()) for row in after for block in row])
    assert origins[origins].tolist() == list(range(160))


def test_block_lost_fills_with_uniform_values(rng):
    black = np.zeros_like(STATIC)
    lost = spatial.block_lost(black, 0.25, rng=rng)
    values = blocks(lost)[changed(lost, black)]
    assert (values.mean(), values.std()) == pytest.approx((127.5, 73.9), abs=1)


def test_block_interpolation_weights_the_nearest_survivors_by_inverse_distance(rng):
    filled = spatial.block_interpolation(STATIC, 0.4, rng=rng)
    lost = changed(filled).repeat(32, axis=0).repeat(32, axis=1)
    for y, x in rng.choice(np.argwhere(lost), 200):
        found = []
        for dy, dx in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            v, u, distance = y, x, 0
            while 0 <= v < 160 and 0 <= u < 1024 and lost[v, u]:
                v, u, distance = v + dy, u + dx, distance + 1
            if 0 <= v < 160 and 0 <= u < 1024:
                found.append((STATIC[v, u], 1 / distance))
        pixels, weights = zip(*found, strict=True)
        assert filled[y, x] == pytest.approx(np.average(pixels, axis=0, weights=weights), abs=0.501)


def test_block_interpolation_with_no_survivor_is_grey(rng):
    assert (spatial.block_interpolation(STATIC, 1, rng=rng) == 128).all()


def test_block_repeat_is_two_box_filters(rng):
    result = spatial.block_repeat(STATIC, 0.25, rng=rng)
    once = scipy.ndimage.uniform_filter(STATIC.astype(float), (9, 9, 1))
    assert abs(blocks(result - scipy.ndimage.uniform_filter(once, (9, 9, 1)))[changed(result)]).max() < 1


@pytest.mark.parametrize("tile", [8192, 100])
def test_clock_jittering_offsets_are_gaussian_also_across_tiles(rng, monkeypatch, tile):
    monkeypatch.setattr(spatial, "_TILE", tile)
    y, x = np.mgrid[:256, :1024]
    ramps = np.dstack([y, x.clip(0, 255), y]).astype(np.uint8)  # a value tells where it was sampled
    offsets = (spatial.clock_jittering(ramps, 5, rng=rng) - ramps.astype(float))[30:226, 30:226]
    assert offsets.mean(axis=(0, 1)) == pytest.approx([0] * 3, abs=0.1)
    assert offsets.std(axis=(0, 1)) == pytest.approx([5] * 3, rel=0.02)
    assert abs(offsets.mean(axis=0)).max() < 1.6
    assert abs(offsets.mean(axis=1)).max() < 1.6
    assert abs(np.mean(offsets[..., 0] * offsets[..., 1])) < 0.5
    assert np.array_equal(offsets[..., 0], offsets[..., 2])


def test_resolution_limit_matches_pillow(photo):
    expected = PIL.Image.fromarray(photo).reduce(4).resize((1024, 140), PIL.Image.Resampling.BICUBIC)
    assert abs(spatial.resolution_limit(photo, 4) - np.asarray(expected, float)).mean() < 0.7
