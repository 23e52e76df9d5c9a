import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from mpd.benchmarks.correlation import correlate, rank_metrics, srcc_difference
from mpd.errors import MPDError

tied_pairs = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=6, max_size=40).map(np.array)


def clustered(rng, *, references, copies, rho, columns=2):
    """Normal columns of correlation `rho`, half of whose variance is shared within a reference."""
    mix = np.linalg.cholesky(np.full((columns, columns), rho) + (1 - rho) * np.eye(columns))
    values = rng.normal(size=(references, 1, columns)) + rng.normal(size=(references, copies, columns))
    return *(values.reshape(-1, columns) @ mix.T).T, np.repeat(np.arange(references), copies)


def test_a_hand_calculation():
    found = correlate([1, 2, 3, 4, 5], [1, 3, 2, 5, 4])
    assert (found.n, found.srcc, found.krcc, found.plcc) == pytest.approx((5, 0.8, 0.6, 0.8))
    assert np.isnan(found.plcc_fitted)
    assert found.reason == "a fitted PLCC needs at least 6 pairs"


@given(tied_pairs)
def test_agrees_with_scipy_under_ties(pairs):
    x, y = pairs.T
    assume(np.ptp(x) and np.ptp(y))
    found = correlate(x, y, resamples=50)
    expected = stats.spearmanr(x, y)[0], stats.kendalltau(x, y)[0], stats.pearsonr(x, y)[0]
    assert (found.srcc, found.krcc, found.plcc) == pytest.approx(expected, abs=1e-12)
    assert abs(found.plcc) <= abs(found.plcc_fitted) <= 1
    assert -1 <= found.srcc_low <= found.srcc <= found.srcc_high <= 1


def test_a_metric_that_runs_the_wrong_way_shows_a_minus_everywhere():
    x, y, groups = clustered(np.random.default_rng(0), references=10, copies=5, rho=0.8)
    right, wrong = correlate(x, y, groups=groups), correlate(-x, y, groups=groups)
    mirrored = (-right.srcc, -right.krcc, -right.plcc, -right.plcc_fitted, -right.srcc_high)
    assert (wrong.srcc, wrong.krcc, wrong.plcc, wrong.plcc_fitted, wrong.srcc_low) == pytest.approx(
        mirrored, abs=1e-4
    )


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_scores_changes_nothing(scale):
    assert correlate(np.array([1, 2, 3, 4, 5]) * scale, [1, 3, 2, 5, 4]).plcc == pytest.approx(0.8)


def test_the_order_of_the_rows_changes_no_interval():
    rng = np.random.default_rng(0)
    x, y, groups = clustered(rng, references=10, copies=5, rho=0.8)
    order = rng.permutation(50)
    assert correlate(x[order], y[order], groups=groups[order]).srcc_low == pytest.approx(
        correlate(x, y, groups=groups).srcc_low, abs=1e-12
    )


def test_infinite_scores_keep_their_rank_and_missing_ones_are_left_out():
    found = correlate([-np.inf, 1, 2, 3, np.inf, None, 7], pd.array([0, 2, 4, 6, 9, 1, None], "Float64"))
    assert (found.n, found.srcc, found.krcc, found.plcc) == pytest.approx((5, 1, 1, 1))


@pytest.mark.parametrize(
    ("x", "y", "reason"),
    [
        ([], [], "there are fewer than 3 pairs"),
        ([1, 2], [1, 2], "there are fewer than 3 pairs"),
        ([np.inf] * 3, [1, 2, 3], "the scores are constant"),
        ([1, 2, 3], [2, 2, 2], "the truth is constant"),
    ],
)
def test_a_missing_value_has_its_reason(x, y, reason):
    found = correlate(x, y)
    assert np.isnan([found.srcc, found.krcc, found.plcc, found.srcc_low]).all()
    assert (found.n, found.reason) == (len(x), reason)


def test_one_reference_gives_no_interval():
    found = correlate(range(8), [1, 0, 2, 3, 4, 5, 6, 7], groups=["a"] * 8)
    assert np.isnan(found.srcc_low)
    assert found.reason == "an interval needs at least 2 references"


@pytest.mark.parametrize(
    ("x", "groups", "message"),
    [([1, 2], None, "2 scores but 3"), (["a", "b", "c"], None, "numbers"), ([1, 2, 3], [1], "1 groups")],
)
def test_unusable_arrays_are_refused(x, groups, message):
    with pytest.raises(MPDError, match=message):
        correlate(x, [1, 2, 3], groups=groups)


def test_a_paired_interval_covers_no_difference_between_equally_good_metrics(without_fitting):
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        first, second, truth, groups = clustered(rng, references=20, copies=5, rho=0.7, columns=3)
        gap = srcc_difference(first, second, truth, groups=groups, resamples=200)
        covered.append(gap.low <= 0 <= gap.high)
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize(("references", "rho"), [(10, 0.7), (40, 0.9)])
def test_intervals_cover_the_truth_when_pairs_are_correlated(references, rho, without_fitting):
    true_srcc = 6 / np.pi * np.arcsin(rho / 2)
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        x, y, groups = clustered(rng, references=references, copies=8, rho=rho)
        found = correlate(x, y, groups=groups)
        covered.append(found.srcc_low <= true_srcc <= found.srcc_high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_ranking_tells_a_near_copy_of_the_leader_from_a_poor_metric():
    rng = np.random.default_rng(1)
    good, truth, groups = clustered(rng, references=30, copies=10, rho=0.9)
    scores = {
        "flat": np.zeros(300),
        "poor": good + 3 * rng.normal(size=300),
        "good": good,
        "twin": good + 0.01 * rng.normal(size=300),
    }
    ranking = rank_metrics(scores, truth, groups=groups)
    assert list(ranking)[2:] == ["poor", "flat"]
    assert [ranking[name][1] for name in scores] == [None, False, True, True]
    assert ranking["poor"][0] == correlate(scores["poor"], truth, groups=groups)


def test_a_difference_is_taken_on_the_pairs_that_both_metrics_scored():
    gap = srcc_difference([1, 2, 3, 4, 5, 0], [1, 3, 2, 5, 4, np.nan], [1, 2, 3, 4, 5, 6])
    assert (gap.n, gap.value) == pytest.approx((5, 1 - 0.8))
