import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpd.reports.bjontegaard import Curve, bd_rate

ANCHOR = Curve([0.25, 0.5, 1, 2], [3.1, 3.9, 4.3, 4.6])


def test_straight_lines_by_hand():
    """Over the shared qualities 2 to 3, log2 of the rate is q - 1 and 2q - 4: a mean gap of -1/2."""
    found = bd_rate(Curve([1, 2, 4], [1, 2, 3]), Curve([1, 4, 16], [2, 3, 4]))
    assert found.percent == pytest.approx(100 * (2**-0.5 - 1))
    assert found.notes == ("The curves share only 33% of their range of quality.",)


def test_bent_curves_agree_with_the_bjontegaard_package():
    """The figure is `bjontegaard.bd_rate(..., method="pchip")` of version 1.3.0."""
    found = bd_rate(ANCHOR, Curve([0.12, 0.33, 0.71, 1.9], [3.3, 3.8, 4.35, 4.7]))
    assert found.percent == pytest.approx(-34.394616, abs=1e-6) and not found.notes


@given(st.floats(0.1, 10), st.permutations(range(4)))
def test_scaled_rates_give_that_scale_in_any_order_and_its_inverse_when_swapped(scale, order):
    other = Curve(scale * np.array(ANCHOR.rates)[order], np.array(ANCHOR.qualities)[order])
    assert bd_rate(ANCHOR, other).percent == pytest.approx(100 * (scale - 1), abs=1e-9)
    assert bd_rate(other, ANCHOR).percent == pytest.approx(100 * (1 / scale - 1), abs=1e-9)


def test_a_setting_that_costs_more_and_is_no_better_is_left_out_and_named():
    found = bd_rate(ANCHOR, Curve([0.125, 0.25, 0.3, 0.5, 1], [3.1, 3.9, 3.5, 4.3, 4.6]))
    assert found.percent == pytest.approx(-50) and "Left out 1 of the settings" in found.notes[0]


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (Curve([1], [4]), "needs two settings"),
        (Curve([1, 2], [4, 4]), "needs two settings"),
        (Curve([1, 2], [4.6, 4.9]), "share no range"),
    ],
)
def test_nothing_is_extrapolated(other, reason):
    found = bd_rate(ANCHOR, other)
    assert np.isnan(found.percent) and reason in found.notes[-1]
