"""The course of a training: its steps, its history, its best epoch and its checkpoint.

The checkpoints of transformers' trainer would not do. They are not written whole, and after the first epoch
a resumed run would meet its images in another order.
"""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
from transformers import TrainerCallback

from mpd.assessors.hawkeye.settings import Settings
from mpd.assessors.loop import load_trained, pace, trained_state
from mpd.assessors.run import Run
from mpd.errors import MPDError
from mpd.io.atomic import atomic_file
from mpd.progress import Advance, log, progress

_SECONDS_BETWEEN_SAVES = 60.0
_WORK_PER_SAVING = 20  # a large model saves less often, so that saving stays a small share of the time
_STEPS_WITHOUT_REWARD = 5
_RECORDED = ("loss", "reward", "kl", "perception_kl")


@dataclass
class _State:
    """How far a training has come."""

    step: int = 0
    recent: list[dict[str, float]] = field(default_factory=list)
    history: list[dict[str, float]] = field(default_factory=list)


class Course(TrainerCallback):
    """The steps, epochs and checkpoints of one training.

    Every process follows it, and the first alone writes.
    """

    def __init__(self, run: Run[Settings]) -> None:
        self._run, self._file, self._state = run, run.scratch / "state.pt", _State()
        self._per_epoch = math.ceil(len(run.fitting) / run.settings.batch_size)
        self._total = run.settings.epochs * self._per_epoch
        self._advance: Advance
        self._stored: dict[str, Any] = {}
        if self._file.exists():
            self._stored = torch.load(self._file, map_location="cpu", weights_only=True, mmap=True)
            self._state = _State(**self._stored["state"])

    def positions(self) -> list[int]:
        """The images of the steps that remain. An epoch fills its last step up with its first images."""
        settings, size = self._run.settings, len(self._run.fitting)
        orders = (np.random.default_rng([settings.seed, e]).permutation(size) for e in range(settings.epochs))
        filled = np.concatenate([np.resize(order, self._per_epoch * settings.batch_size) for order in orders])
        return filled[self._state.step * settings.batch_size :].tolist()

    @property
    def finished(self) -> bool:
        return self._state.step == self._total

    def follow(self, trainer: Any, judge: Callable[[], float]) -> None:
        """Take the steps that remain. `judge` says how good the network is; higher is better."""
        self._network, self._judge, self._rank = trainer.model, judge, trainer.args.process_index
        trained = [parameter for parameter in self._network.parameters() if parameter.requires_grad]
        rate, first = self._run.settings.learning_rate, self._state.step
        self._optimiser = trainer.optimizer = torch.optim.AdamW(trained, rate, weight_decay=0)
        if self._stored:
            log.info("train: going on from step %d", first)
            load_trained(self._network, self._stored["network"])
            self._optimiser.load_state_dict(self._stored["optimiser"])
            self._stored = {}
        if self.finished:
            return
        trainer.lr_scheduler = torch.optim.lr_scheduler.LambdaLR(
            self._optimiser, lambda step: pace(first + step, self._total)
        )
        trainer.add_callback(self)
        self._next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
        with progress("train", self._total - first, "steps") as self._advance:
            trainer.train()

    def keep_best(self) -> dict[str, Any]:
        """Put the network back to its best epoch, and return the `history` and the `best_epoch`."""
        load_trained(self._network, torch.load(self._best_file(), map_location="cpu", weights_only=True))
        return {"history": self._state.history, "best_epoch": self._best_epoch()}

    def on_step_begin(self, *_: Any, **__: Any) -> None:
        """Seeded anew, so that a resumed run samples the very same replies."""
        key = [self._run.settings.seed, self._state.step, self._rank, 1]
        torch.manual_seed(np.random.default_rng(key).integers(2**62))

    def on_log(self, *_: Any, logs: dict[str, float], **__: Any) -> None:
        if "loss" not in logs:  # the summary after the last step
            return
        if not math.isfinite(logs["loss"] + logs["grad_norm"]):
            raise MPDError("The loss is no longer finite. Train anew with a lower --learning-rate.")
        self._state.recent.append({name: logs[name] for name in _RECORDED if name in logs})
        self._state.step += 1
        self._require_reward()
        if ends_epoch := self._state.step % self._per_epoch == 0:
            self._end_epoch()
        if self._rank == 0 and (ends_epoch or time.monotonic() > self._next_save):
            self._save()
        self._advance(1)

    def _require_reward(self) -> None:
        count = min(_STEPS_WITHOUT_REWARD, self._per_epoch)
        last = self._state.recent[-count:]
        if len(last) == count and not any(step["reward"] for step in last):
            raise MPDError(
                f"No reply of {count} steps in a row earned a reward, so there is nothing to reinforce. "
                "Teach the model to rate with `mpd train reason`, and give that folder as --model. "
                "If it earned rewards at first, lower --learning-rate."
            )

    def _end_epoch(self) -> None:
        steps, history = self._state.recent, self._state.history
        means = {name: fmean(step[name] for step in steps) for name in steps[0]}
        self._network.eval()
        history.append({"epoch": len(history) + 1, **means, "selection": self._judge()})
        self._network.train()
        self._state.recent = []
        log.info("epoch %(epoch)d: reward %(reward).3f, selection %(selection).3f", history[-1])
        if self._rank == 0 and self._best_epoch() == len(history):
            with atomic_file(self._best_file()) as file:
                torch.save(trained_state(self._network), file)

    def _save(self) -> None:
        began = time.monotonic()
        content = {"network": trained_state(self._network), "optimiser": self._optimiser.state_dict()}
        with atomic_file(self._file) as file:
            torch.save(content | {"state": asdict(self._state)}, file)
        if self._state.history:
            for beaten in set(self._run.scratch.glob("epoch-*.pt")) - {self._best_file()}:
                beaten.unlink()
        now = time.monotonic()
        self._next_save = now + max(_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVING * (now - began))

    def _best_epoch(self) -> int:
        return int(max(reversed(self._state.history), key=lambda entry: entry["selection"])["epoch"])

    def _best_file(self) -> Path:
        return self._run.scratch / f"epoch-{self._best_epoch()}.pt"
