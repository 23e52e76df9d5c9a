"""A method's settings: one dataclass gives its command's options, its keywords and its checks.

`mpd --help` imports every method's settings, so those modules import nothing heavy.
"""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Self, get_args

from mpd.errors import MPDError, check_choice

MODEL_HELP = (
    "The vision-language model: a name on the hub, a folder, NAME@one-tile, NAME@http://host:port/v1 "
    "or lmms-eval:WRAPPER:NAME."
)


def option(
    default: Any = MISSING,
    *,
    help: str,
    metavar: str | None = None,
    low: float | None = None,
    high: float | None = None,
    choices: Sequence[str] = (),
) -> Any:
    """A field of type int, float, bool or str, or of one of them or None. `low` and `high` are allowed."""
    metavar = metavar or "|".join(choices) or None
    about = {"help": help, "metavar": metavar, "low": low, "high": high, "choices": choices}
    return field(default=default, metadata=about)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The base of each training method's options.

    A subclass's docstring is its command's help. Its `model` or `start` may name a model folder.
    """

    seed: int = option(0, help="Decides the first weights and the order of the pairs.", low=0, high=2**32 - 1)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From the keywords of `mpd.train`."""
        for name in options:
            check_choice("option", name, [each.name for each in fields(cls)])
        for each in fields(cls):
            if each.default is MISSING and each.name not in options:
                raise MPDError(f"This method needs {flag(each.name)}. {each.metadata['help']}")
        return cls(**{k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in options.items()})

    def __post_init__(self) -> None:
        for each in fields(self):
            value, kinds = getattr(self, each.name), get_args(each.type) or (each.type,)
            if not isinstance(value, (*kinds, int) if float in kinds else kinds):
                raise MPDError(f"{flag(each.name)} takes a value of type {kinds[0].__name__}, not {value!r}.")
            if value is not None and each.metadata["choices"]:
                check_choice(flag(each.name), str(value), each.metadata["choices"])
            if isinstance(value, int | float):
                _check_range(each.name, value, each.metadata["low"], each.metadata["high"])


def _check_range(name: str, value: float, low: float | None, high: float | None) -> None:
    if not math.isfinite(value) or (low is not None and value < low) or (high is not None and value > high):
        bounds = [
            f"{word} {bound}" for word, bound in (("at least", low), ("at most", high)) if bound is not None
        ]
        raise MPDError(f"{flag(name)} cannot be {value}. It must be {' and '.join(bounds) or 'finite'}.")
