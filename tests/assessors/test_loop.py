import pytest
import torch
from torch import nn

from mpd.assessors import loop
from mpd.errors import MPDError

X = torch.linspace(-1, 1, 20)[:, None]


def trained(path, *, stop_at=None, scores=None, epochs=6, rate=0.1):
    """Fits y = 3x through dropout, beside a frozen layer."""
    torch.manual_seed(1)
    network = nn.Sequential(
        nn.Linear(1, 1).requires_grad_(False), nn.Linear(1, 8), nn.Dropout(0.1), nn.Linear(8, 1)
    )
    steps, weights = [], []

    def loss(positions):
        if len(steps) == stop_at:
            raise KeyboardInterrupt
        steps.append(positions.tolist())
        return (network(X[positions]) - 3 * X[positions]).square().mean()

    def judge():
        weights.append(network[3].weight.clone())
        return scores.pop(0) if scores else -float((network(X) - 3 * X).square().mean())

    schedule = loop.Schedule(epochs=epochs, batch_size=8, learning_rate=rate, seed=1)
    course = loop.fit(network, schedule, size=20, loss=loss, judge=judge, checkpoint=path)
    return network, course, steps, weights


def test_each_epoch_shows_each_example_once_and_the_loss_falls(tmp_path):
    _, course, steps, _ = trained(tmp_path / "state", epochs=20)
    assert sorted(steps[0] + steps[1] + steps[2]) == list(range(20)) and steps[:3] != steps[3:6]
    assert course["history"][-1]["loss"] < course["history"][0]["loss"] / 5


@pytest.mark.parametrize("stop_at", [1, 6, 10])
def test_a_resumed_run_ends_with_the_weights_of_an_undisturbed_one(tmp_path, monkeypatch, stop_at):
    monkeypatch.setattr(loop, "_SECONDS_BETWEEN_SAVES", -1)
    whole, course, steps, _ = trained(tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        trained(tmp_path / "cut", stop_at=stop_at)
    resumed, resumed_course, rest, _ = trained(tmp_path / "cut")
    assert rest == steps[stop_at:] and resumed_course == course
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_the_best_epoch_is_kept_and_frozen_weights_are_not_stored(tmp_path):
    network, course, _, weights = trained(tmp_path / "state", scores=[0.1, 0.9, 0.5], epochs=3)
    assert course["best_epoch"] == 2 and torch.equal(network[3].weight, weights[1])
    assert set(loop.trained_state(network)) == {"1.weight", "1.bias", "3.weight", "3.bias"}


def test_the_rate_warms_up_and_follows_a_cosine():
    assert [loop.pace(step, 100) for step in (0, 50, 100)] == pytest.approx([0.2, 0.5, 0])


def test_a_loss_that_explodes_and_weights_that_are_missing_are_errors(tmp_path):
    with pytest.raises(MPDError, match="no longer finite"):
        trained(tmp_path / "state", rate=1e30)
    with pytest.raises(MPDError, match="bias"):
        loop.load_trained(nn.Linear(1, 1), {"weight": torch.ones(1, 1)})
