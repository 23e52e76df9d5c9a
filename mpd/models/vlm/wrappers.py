"""A model behind one of lmms-eval's wrappers."""

import inspect
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import partial
from typing import Any

import PIL.Image

from mpd.errors import MPDError, UnavailableError, check_choice, explain, import_extra
from mpd.models.devices import pick_device
from mpd.models.vlm.address import without_key
from mpd.models.vlm.base import CHOICE_TOKENS, NoProbabilitiesError, Prompt, spellings
from mpd.models.vlm.faults import (
    FAILURES_BEFORE_A_TRIAL,
    TRIAL,
    is_about_field,
    is_about_key,
    is_blocked,
    remedy,
)
from mpd.models.vlm.repairs import build_wrapper
from mpd.models.vlm.replies import CUT_OFF, THOUGHT, opens_thought
from mpd.models.vlm.vocabulary import GreedyReply, Vocabulary

_MODEL_PARAMETERS = ("pretrained", "model", "model_version", "model_path", "model_name", "model_id_name")
_TASK, _SPLIT = "mpd", "test"
_GREEDY = {"temperature": 0, "do_sample": False, "num_beams": 1, "repetition_penalty": 1.0}


class _Chosen(BaseException):
    """Ends a wrapper's decoding. Wrappers take no stopping criteria, and catch every `Exception`."""


class WrappedModel:
    """The wrapper that lmms-eval's `--model` calls `wrapper`; `arguments` are its `--model_args`."""

    def __init__(
        self,
        wrapper: str,
        model: str,
        *,
        arguments: Mapping[str, Any] | None = None,
        device: str | None = None,
    ) -> None:
        self.name = wrapper
        # lmms-eval's decord makes its old libpng global, which would break a PNG decoder that loads later.
        from imagecodecs import png_decode  # noqa: F401

        with redirect_stdout(io.StringIO()), warnings.catch_warnings():
            models = import_extra("lmms_eval.models", "lmms")
        import_extra("loguru", "lmms").logger.remove()  # the import has pointed it at standard output
        check_choice("lmms-eval wrapper", wrapper, models.list_available_models(include_aliases=True))
        try:
            with _silenced():
                kind = models.get_model(wrapper)
                self.wrapper = build_wrapper(kind, _arguments(kind, model, arguments or {}, device))
        except Exception as error:
            raise UnavailableError(f"lmms-eval's {wrapper} cannot load {model}: {explain(error)}") from error
        network, tokenizer = getattr(self.wrapper, "model", None), getattr(self.wrapper, "tokenizer", None)
        self._head = _output_layer(network) if hasattr(tokenizer, "get_vocab") else None
        self._vocabulary = Vocabulary(tokenizer)
        self._in_process = hasattr(network, "parameters")
        self._in_thought, self._failures = False, 0
        if self._head is not None and (embeddings := _input_layer(network)) is not None:
            embeddings.register_forward_pre_hook(partial(self._see_prompt, tokenizer))

    def generate(self, prompts: Sequence[Prompt], *, max_tokens: int) -> list[str | Exception]:
        if self._in_process:  # most take one at a time anyway, and a logged error then has one owner
            return [self._counted(self._ask([prompt], max_tokens), max_tokens)[0] for prompt in prompts]
        return self._counted(self._ask(prompts, max_tokens), max_tokens) if prompts else []

    def probabilities(
        self, prompts: Sequence[Prompt], candidates: Sequence[str], *, max_tokens: int = CHOICE_TOKENS
    ) -> list[list[float] | Exception]:
        spellings(candidates)
        if self._head is None:
            return [NoProbabilitiesError(f"lmms-eval's {self.name} wrapper has no logits.") for _ in prompts]
        return [self._shares(self._head, prompt, candidates, max_tokens) for prompt in prompts]

    def _shares(
        self, head: Any, prompt: Prompt, candidates: Sequence[str], max_tokens: int
    ) -> list[float] | Exception:
        """Most wrappers' `loglikelihood` is missing or broken, so the logits are read as they are made."""
        reply = GreedyReply(self._vocabulary, candidates)

        def follow(_: Any, __: Any, logits: Any) -> None:
            if self._in_thought and not reply.tokens:
                reply.start_in_thought()
            reply.add(logits[0, -1].detach())
            if reply.finished:
                raise _Chosen

        with suppress(_Chosen), head.register_forward_hook(follow):
            if isinstance(failure := self._ask([prompt], max_tokens)[0], Exception):
                return failure
        if not reply.tokens:
            return NoProbabilitiesError(f"lmms-eval's {self.name} wrapper did not run its output layer.")
        return reply.shares()

    def _counted(self, replies: list[str | Exception], max_tokens: int) -> list[str | Exception]:
        """After a few failures in a row, a trivial prompt shows whether the prompts are to blame."""
        failed = all(isinstance(reply, Exception) for reply in replies)
        self._failures = self._failures + len(replies) if failed else 0
        if self._failures >= FAILURES_BEFORE_A_TRIAL:
            self._failures, (trial,) = 0, self._ask([TRIAL], max_tokens)
            if isinstance(trial, Exception):
                raise UnavailableError(f"Every request fails, even a trivial one. {trial}")
        return replies

    def _see_prompt(self, tokenizer: Any, _: Any, given: tuple[Any, ...]) -> None:
        """Note how the wrapper's prompt ends.

        Only the tokens show whether the wrapper's chat template has opened a thought.
        """
        if given and given[0].ndim == 2 and given[0].shape[1] > 1:
            self._in_thought = opens_thought(tokenizer.decode(given[0][0, -16:].clamp(min=0)))

    def _ask(self, prompts: Sequence[Prompt], max_tokens: int) -> list[str | Exception]:
        self.wrapper.task_dict = {_TASK: {_SPLIT: [_document(prompt) for prompt in prompts]}}
        requests = [self._request(index, prompt, max_tokens) for index, prompt in enumerate(prompts)]
        try:
            with _silenced() as errors:
                replies = self.wrapper.generate_until(requests)
        except Exception as error:
            return [self._failure(f"{type(error).__name__}: {error}") for _ in prompts]
        finally:
            self.wrapper.task_dict = {}
        return [self._text(reply, errors, max_tokens) for _, reply in zip(prompts, replies, strict=True)]

    def _request(self, index: int, prompt: Prompt, max_tokens: int) -> Any:
        from lmms_eval.api.instance import Instance

        decoding = {"max_new_tokens": max_tokens, **_GREEDY}
        middle = (decoding, _images) if self.wrapper.is_simple else (_messages, decoding)
        metadata = {"task": _TASK, "doc_id": index, "repeats": 1}
        return Instance("generate_until", (prompt.text, *middle, index, _TASK, _SPLIT), 0, metadata)

    def _text(self, reply: Any, errors: Sequence[str], max_tokens: int) -> str | Exception:
        """Wrappers report a failure as the answer's text, or log it and answer with no text."""
        text = str(getattr(reply, "text", reply) or "").strip()
        if text.startswith("[LMMS_EVAL_"):
            return self._failure(text)
        if errors and not text:
            return self._failure(errors[-1])
        used = getattr(getattr(reply, "token_counts", None), "output_tokens", None) or 0
        if not text and not self._in_process and used >= max_tokens:
            return MPDError(f"{CUT_OFF} Raise the subject's `reasoning_tokens`, or turn its reasoning off.")
        return THOUGHT + text if self._in_thought else text

    def _failure(self, cause: str) -> MPDError | str:
        """The error, or the empty reply if a safety filter has refused the prompt."""
        status = int(found[1]) if (found := re.search(r"Error code: (\d{3})\b", cause)) else 500
        if is_about_key(status, cause):
            raise UnavailableError(
                f"lmms-eval's {self.name} wrapper was refused access (HTTP {status}). "
                "Check the key in the environment."
            ) from None
        if is_blocked(status, cause):
            return ""
        key = getattr(getattr(self.wrapper, "client", None), "api_key", None)
        message = f"lmms-eval's {self.name} wrapper failed: {without_key(cause, key)}"
        if "Connection error" in cause:
            raise UnavailableError(f"{message} Check the server, base_url and model.") from None
        if is_about_field(status, cause):
            raise UnavailableError(f"{message} The subject type `openai` can leave fields out.") from None
        if todo := remedy(status, cause):
            raise UnavailableError(f"{message} {todo}") from None
        return MPDError(message)


