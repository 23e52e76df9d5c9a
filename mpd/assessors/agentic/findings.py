"""What the agent's roles hand to each other. Whatever a model writes is validated against these types."""

import json
import re
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from difflib import SequenceMatcher
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError

from mpd.io.images.reader import Image
from mpd.models.vlm.replies import answer_start

Distortion = Literal["blur", "chrominance", "compression", "contrast", "luminance", "noise", "spatial"]
Severity = Literal["none", "slight", "moderate", "severe", "extreme"]
Step = Literal["detect", "analyse", "select", "run"]

DISTORTIONS: tuple[str, ...] = get_args(Distortion)
SEVERITIES: tuple[str, ...] = get_args(Severity)
LEVELS = ("bad", "poor", "fair", "good", "excellent")
WHOLE = "whole image"
OVERALL = "overall"
"""Stands for the distortion when a tool is chosen for an image that shows none."""

_MOST_OBJECTS = 4
_LONGEST_LINE = 240

_Folded = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_Listed = BeforeValidator(lambda value: [] if value is None else value)
_Distinct = AfterValidator(lambda values: list(dict.fromkeys(values)))
_Line = Annotated[str, AfterValidator(lambda text: " ".join(text.split()))]
_Name = Annotated[_Line, Field(min_length=1, max_length=80)]
_Distortions = Annotated[list[Annotated[Distortion, _Folded]], _Listed, _Distinct]


class Reply(BaseModel, frozen=True, coerce_numbers_to_str=True):
    """A JSON object that a model writes."""

    @classmethod
    def read(cls, text: str) -> Self:
        """The first object after any thinking, in a code fence or not. Raises ValueError."""
        _, brace, rest = text[answer_start(text) :].partition("{")
        try:
            return cls.model_validate(json.JSONDecoder().raw_decode(brace + rest)[0])
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
        except (ValueError, RecursionError):
            raise ValueError("it holds no JSON object") from None

    def without_echoes(self, instruction: str, fields: Collection[str]) -> Self:
        """A small model may fill a field with the instruction's own words. Such a field becomes empty."""
        echoes = [
            name
            for name, value in self
            if name in fields and isinstance(value, str) and _is_echo(value, instruction)
        ]
        return self.model_copy(update=dict.fromkeys(echoes, ""))

    @classmethod
    def form(cls, **choices: Collection[str]) -> dict[str, Any]:
        """A JSON schema of bounded length, whose replies `read` accepts. `choices` limit their fields."""
        fields = cls.model_json_schema()["properties"]
        parts = {name: _bounded(schema, choices.get(name)) for name, schema in fields.items()}
        return {"type": "object", "properties": parts, "required": list(parts), "additionalProperties": False}


def _is_echo(text: str, instruction: str) -> bool:
    """Whether most of its words, and three at least, stand in a row in the instruction."""
    words, given = (re.findall(r"\w+", each.lower()) for each in (text, instruction))
    shared = SequenceMatcher(None, words, given, autojunk=False).find_longest_match().size
    return shared >= 3 and shared > len(words) / 2


def _bounded(schema: dict[str, Any], choices: Collection[str] | None) -> dict[str, Any]:
    kind = schema.get("type", "string")
    if kind == "array":
        items = _bounded(schema["items"], choices or None)
        most = len(items.get("enum", ()) if choices is None else choices)
        return {"type": kind, "items": items, "maxItems": min(most, schema.get("maxItems", most))}
    if options := choices or schema.get("enum"):
        return {"type": kind, "enum": list(options)}
    line = {"pattern": r"^[0-9A-Za-z]", "maxLength": schema.get("maxLength", _LONGEST_LINE)}
    return {"type": kind} | (line if kind == "string" else {})


class Outline(Reply, frozen=True):
    """What a question is about.

    No `objects` means the whole image, and no `distortions` that they are to be inferred.
    """

    kind: Annotated[Literal["quality", "other"], _Folded]
    objects: Annotated[list[_Name], Field(max_length=_MOST_OBJECTS), _Listed, _Distinct] = []
    distortions: _Distortions = []
    tools: Annotated[list[_Name], _Listed, _Distinct] = []


class Plan(Outline, frozen=True):
    """The planner's reply: what to look at, and by which steps."""

    steps: Annotated[list[Annotated[Step, _Folded]], _Listed, _Distinct]


class Detection(Reply, frozen=True):
    """The executor's reply that names the distortions it sees."""

    distortions: _Distortions


class Analysis(Reply, frozen=True):
    """The executor's reply on how severe a distortion is, and what it does."""

    severity: Annotated[Severity, _Folded]
    effect: _Line


class Selection(Reply, frozen=True):
    """The executor's reply that chooses a tool."""

    tool: _Name


class Verdict(Reply, frozen=True):
    """The summariser's reply on whether the evidence is enough."""

    sufficient: bool
    missing: _Line | None = None


class Summary(Reply, frozen=True):
    """The summariser's answer, with its reasoning."""

    reasoning: _Line
    answer: Annotated[_Line, Field(min_length=1)]


def registered(name: str, tools: Collection[str]) -> str:
    """The only way from a model's text to a tool."""
    for tool in tools:
        if tool.lower().replace("-", "_") == name.lower().replace("-", "_"):
            return tool
    raise ValueError(f"{name!r} is not among the tools")


@dataclass(frozen=True, eq=False)
class Query:
    """A question to the agent, with its images.

    `images` holds the image and then its reference, if there is one.
    """

    question: str
    images: tuple[Image, ...]
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Finding:
    """A distortion in a region. It has no severity unless it was analysed."""

    region: str
    distortion: str
    severity: str | None = None
    effect: str | None = None


@dataclass(frozen=True)
class Measurement:
    """A tool's own value and that on 1–5, or the reason why it has none."""

    tool: str
    raw: float | None = None
    score: float | None = None
    reason: str | None = None


@dataclass
class Evidence:
    """What the executor has found and measured.

    `clean` has the regions in which detection found nothing, and `selected` a tool per distortion.
    """

    findings: list[Finding] = field(default_factory=list)
    clean: list[str] = field(default_factory=list)
    selected: dict[str, str] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)

    def tool_scores(self) -> list[float]:
        return [each.score for each in self.measurements if each.score is not None]

    def lines(self) -> list[str]:
        """As the summariser and the user read it."""
        lines = [f"{region}: no distortion" for region in self.clean]
        for found in self.findings:
            analysed = f", {found.severity}. {found.effect}" if found.severity else ""
            lines.append(f"{found.region}: {found.distortion}{analysed}")
        for each in self.measurements:
            value = f"no score, since {each.reason}" if each.score is None else f"{each.score:.1f} of 5"
            lines.append(f"{each.tool}: {value}")
        return lines or ["nothing"]


@dataclass
class Round:
    """One plan, and all that has been gathered with it and before it, even if the round failed."""

    plan: Plan
    compared: bool = False
    evidence: Evidence = field(default_factory=Evidence)
    verdict: Verdict | None = None

    def record(self) -> dict[str, Any]:
        verdict = self.verdict.model_dump() if self.verdict else dict.fromkeys(Verdict.model_fields)
        plan = self.plan.model_dump() | {
            "reference_mode": "full-reference" if self.compared else "no-reference"
        }
        return {"plan": plan, **asdict(self.evidence), **verdict}
