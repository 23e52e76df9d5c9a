"""`ask`: a question about one image."""

import re
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import pandas as pd

from mpd.assessors.agentic.agent import Inquiry
from mpd.assessors.agentic.findings import Query
from mpd.assessors.agentic.tools import Library, Toolbox
from mpd.assessors.reasoning.calls import Caller
from mpd.assessors.reasoning.named_model import name_model
from mpd.dataset.store import PathLike
from mpd.errors import MPDError, UnavailableError
from mpd.io.images.reader import Image, read_image
from mpd.models.devices import pick_device
from mpd.result import Failure, Result


def ask(
    image: PathLike,
    question: str,
    *,
    model: PathLike,
    reference: PathLike | None = None,
    choices: Sequence[str] = (),
    tools: str | None = None,
    device: str | None = None,
) -> Result:
    """Answer a question about an image's quality: a model plans, gathers evidence and sums it up.

    Parameters
    ----------
    image : path
        The image file.
    question : str
        The question, in English.
    model : str or path
        A name on the hub, a folder, `NAME@one-tile`, `NAME@http://host:port/v1` or `lmms-eval:WRAPPER:NAME`.
    reference : path, optional
        The undistorted image.
    choices : sequence of str
        The answers to choose from. They may also end the question, as in `Blurred? A. Yes B. No`.
    tools : {"default", "predictors"}, optional
        The tools that the agent may run; `predictors` has `mpd-fr2` and `mpd-nr2`. By default those that
        the model was trained with, or else `default`.
    device : str, optional
        `cpu`, `cuda`, `cuda:1` or `mps`. By default a GPU if there is one.

    Returns
    -------
    Result
        One row: the `answer`, its letter as `choice`, the `reasoning`, the `score` on 1–5 if a tool was
        run, the `trace` with one entry per plan, and how many `calls` were made and how many `reused`. If
        the model's replies stay unreadable, there is no answer but a failure.

    References
    ----------
    .. [1] Zhu et al., "AgenticIQA: An Agentic Framework for Adaptive and Interpretable Image Quality
       Assessment", 2025.

    Examples
    --------
    >>> mpd.ask("photos/cat.png", "Is it blurred?", model="agent", choices=["Yes", "No"])  # doctest: +SKIP
    """
    question, choices = (question, choices) if choices else split_choices(question)
    query = Query(_checked(question), _images(image, reference), _checked_choices(choices))
    named, device = name_model(str(model)), pick_device(device)
    _ = named.identity  # a model that does not exist is wrong usage, and not a failed answer
    inquiry = Inquiry(Caller(named, device), Toolbox(Library.of(str(model), tools), device), query)
    row: dict[str, Any] = {"image": str(image), "question": question}
    row |= dict.fromkeys(("answer", "choice", "reasoning", "score"))
    failures = []
    try:
        inquiry.investigate()
        row |= inquiry.answer().model_dump()
        if query.choices:
            row["choice"] = ascii_uppercase[query.choices.index(row["answer"])]
        if inquiry.rounds[-1].evidence.tool_scores():
            row["score"] = inquiry.score()
    except UnavailableError:
        raise
    except MPDError as error:
        failures.append(Failure(str(image), str(error)))
    counts = inquiry.caller.counts
    row |= {
        "trace": [each.record() for each in inquiry.rounds],
        "calls": counts.made,
        "reused": counts.reused,
    }
    return Result(pd.DataFrame([row]), done=int(not failures), failures=failures)


def split_choices(text: str) -> tuple[str, list[str]]:
    """A question, and the options lettered from A on with which it ends."""
    question, *parts = re.split(r"\s\(?([A-Z])[.)]\s", text)
    if len(parts) < 4 or not ascii_uppercase.startswith("".join(parts[::2])):
        return text, []
    return question.strip(), [part.strip(" \n,;") for part in parts[1::2]]


def _checked(question: str) -> str:
    if not question.strip():
        raise MPDError('The question is empty. Try "What is wrong with this image?"')
    return question


def _checked_choices(choices: Sequence[str]) -> tuple[str, ...]:
    distinct = {choice.strip().casefold() for choice in choices} - {""}
    if choices and (isinstance(choices, str) or not 2 <= len(distinct) == len(choices) <= 26):
        raise MPDError("Give from 2 to 26 choices, all different and none empty.")
    return tuple(choices)


def _images(image: PathLike, reference: PathLike | None) -> tuple[Image, ...]:
    images = tuple(read_image(path) for path in (image, reference) if path is not None)
    if images[0].shape != images[-1].shape:
        first, second = (f"{each.shape[1]}×{each.shape[0]}" for each in images)
        raise MPDError(f"{image} is {first} but {reference} is {second}. Give a reference of the same size.")
    return images
