"""Reason, then score: the prompts about quality, and the reading of their replies. Scores are on 1–5."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpd.assessors.reasoning.calls import Caller, multiple_choice
from mpd.io.images.reader import Image
from mpd.models.vlm.base import Prompt
from mpd.models.vlm.replies import answer_start

WORDING = 3  # raise it with any change to a prompt or its reading, so that cached scores are made again
LOWEST, HIGHEST = 1.0, 5.0
MAX_TOKENS = 384

RATE = (
    "Rate the quality of this image from 1 (bad) to 5 (excellent), with up to two decimals. "
    "Reason briefly inside <think></think>, then give the number alone inside <answer></answer>."
)
SCORES = tuple(tenths / 10 for tenths in range(10, 51))
FORM = {
    "type": "object",
    "properties": {
        "reasoning": {"type": "string", "maxLength": 300},
        "score": {"type": "number", "enum": list(SCORES)},
    },
    "required": ["reasoning", "score"],
    "additionalProperties": False,
}
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_BARE = re.compile(rf"(?i)(?:(?:quality|rating|score|answer): ?)?({_NUMBER})(?: ?(?:/|out of|of) ?5)?\.?")
SIDES = ("The first image", "The second image")
COMPARE = multiple_choice("Which of these two images has the better quality?", SIDES)
DIFFER = "Do these two images differ visibly in quality? Answer with yes or no only."


@dataclass(frozen=True)
class Rating:
    """A model's quality score for one image, with its reasoning.

    `reasoning` is empty if the model gave none.
    """

    score: float
    reasoning: str

    def reply(self) -> str:
        """As a model should write it."""
        return f"<think>{self.reasoning}</think><answer>{self.score:.1f}</answer>"


def read_rating(reply: str) -> Rating:
    """Raises ValueError unless the reply, after its reasoning, has one answer that is a number on 1–5.

    That stands in <answer></answer>, or alone, or as the `score` of `FORM`.
    """
    start = 0 if reply.startswith("{") else answer_start(reply)
    thought, rest = reply[:start], reply[start:]
    answers, said = _answers(rest.strip())
    if len(answers) != 1 or not re.fullmatch(_NUMBER, answers[0]):
        raise ValueError("it needs one number inside <answer></answer>")
    if not LOWEST <= float(answers[0]) <= HIGHEST:
        raise ValueError("its score is not between 1 and 5")
    return Rating(float(answers[0]), " ".join(re.sub("</?think>", "", thought or said).split()))


def score_of(reply: str) -> float | None:
    """The score that the metric would read, or None."""
    try:
        return read_rating(reply).score
    except ValueError:
        return None


def _answers(text: str) -> tuple[list[str], str]:
    """What the text gives as its answers, and what else it says."""
    if bare := _BARE.fullmatch(text):
        return [bare[1]], ""
    try:
        filled = json.loads(text)
        return [str(filled["score"])], str(filled.get("reasoning", ""))
    except (ValueError, LookupError, TypeError, RecursionError):
        return re.findall(r"(?s)<answer>\s*(.*?)\s*</answer>", text), text.partition("<answer>")[0]


def rate(caller: Caller, images: Sequence[Image]) -> list[Rating | Exception]:
    return caller.read(
        [Prompt(RATE, [image]) for image in images], read_rating, max_tokens=MAX_TOKENS, form=FORM
    )


def on_scale(score: float) -> float:
    return float(min(max(score, LOWEST), HIGHEST))


def to_five(unit: Any) -> Any:
    """From [0, 1], the scale of `Examples.rows["unit"]`."""
    return LOWEST + (HIGHEST - LOWEST) * unit


def to_unit(score: Any) -> Any:
    return (score - LOWEST) / (HIGHEST - LOWEST)
