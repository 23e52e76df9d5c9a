"""`mpd train reason`: the supervised warm start of a model that reasons and then scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mpd.assessors.examples import Examples
from mpd.assessors.loop import Schedule, fit
from mpd.assessors.reasoning import lessons
from mpd.assessors.reasoning.calls import required
from mpd.assessors.reasoning.named_model import name_model, save_checkpoint
from mpd.assessors.reasoning.rating import MAX_TOKENS, RATE, score_of, to_five
from mpd.assessors.reasoning.settings import Settings
from mpd.assessors.reasoning.student import Student, adapters, unfreeze_all_but_vision
from mpd.assessors.run import Run
from mpd.errors import import_extra
from mpd.models.vlm.base import Prompt
from mpd.models.vlm.local import LocalModel


def train(run: Run[Settings]) -> dict[str, Any]:
    settings, named, fitting = run.settings, name_model(run.settings.model), run.fitting
    peft = import_extra("peft", "train") if settings.lora_rank else None
    model = named.load_for_training(run.device)
    unfreeze_all_but_vision(model.network)
    torch.manual_seed(settings.seed)
    adapted = peft and peft.get_peft_model(model.network, adapters(model.network, settings.lora_rank))

    def loss(positions: np.ndarray) -> Tensor:
        """A position past the images stands for a comparison, which is drawn anew each time."""
        rng = np.random.default_rng(torch.initial_seed())
        return Student(model).loss(
            [
                lessons.rating(fitting, at) if at < len(fitting) else lessons.comparison(fitting, rng)
                for at in positions
            ]
        )

    course = fit(
        model.network,
        Schedule.of(settings),
        size=round(len(fitting) * (1 + settings.comparisons)),
        loss=loss,
        judge=lambda: run.selection.srcc(greedy_scores(model, run.selection, range(len(run.selection)))),
        checkpoint=run.scratch / "state.pt",
    )
    if adapted:
        adapted.merge_and_unload()
    save_checkpoint(model, run.folder)
    return course | {"start": {"model": named.text, **named.identity}}


def greedy_scores(model: LocalModel, examples: Examples, positions: Sequence[int]) -> list[float]:
    """On 1–5. An unreadable reply counts as the middle of the scale, so that it is not simply left out."""
    scores = []
    for start in range(0, len(positions), model.batch_size):
        prompts = [
            Prompt(RATE, [examples.distorted(at)]) for at in positions[start : start + model.batch_size]
        ]
        replies = model.generate(prompts, max_tokens=MAX_TOKENS)
        scores += [score_of(required(reply)) or to_five(0.5) for reply in replies]
    return scores
