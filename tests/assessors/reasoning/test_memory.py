"""ME-IQA's equations and control flow. The comparator here is a simulation, and no model."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import load_file, save_file
from scipy.stats import norm

import mpd
from mpd.assessors.memory import fusion, metric
from mpd.assessors.memory import train as training
from mpd.assessors.memory.bank import Bank, Item
from mpd.assessors.reasoning.rating import COMPARE, RATE, Rating
from mpd.benchmarks.metrics.catalogue import load_metric
from mpd.errors import MPDError
from mpd.io.images.reader import encode_png, pixel_hash
from tests.assessors.reasoning.scripted import WordCounts
from tests.running import mpd_here


def test_the_objective_by_hand():
    # Φ(1) = 0.841345: −0.9 ln 0.841345 − 0.1 ln 0.158655 + ln 2 + 0.01 × 2².
    assert fusion.objective(3, 1, [2, 3], [0.9, 0.2], 0.01) == pytest.approx(1.072728, abs=1e-6)


def test_the_closed_form_by_hand():
    # Φ⁻¹(0.975) = 1.959964: (2 + 1.959964 + 4 + 0.5 × 1) / (2 + 0.5). A certain win counts as Φ⁻¹(0.999).
    assert fusion.closed(1, [2, 4], [0.975, 0.5], 0.5) == pytest.approx(3.383986)
    assert fusion.closed(1, [1], [1], 0) == pytest.approx(4.090232)


def test_a_liking_for_the_first_place_cancels():
    # Φ(1 + 0.5) and Φ(−1 + 0.5) give Φ(1).
    assert fusion.unbiased(0.933193, 0.308538) == pytest.approx(0.841345, abs=1e-6)
    assert fusion.unbiased(0.57, 0.57) == fusion.unbiased(1, 1) == 0.5


@given(st.floats(-9, 9), st.lists(st.tuples(st.floats(1, 5), st.sampled_from([0, 0.5, 1])), max_size=5))
def test_no_fusion_leaves_the_scale(initial, neighbours):
    for fuse in fusion.FUSIONS.values():
        assert 1 <= fuse(initial, [score for score, _ in neighbours], [y for _, y in neighbours], 0.01) <= 5


def test_the_optimum_by_hand():
    assert fusion.optimised(1, [2], [0.975], 0) == pytest.approx(3.959964, abs=1e-5)
    assert fusion.optimised(3, [2, 4], [1, 0], 0.01) == pytest.approx(3, abs=1e-5)
    assert fusion.optimised(2.5, [], [], 0) == fusion.closed(2.5, [], [], 0) == 2.5


@given(st.floats(2, 4), st.floats(1, 5), st.lists(st.floats(2, 4), min_size=16, max_size=32))
def test_both_fusions_agree_on_consistent_preferences(truth, initial, scores):
    preferences = norm.cdf(truth - np.array(scores))
    for prior, tolerance in ((0, 1e-5), (0.01, 0.03)):
        found = [fuse(initial, scores, preferences, prior) for fuse in fusion.FUSIONS.values()]
        assert found == pytest.approx([truth, truth], abs=tolerance)


def bank(scores, angles):
    keys = np.column_stack([np.cos(angles), np.sin(angles)])
    return Bank([Item(number, "", score) for number, score in enumerate(scores)], keys)


def test_anchors_come_from_every_fifth_and_are_the_nearest_there():
    anchors, key = bank(np.repeat([1, 2, 3, 4, 5], 10), np.arange(50) / 20), np.array([1, 0])
    extras = set()
    for seed in range(50):
        chosen = {item.file for item in anchors.stratified(key, 16, np.random.default_rng(seed))}
        (extra,) = chosen - {start + offset for start in range(0, 50, 10) for offset in range(3)}
        extras.add(extra)
    assert extras == {3, 13, 23, 33, 43}
    lopsided = bank([5] * 9 + [1], np.arange(10) / 10).stratified(key, 5, np.random.default_rng(0))
    assert {item.file for item in lopsided} == {0, 1, 2, 3, 9}


def test_pruning_takes_the_older_of_the_two_most_alike():
    contrasts = bank([3] * 4, np.array([0, 1, 2, 1.1]))
    contrasts.remove(contrasts.most_redundant())
    assert [item.file for item in contrasts.nearest(np.array([1, 0]), 9)] == [0, 3, 2]


@pytest.fixture
def simulated(scripted, dataset, monkeypatch, tmp_path):
    """Rates in whole numbers with noise of σ 0.5, and compares by Φ(difference + noise of σ 0.5)."""
    for module in (training, metric):
        monkeypatch.setattr(module, "open_text_encoder", lambda *_, **__: WordCounts())
    table = mpd.Dataset.open(dataset).table()
    own = table["mos_raw"][table["split"] == "train"]
    known = dict(
        zip(table["distorted_hash"], 1 + 4 * (table["mos_raw"] - own.min()) / np.ptp(own), strict=True)
    )

    def seen(*images):
        truths = [known.get(pixel_hash(image), 1 + image[0, 0, 0] / 64) for image in images]
        noise = np.random.default_rng([int(pixel_hash(image), 16) for image in images]).normal(0, 0.5)
        return truths[0] - sum(truths[1:]) + noise

    def reply(prompt):
        score = int(np.clip(round(seen(*prompt.images)), 1, 5))
        return Rating(score, f"about {score}").reply() if prompt.text == RATE else "second thoughts"

    model = scripted(reply, lambda prompt, _: norm.cdf(np.array([1, -1]) * seen(*prompt.images)).tolist())

    def train(name="anchors", **options):
        mpd.train("memory", dataset, tmp_path / name, model=model.name, judge_on="none", **options)
        return tmp_path / name

    model.train = train
    return model


def queries(count):
    """Flat images, whose true score is 1 + grey / 64."""
    return [np.full((4, 4, 3), grey, np.uint8) for grey in np.random.default_rng(0).permutation(256)[:count]]


def ranked(name, images):
    loaded = load_metric(str(name)).metric
    loaded.load("cpu")
    return [loaded.ranker.rank(image) for image in images]


@pytest.mark.parametrize("how", ["optimised", "closed"])
def test_a_comparator_that_always_says_a_does_not_make_scores_drift(simulated, how):
    """Every comparison is then a tie, and ties with anchors from all over the scale mean its middle."""
    folder, simulated.shares = simulated.train(fusion=how), lambda *_: [0.9, 0.1]
    records = ranked(folder, queries(20))
    assert all(2.5 < record.refined < 3.5 for record in records)
    assert [len(record.preferences) for record in records] == [16 + min(n, 16) for n in range(20)]


def test_the_winner_of_all_comparisons_gets_the_top_of_the_scale_and_the_loser_the_bottom(simulated):
    folder = simulated.train(neighbours=8)
    simulated.shares = lambda p, _: [1, 0] if p.images[0].mean() > p.images[1].mean() else [0, 1]
    records = ranked(folder, [np.full((4, 4, 3), grey, np.uint8) for grey in (253, 254, 255, 2, 1, 0)])
    assert [record.refined for record in records] == pytest.approx([5, 5, 5, 1, 1, 1], abs=1e-3)


def test_a_released_stream_goes_on_within_the_scale(simulated, tmp_path):
    folder, kept, images = simulated.train(neighbours=4), tmp_path / "kept", queries(2)
    with pytest.MonkeyPatch.context() as patch:
        for module in ("reasoning.rating", "memory.critic"):
            patch.setattr(f"mpd.assessors.{module}.WORDING", 1)
        ranked(f"memory:{folder}@{kept}", images[:1])
    (file,) = (kept / "queries").iterdir()
    file.write_text(json.dumps(json.loads(file.read_text()) | {"refined": 6.95}))
    assert ranked(f"memory:{folder}@{kept}", images)[0].refined == 5


def test_anchors_that_were_pooled_otherwise_are_embedded_again(simulated):
    folder, images = simulated.train(neighbours=8), queries(4)
    before = ranked(folder, images)
    save_file(
        {"keys": np.roll(load_file(folder / "anchors.safetensors")["keys"], 7, 1)},
        folder / "anchors.safetensors",
    )
    assert ranked(folder, images) == before


def test_no_query_sees_a_later_one(simulated):
    folder, images = simulated.train(neighbours=8), queries(12)
    simulated.asked.clear()
    records, order = ranked(folder, images), {pixel_hash(image): n for n, image in enumerate(images)}
    pairs = [[order.get(pixel_hash(x), -1) for x in p.images] for p in simulated.asked if p.text == COMPARE]
    assert [max(pair) for pair in pairs] == sorted(max(pair) for pair in pairs)
    assert any(min(pair) >= 0 for pair in pairs)
    assert all(order.get(name, -1) < n for n, record in enumerate(records) for name, _ in record.preferences)
    assert ranked(folder, images[:6] + images[:5:-1])[:6] == records[:6]
    assert ranked(folder, images[5:6])[0].refined != records[5].refined


def test_only_a_large_correction_is_reflected_on(simulated):
    folder = simulated.train(neighbours=8, gate=0.4)
    records = ranked(folder, queries(12))
    assert {record.reflected for record in records} == {True, False}
    for record in records:
        assert (abs(record.refined - record.mapped) > 0.4) == (record.description == "second thoughts")
    described = [row["description"] for row in json.loads((folder / "anchors.json").read_text())]
    reflections = json.loads((folder / "model.json").read_text())["details"]["reflections"]
    assert 0 < described.count("second thoughts") == reflections < len(described)


def test_long_reasoning_is_summarised(simulated):
    (record,) = ranked(simulated.train(anchors=5, words=1, gate=9), queries(1))
    assert (record.description, record.reflected) == ("second thoughts", False)


def test_a_contrast_memory_on_disk_goes_on_where_it_stopped(simulated, tmp_path):
    folder, images, kept = simulated.train(neighbours=8, capacity=3), queries(10), tmp_path / "kept"
    whole = ranked(folder, images)
    assert ranked(f"memory:{folder}@{kept}", images[:6]) == whole[:6]
    assert ranked(f"memory:{folder}@{kept}", images[6:] + images[:1]) == whole[6:] + whole[:1]
    assert len(list((kept / "images").iterdir())) == 3
    order = [json.loads(file.read_text())["image"] for file in sorted((kept / "queries").iterdir())]
    assert order == [pixel_hash(image) for image in images]
    with pytest.raises(MPDError, match="another model"):
        ranked(f"memory:{simulated.train('other', anchors=5)}@{kept}", images)
    with pytest.raises(MPDError, match="not empty"):
        ranked(f"memory:{folder}@{tmp_path}", images)


def test_a_failed_query_has_no_score_and_is_not_remembered(simulated, tmp_path):
    folder, images, shares = simulated.train(neighbours=4), queries(3), simulated.shares
    simulated.shares = lambda p, c: (
        MPDError("busy") if np.array_equal(p.images[0], images[1]) else shares(p, c)
    )
    files = [tmp_path / f"{number}.png" for number in range(3)]
    for file, image in zip(files, images, strict=True):
        file.write_bytes(encode_png(image))
    table = mpd.predict(files, metric=f"memory:{folder}@{tmp_path / 'kept'}").table
    assert table["score"].isna().tolist() == [False, True, False]
    assert len(list((tmp_path / "kept" / "queries").iterdir())) == 2


def test_a_model_that_never_scores_makes_no_memory(simulated, tmp_path):
    simulated.reply = lambda _: "A fine picture."
    with pytest.raises(MPDError, match="failed on 5 of 5"):
        simulated.train(anchors=5)
    assert not (tmp_path / "anchors" / "model.json").exists()


def test_train_reports_the_collapse_on_unseen_references(simulated, dataset, tmp_path):
    options = ["--model", simulated.name, "--neighbours", 8, "--gate", 9, "--workers", 1]
    command = ["train", "memory", dataset, "-o", tmp_path / "anchors", *options]
    (row,) = json.loads(mpd_here(*command, "--json").stdout)
    count, paid = row["n"], len(simulated.asked)
    assert count == (mpd.Dataset.open(dataset).table()["split"] == "val").sum()
    assert row["calls_per_image"] == pytest.approx(1 + 2 * (8 - (4 + 3 + 2 + 1) / count))
    assert row["baseline_effective_bins"] <= 5 < row["effective_bins"]
    assert "baseline_srcc" in mpd_here(*command).stdout
    assert len(simulated.asked) == paid
