"""A prompt with the reply that a model should learn to give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from mpd.io.images.reader import Image
from mpd.models.vlm.base import Prompt

Picture = Callable[[], Image]
"""Reads an image when it is needed, so that a dataset never has to fit into memory."""


@dataclass(frozen=True)
class Instruction:
    """A prompt with the reply that a model should learn to give.

    `accepted` weighs `reply` among others that are nearly as right. Where one of those parts from `reply`,
    its token gets its share of the credit.
    """

    text: str
    images: Sequence[Picture]
    reply: str
    accepted: Mapping[str, float] = field(default_factory=dict)

    def prompt(self) -> Prompt:
        return Prompt(self.text, [read() for read in self.images])