def _arguments(kind: Any, model: str, given: Mapping[str, Any], device: str | None) -> dict[str, Any]:
    """Wrappers differ in what they call the model, and ignore what they do not know."""
    defaults = _parameters(kind)
    name = next((name for name in _MODEL_PARAMETERS if name in defaults), None)
    if name is None:
        raise MPDError("It takes no model name, so it would run a model of its own choice.")
    if "base_url" in defaults and not given.get("base_url"):
        raise MPDError("Name the server that is to get the images, as base_url under arguments.")
    chosen = {name: model}
    if "device" in defaults:
        chosen["device"] = given.get("device") or pick_device(device)
        if "device_map" in defaults and (device or not defaults["device_map"] or chosen["device"] == "cpu"):
            chosen["device_map"] = chosen["device"]
    return chosen | dict(given)


def _parameters(kind: Any) -> dict[str, Any]:
    """The constructor's parameters with their defaults, and those of the bases to which it passes more."""
    found: dict[str, Any] = {}
    for base in (base for base in kind.__mro__ if "__init__" in vars(base)):
        parameters = inspect.signature(base.__init__).parameters.values()
        found = {parameter.name: parameter.default for parameter in parameters} | found
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
            break
    return found


def _input_layer(network: Any) -> Any:
    with suppress(AttributeError, NotImplementedError):
        return network.get_input_embeddings()
    return None


def _output_layer(network: Any) -> Any:
    for part in (network, getattr(network, "language_model", None)):
        if (layer := getattr(part, "get_output_embeddings", lambda: None)()) is not None:
            return layer
    return None


def _document(prompt: Prompt) -> dict[str, Any]:
    return {"text": prompt.text, "images": [PIL.Image.fromarray(image) for image in prompt.images]}


def _images(document: dict[str, Any]) -> list[PIL.Image.Image]:
    return document["images"]


def _messages(document: dict[str, Any]) -> list[dict[str, Any]]:
    shown = [{"type": "image", "url": image} for image in document["images"]]
    return [{"role": "user", "content": [*shown, {"type": "text", "text": document["text"]}]}]


@contextmanager
def _silenced() -> Iterator[list[str]]:
    """Keep the wrappers' bars and messages off the terminal, and collect the errors that they log."""
    from loguru import logger

    errors: list[str] = []
    sink = logger.add(lambda message: errors.append(message.record["message"]), level="ERROR")
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
            yield errors
    finally:
        logger.remove(sink)
