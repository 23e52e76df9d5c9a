"""The paper's rules for a plan, and the form that leads a model which cannot plan by itself."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from mpd.assessors.agentic.findings import Outline, Plan, registered

_SIGNS = {
    "blur": "blur",
    "chrominance": "chrom|colou?r",
    "compression": "compress",
    "contrast": "contrast",
    "luminance": "lumin|bright|dark",
    "noise": "nois|grain",
    "spatial": "spatial|pixelat",
}
_NO_OBJECTS = {"image", "picture", "photo", "quality", "distortion", "reference", "overall", "most", "main"}


def plan_for(kind: str = "quality", **named: Any) -> Plan:
    """The paper's rules for the steps, from the `objects`, `distortions` and `tools` of a question."""
    objects, distortions, tools = (named.get(key) for key in ("objects", "distortions", "tools"))
    needed = {
        "detect": not distortions,
        "analyse": True,
        "select": not (objects or tools),
        "run": tools or not objects,
    }
    steps = [step for step, wanted in needed.items() if wanted and kind == "quality"]
    return Plan.model_validate({"kind": kind, "steps": steps, **named})


def outline_form(question: str, tools: Sequence[str]) -> dict[str, Any]:
    """The schema of an `Outline` that names nothing but what the question does."""
    words = re.findall(r"\w+(?:[-:]\w+)*", question.lower())
    nouns = dict.fromkeys(after for word, after in pairwise(words) if word == "the")
    return Outline.form(
        kind=["quality"] if "quality" in words else ["quality", "other"],
        objects=[
            noun
            for noun in nouns
            if noun not in _NO_OBJECTS and not re.match("|".join(_SIGNS.values()), noun)
        ],
        distortions=[name for name, sign in _SIGNS.items() if any(re.match(sign, word) for word in words)],
        tools=[tool for tool in tools if tool.lower() in words],
    )


def read_plan(reply: str, tools: Sequence[str]) -> Plan:
    """A reply that gives no steps gets those of the rules. Raises ValueError."""
    given = Outline.read(reply)
    plan = Plan.read(reply) if '"steps"' in reply else plan_for(**given.model_dump())
    return plan.model_copy(update={"tools": [registered(name, tools) for name in plan.tools]})
