"""What ME-IQA asks of the vision-language model, and of the text encoder."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mpd.assessors.memory.fusion import unbiased
from mpd.assessors.reasoning.calls import Caller, UnreadableError, required
from mpd.assessors.reasoning.rating import COMPARE, SIDES, Rating, rate
from mpd.io.images.reader import Image
from mpd.models.text_encoder import TextEncoder
from mpd.models.vlm.base import Prompt

WORDING = 3  # raise it with any change to a prompt or its reading, so that cached scores are made again
_DESCRIBE = "In two sentences at most, describe its content, clarity and distortions, and give no score."
_MAX_TOKENS = 128


def summarising(reasoning: str) -> str:
    return f"Notes on the quality of this image: {reasoning or 'none'}\n{_DESCRIBE}"


def reflecting(reasoning: str, given: float, right: float) -> str:
    return (
        f"You wrote about this image: {reasoning or 'nothing'}\n"
        f"You rated it {given:.1f} of 5, but it deserves {right:.1f}. Look again for what you misjudged.\n"
        f"{_DESCRIBE}"
    )


@dataclass
class Critic:
    """The model that describes, compares and reflects for ME-IQA.

    Reasoning of at most `words` words is its own description.
    """

    caller: Caller
    encoder: TextEncoder
    words: int
    _keys: dict[str, np.ndarray] = field(default_factory=dict)

    def rate(self, image: Image) -> Rating:
        return required(rate(self.caller, [image])[0])

    def describe(self, image: Image, reasoning: str) -> str:
        if 0 < len(reasoning.split()) <= self.words:
            return reasoning
        return self._write(summarising(reasoning), image)

    def reflect(self, image: Image, reasoning: str, given: float, right: float) -> str:
        return self._write(reflecting(reasoning, given, right), image)

    def compare(self, image: Image, others: Sequence[Image]) -> list[float | None]:
        """The probability that `image` is the better one, or None where the model names neither.

        Each pair is shown in both orders.
        """
        pairs = [pair for other in others for pair in ((image, other), (other, image))]
        replies = self.caller.choose([Prompt(COMPARE, pair) for pair in pairs], SIDES)
        if replies and all(isinstance(reply, UnreadableError) for reply in replies):
            required(replies[0])
        said = [None if isinstance(reply, UnreadableError) else required(reply)[0] for reply in replies]
        both = zip(said[::2], said[1::2], strict=True)
        return [
            None if first is None or second is None else unbiased(first, second) for first, second in both
        ]

    def embed(self, descriptions: Sequence[str]) -> np.ndarray:
        if new := [text for text in dict.fromkeys(descriptions) if text not in self._keys]:
            self._keys.update(zip(new, self.encoder.embed(new), strict=True))
        return np.array([self._keys[text] for text in descriptions])

    def _write(self, text: str, image: Image) -> str:
        return required(self.caller.read([Prompt(text, [image])], _description, max_tokens=_MAX_TOKENS)[0])


def _description(reply: str) -> str:
    """A model trained to reason and score may do just that; its reasoning is then the description."""
    thought, _, rest = reply.partition("<answer>")[0].rpartition("</think>")
    if not (words := rest.split() or thought.replace("<think>", " ").split()):
        raise ValueError("it describes nothing")
    return " ".join(words)
