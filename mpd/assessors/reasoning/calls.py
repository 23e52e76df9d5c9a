"""Calls to a vision-language model: cached, counted, and tried again when the reply is unreadable."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_uppercase
from typing import Any, TypeVar

from mpd.assessors.reasoning.cache import ReplyCache
from mpd.assessors.reasoning.named_model import NamedModel
from mpd.errors import MPDError, UnavailableError, explain
from mpd.io.images.reader import pixel_hash
from mpd.models.vlm.base import CHOICE_TOKENS, NoProbabilitiesError, Prompt, VisionLanguageModel
from mpd.models.vlm.replies import read_choice, without_thoughts
from mpd.progress import log

T = TypeVar("T")

# Decoding is greedy, so only another prompt can get another reply.
REMINDERS = (
    "Keep exactly to that format.",
    "Your last reply could not be read. Be brief, and write nothing outside that format.",
)
_NOT_BY_ITSELF = "%s did not keep to a reply's format. It is asked again; such replies deserve less trust."
_BETWEEN_SAVES = 32
_TOKENS_OF_A_THOUGHT = 1024
_TOKENS_OF_A_FORM = 512  # with a reply's own limit, more than the characters of the longest form


class UnreadableError(MPDError):
    """The error for a reply that cannot be read.

    The model answered, but not in the form that was asked for.
    """


@dataclass
class Counts:
    """The number of calls to a model.

    `made` calls reached the model, and `reused` ones were answered by the cache.
    """

    made: int = 0
    reused: int = 0

    @property
    def total(self) -> int:
        return self.made + self.reused


class Caller:
    """A `VisionLanguageModel` that loads the real one at the first call that the cache cannot answer."""

    def __init__(self, model: NamedModel, device: str | None = None) -> None:
        self.model, self.device, self.counts = model, device, Counts()
        self._cache = ReplyCache()
        self._unavailable: UnavailableError | None = None
        self._warnings: set[str] = set()

    def generate(self, prompts: Sequence[Prompt], *, max_tokens: int) -> list[str | Exception]:
        return self._answer(
            prompts, max_tokens, lambda new: self._opened.generate(new, max_tokens=max_tokens)
        )

    def probabilities(
        self, prompts: Sequence[Prompt], candidates: Sequence[str], **limit: int
    ) -> list[list[float] | Exception]:
        return self._answer(
            prompts, [limit, *candidates], lambda new: self._opened.probabilities(new, candidates, **limit)
        )

    def choose(self, prompts: Sequence[Prompt], options: Sequence[str]) -> list[list[float] | Exception]:
        """The probability of each option of a `multiple_choice`.

        Where the model gives none, the option that its reply names gets 1, with a warning.
        """

        def named(reply: str) -> list[float]:
            if (chosen := read_choice(reply, options)) is None:
                raise ValueError("it names none of the options")
            return [float(index == chosen) for index in range(len(options))]

        letters = ascii_uppercase[: len(options)]
        results, unread = self.probabilities(prompts, letters), []
        if cut := [index for index, result in enumerate(results) if _is_cut_off(result)]:
            longer = CHOICE_TOKENS + _TOKENS_OF_A_THOUGHT
            again = self.probabilities([prompts[index] for index in cut], letters, max_tokens=longer)
            for index, result in zip(cut, again, strict=True):
                results[index] = result
        for index, result in enumerate(results):
            if isinstance(result, NoProbabilitiesError):
                self.warn_once("%s Such choices are read from the text, which makes scores coarser.", result)
                try:
                    results[index] = named(result.reply or "")
                except ValueError:
                    unread.append(index)
        replies = self.read([prompts[index] for index in unread], named, max_tokens=CHOICE_TOKENS)
        for index, reply in zip(unread, replies, strict=True):
            results[index] = reply
        return results

    def read(
        self,
        prompts: Sequence[Prompt],
        parse: Callable[[str], T],
        *,
        max_tokens: int,
        form: Mapping[str, Any] | None = None,
        free: bool = True,
    ) -> list[T | Exception]:
        """Each reply as `parse` reads it. If that raises ValueError, ask again with the next reminder.

        The first try is free, or left out unless `free`. The later ones are held to the JSON schema `form`
        where the model allows that, and leave room to finish it, or to finish reasoning once a reply has
        ended in that.
        """
        results: dict[int, T | Exception] = {}
        waiting, room = list(range(len(prompts))), dict.fromkeys(range(len(prompts)), 0)
        for tries, reminder in enumerate(("", *REMINDERS) if free else REMINDERS, 1):
            replies: dict[int, str | Exception] = {}
            if held := form if reminder and waiting else None:
                self.warn_once(_NOT_BY_ITSELF, self.model.text)
            for more in sorted({room[index] for index in waiting}):
                group = [index for index in waiting if room[index] == more]
                asked = [
                    Prompt(f"{prompts[i].text}\n{reminder}".rstrip(), prompts[i].images, held) for i in group
                ]
                limit = max_tokens + more + (_TOKENS_OF_A_FORM if held else 0)
                replies.update(zip(group, self.generate(asked, max_tokens=limit), strict=True))
            for index, reply in replies.items():
                try:
                    if _is_cut_off(reply):
                        room[index] = _TOKENS_OF_A_THOUGHT
                        raise ValueError("it ends while reasoning")
                    results[index] = reply if isinstance(reply, Exception) else parse(reply)
                except ValueError as error:
                    results[index] = UnreadableError(
                        f"The model's reply was unreadable {tries} times ({error}): {reply!r:.160}"
                    )
            waiting = [index for index in waiting if isinstance(results[index], UnreadableError)]
        return [results[index] for index in range(len(prompts))]

    def warn_once(self, message: str, detail: object) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning(message, detail)

    @cached_property
    def _opened(self) -> VisionLanguageModel:
        try:
            return self.model.name.open(self.device)
        except Exception as error:
            raise UnavailableError(explain(error)) from error

    def _answer(
        self, prompts: Sequence[Prompt], options: Any, ask: Callable[[list[Prompt]], Sequence[Any]]
    ) -> list[Any]:
        """A call that fails is not cached, so that the next run makes it again."""
        images = {id(image): image for prompt in prompts for image in prompt.images}
        hashes = {number: pixel_hash(image) for number, image in images.items()}
        calls = [[self.model.identity, options, p.text, [hashes[id(x)] for x in p.images]] for p in prompts]
        calls = [[*call, p.form] if p.form else call for call, p in zip(calls, prompts, strict=True)]
        keys = [hashlib.sha256(json.dumps(call).encode()).hexdigest() for call in calls]
        known = self._cache.read(keys) if keys else {}
        new = list({key: p for key, p in zip(keys, prompts, strict=True) if key not in known}.items())
        self.counts.reused += len(keys) - len(new)
        for start in range(0, len(new), _BETWEEN_SAVES):
            part = dict(new[start : start + _BETWEEN_SAVES])
            replies = dict(zip(part, map(_stored, self._ask(ask, list(part.values()))), strict=True))
            self.counts.made += len(part)
            self._cache.write({key: r for key, r in replies.items() if not isinstance(r, Exception)})
            known |= replies
        return [_restored(known[key]) for key in keys]

    def _ask(self, ask: Callable[[list[Prompt]], Sequence[Any]], prompts: list[Prompt]) -> Sequence[Any]:
        """A model that cannot answer at all is not loaded or called again for every image."""
        if self._unavailable is None:
            try:
                return ask(prompts)
            except UnavailableError as error:
                self._unavailable = error
        raise self._unavailable.with_traceback(None)


def _is_cut_off(reply: Any) -> bool:
    text = reply.reply if isinstance(reply, NoProbabilitiesError) else reply
    return isinstance(text, str) and without_thoughts(text) is None


def _stored(reply: Any) -> Any:
    """A reply without probabilities has been paid for like any other."""
    return {"message": str(reply), "reply": reply.reply} if isinstance(reply, NoProbabilitiesError) else reply


def _restored(reply: Any) -> Any:
    return NoProbabilitiesError(**reply) if isinstance(reply, dict) else reply


def lettered(options: Sequence[str]) -> list[str]:
    return [
        f"{letter}. {' '.join(text.split())}" for letter, text in zip(ascii_uppercase, options, strict=False)
    ]


def multiple_choice(question: str, options: Sequence[str]) -> str:
    return "\n".join([question, *lettered(options), "Answer with the letter only."])


def required(result: T | Exception) -> T:
    """The result of a call, or its failure raised."""
    if isinstance(result, Exception):
        raise result
    return result
