import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats
from skimage.measure import blur_effect

from mpd.reports import checks
from mpd.reports.charts import Axis, Plot
from mpd.reports.features import features
from tests.synthetic import picture


def test_subjects_are_correlated_on_the_pairs_that_both_scored():
    """By 1 - 6 Σd² / (n³ - n): a and b differ by Σd² = 4 over five, b and c by 16 over four."""
    table = pd.DataFrame({"a": [1, 2, 3, 4, 5], "b": [2, 1, 4, 3, 5], "c": [9, 8, 7, 6, np.nan]})
    matrix = checks.srcc_matrix(table)
    assert matrix.to_numpy() == pytest.approx(np.array([[1, 0.8, -1], [0.8, 1, -0.6], [-1, -0.6, 1]]))
    assert checks.mean_agreement(matrix) == pytest.approx(-0.8 / 3)


def test_agreement_joins_by_label_and_agrees_with_scipy_under_ties():
    first, second = np.random.default_rng(0).integers(4, size=(2, 30))
    found = checks.agreement(pd.Series(first), pd.Series(second)[:4:-1])
    assert found == (25, pytest.approx(stats.spearmanr(first[5:], second[5:]).statistic))
    assert np.isnan(checks.agreement(pd.Series([1, 2]), pd.Series([1, 2])).srcc)


def test_cells_are_means_and_only_published_ones_are_calibrated():
    pairs = pd.DataFrame({"corruption": list("aaabc"), "level": [1, 1, 2, 1, 1], "mos": [3, 5, 2, 3, 1]})
    cells = checks.cell_means(pairs, "mos")
    assert cells.to_dict() == {("a", 1): 4, ("a", 2): 2, ("b", 1): 3, ("c", 1): 1}
    published = {("a", 1): 3.5, ("a", 2): 3.0, ("b", 1): 2.5, ("z", 1): 1.0}
    assert checks.calibration(cells, published) == (3, pytest.approx(0.5))


def test_split_half_reliability_by_hand():
    """The halves correlate by 0.8, and Spearman–Brown makes that 1.6 / 1.8."""
    first, second = [1, 2, 3, 4, 5], [2, 1, 4, 3, 5]
    assert checks.subject_reliability(pd.DataFrame({"a": first, "b": second})) == pytest.approx(8 / 9)
    assert np.isnan(checks.subject_reliability(pd.DataFrame({"a": first})))
    references, cells = pd.Series(list("xxxxxyyyyy")), pd.Series([*range(5), *range(5)])
    found = checks.reference_reliability(pd.Series(first + second), references=references, cells=cells)
    assert found == pytest.approx(8 / 9)


def test_many_subjects_reach_the_reliability_of_theory():
    """With noise of variance 12 on a signal of variance 1, the mean of twelve is half signal."""
    rng = np.random.default_rng(0)
    scores = pd.DataFrame(rng.normal(size=(3000, 1)) + rng.normal(0, 12**0.5, (3000, 12)))
    assert checks.subject_reliability(scores) == pytest.approx(0.5, abs=0.04)


def test_rank_gaps_by_hand():
    gaps = checks.rank_gaps(pd.Series([1, 2, 3, 4]), pd.Series([9, 8, 7, 6]), groups=pd.Series(list("aabb")))
    assert gaps.to_dict("list") == {"first": [25, 75], "second": [75, 25], "gap": [-50, 50]}


def test_features_of_plain_images_by_hand():
    halves = np.zeros((40, 40, 3), np.uint8)
    halves[:, 20:] = 200
    found = features(halves)
    assert [found[name] for name in ("Luminance", "Contrast", "Chrominance")] == pytest.approx([100, 100, 0])
    assert found["Spatial information"] == pytest.approx(800 * (0.05 * 0.95) ** 0.5)  # 2 columns of 40
    assert found["Blur"] == pytest.approx(1 / 9)  # the step is spread over nine pixels
    red = features(np.full((40, 40, 3), (200, 0, 0), np.uint8))
    assert red["Chrominance"] == pytest.approx(0.3 * np.hypot(200, 100))


def test_blur_ranks_images_as_scikit_image_does():
    images = [ndimage.gaussian_filter(picture(0, 96, 96), (sigma, sigma, 0)) for sigma in (2, 0, 4, 1)]
    ours, theirs = zip(*((features(i)["Blur"], blur_effect(i, channel_axis=2)) for i in images), strict=True)
    assert list(np.argsort(ours)) == list(np.argsort(theirs)) == [1, 3, 0, 2]


@given(st.lists(st.floats(-1e12, 1e12).map(lambda x: round(x, 9)) | st.sampled_from([np.nan, np.inf])))
def test_any_scores_get_an_axis_with_distinct_ticks_inside_it(values):
    places, labels = zip(*Axis.around(values, 0, 100).ticks(), strict=True)
    assert 2 <= len(set(labels)) == len(labels) <= 6 and all(0 <= place <= 100 for place in places)


def test_close_scores_get_distinct_ticks():
    labels = [label for _, label in Axis.around([0.999991, 0.999999], 0, 100).ticks()]
    assert labels == ["0.999992", "0.999994", "0.999996", "0.999998"]


def test_dots_lie_where_the_axes_say_and_infinite_ones_are_not_drawn():
    plot = Plot([0, 1], [0, 1])
    plot.x, plot.y = Axis(0, 10, 0, 100), Axis(0, 5, 50, 0)
    assert plot.dots([1, np.inf, 10], [1, 2, 5]) == "M10 40h0M100 0h0"
