"""The rewards and the added terms, against figures worked out by hand."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mpd
from mpd.assessors.hawkeye.perception import added_loss
from mpd.assessors.hawkeye.rewards import group_weight, reward
from mpd.assessors.hawkeye.settings import Settings

PAPER = Settings(model="m")
OFF = {"model": "m", "perception": 0, "entropy": 0, "degraded_entropy": 0}


def replies(*scores):
    return [f"<think>Soft edges.</think><answer>{score}</answer>" for score in scores]


@pytest.mark.parametrize(
    ("reply", "accuracy", "form"),
    [
        ("<think>Sharp.</think><answer>3</answer>", 1, 1),
        ("<think>Two\nlines.</think>\n<answer> 3.3 </answer>\n", 0.367879, 1),
        ("<think>Dark.</think><answer>2.4</answer>", 0.135335, 1),
        ("<answer>3</answer>", 1, 0),
        ("Well. <think>a</think><answer>3</answer>", 1, 0),
        ("<think>a</think><answer>3</answer> Done.", 1, 0),
        ("<think>a</think><think>b</think><answer>3</answer>", 1, 0),
        ("<think>a</think><answer>3</answer><answer>4</answer>", 0, 0),
        ("<think>a</think><answer>good</answer>", 0, 0),
        ("<think>a</think><answer>7</answer>", 0, 0),
        ("<think>It is cut sho", 0, 0),
    ],
)
def test_each_reward_and_its_switch(reply, accuracy, form):
    assert reward(reply, 3, PAPER) == pytest.approx(accuracy + form, abs=1e-6)
    assert reward(reply, 3, Settings(model="m", format_reward=False)) == pytest.approx(accuracy, abs=1e-6)
    assert reward(reply, 3, Settings(model="m", accuracy_reward=False)) == form


@pytest.mark.parametrize(
    ("group", "weight"),
    [
        (replies(2, 4), 0.951229),  # variance 1 of at most 4: exp(−0.05)
        (replies(1, 5, 1, 5), 0.818731),  # exp(−0.2)
        (replies(2, 4, "?", "?"), 0.951229),  # unreadable replies stay out of the variance
        (replies(2, "?"), 1),
        (replies(2, 2, 2), 0),
        (replies("?", "?"), 0),
    ],
)
def test_the_weight_of_a_group(group, weight):
    assert group_weight(group, 2, PAPER) == pytest.approx(weight, abs=1e-6)
    assert group_weight(group, 2, Settings(model="m", uncertainty=0)) == bool(weight)


@given(st.lists(st.integers(100, 500), min_size=2, max_size=8, unique=True))
def test_a_weight_lies_between_that_of_the_widest_group_and_one(hundredths):
    assert math.exp(-0.2) <= group_weight(replies(*(n / 100 for n in hundredths)), 1, PAPER) < 1


def terms(paired, **weights):
    """The mean log-probabilities of the two replies are −2 and −4, and on the copies −3 and −7."""
    original = torch.tensor([[-1.0, -3.0], [-4.0, -99.0]], requires_grad=True)
    degraded = torch.tensor([[-2.0, -4.0], [-7.0, -50.0]], requires_grad=True)
    mask = torch.tensor([[1, 1], [1, 0]])
    loss = added_loss(original, degraded, mask, torch.tensor(paired), Settings(**OFF | weights))
    return loss.item(), *torch.autograd.grad(loss, [original, degraded])


@pytest.mark.parametrize(
    ("term", "value", "on_original", "on_degraded"),
    [("perception", -2, -1, 1), ("entropy", 3, -1, 0), ("degraded_entropy", 5, 0, -1)],
)
def test_each_added_term_and_its_gradient(term, value, on_original, on_degraded):
    """A negative gradient makes the reply likelier."""
    loss, original, degraded = terms([1, 1], **{term: 0.5})
    shares = torch.tensor([[1 / 4, 1 / 4], [1 / 2, 0]])
    assert loss == 0.5 * value
    assert original.equal(0.5 * on_original * shares) and degraded.equal(0.5 * on_degraded * shares)


def test_an_image_without_a_copy_keeps_only_its_own_entropy():
    loss, original, degraded = terms([1, 0], perception=100, entropy=10, degraded_entropy=1)
    assert loss == -100 * 1 / 2 + 10 * 3 + 3 / 2
    assert original[1].tolist() == [-5, 0] and not degraded[1].any()


def test_one_reward_must_stay_on():
    with pytest.raises(mpd.MPDError, match="nothing to learn"):
        Settings(model="m", accuracy_reward=False, format_reward=False)
