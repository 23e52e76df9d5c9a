"""The double check: each image gets a degraded copy that a model, or else a person, can tell from it."""

from collections.abc import Sequence

import numpy as np

from mpd.assessors.examples import Examples
from mpd.assessors.hawkeye.degradations import degradations_for, degrade
from mpd.assessors.hawkeye.review import Review
from mpd.assessors.reasoning.calls import Caller, UnreadableError, required
from mpd.assessors.reasoning.rating import DIFFER
from mpd.errors import MPDError
from mpd.models.vlm.base import Prompt
from mpd.models.vlm.replies import read_yes_no
from mpd.progress import log, progress

_IMAGES_AT_ONCE = 32
_MAX_TOKENS = 16


def choose_degradations(
    examples: Examples, checker: Caller | None, review: Review | None
) -> list[str | None]:
    """One for each image, or None where none shows. Without a `checker`, the first that is drawn."""
    orders = [degradations_for(image_hash) for image_hash in examples.rows["distorted_hash"]]
    if checker is None:
        return [order[0] for order in orders]
    chosen: list[str | None] = []
    with progress("double check", len(orders), "images") as advance:
        for start in range(0, len(orders), _IMAGES_AT_ONCE):
            part = dict(enumerate(orders[start : start + _IMAGES_AT_ONCE], start))
            chosen += _check(examples, part, checker, review)
            advance(len(part))
    if review is not None:
        review.require_answers()
    if not any(chosen):
        raise MPDError(
            f"{checker.model.text} sees no difference between any image and its degraded copies. "
            "Name a better model as --checker, or use --double-check off."
        )
    if lacking := chosen.count(None):
        log.warning("No degradation shows in %s images, which train without a degraded copy.", f"{lacking:,}")
    return chosen


def _check(
    examples: Examples, orders: dict[int, list[str]], checker: Caller, review: Review | None
) -> list[str | None]:
    hashes, images = examples.rows["distorted_hash"], {at: examples.distorted(at) for at in orders}
    chosen: dict[int, str | None] = dict.fromkeys(orders)
    untried = {at: list(order) for at, order in orders.items()}
    while untried:
        tried = {at: order.pop(0) for at, order in untried.items()}
        prompts = [Prompt(DIFFER, [images[at], degrade(images[at], hashes[at], tried[at])]) for at in tried]
        for at, prompt, seen in zip(tried, prompts, _sees_difference(checker, prompts), strict=True):
            differs: bool | None = seen and not np.array_equal(prompt.images[0], prompt.images[1])
            if not seen and review is not None:
                differs = review.verdict(f"{hashes[at]}-{tried[at]}", prompt.images)
            if differs:
                chosen[at] = tried[at]
            if differs is not False or not untried[at]:
                del untried[at]
    return list(chosen.values())


def _sees_difference(checker: Caller, prompts: Sequence[Prompt]) -> list[bool]:
    """A reply that stays unreadable has not told the two apart. A call that fails ends the check."""
    replies = checker.read(prompts, _yes_or_no, max_tokens=_MAX_TOKENS)
    if any(isinstance(reply, UnreadableError) for reply in replies):
        checker.warn_once(
            "%s answers some checks with neither yes nor no, which counts as no.", checker.model.text
        )
    return [not isinstance(reply, UnreadableError) and required(reply) for reply in replies]


def _yes_or_no(reply: str) -> bool:
    if (said := read_yes_no(reply)) is None:
        raise ValueError("it needs yes or no")
    return said
