"""The multiple-choice evaluation of the agent's roles: planner, distortion, tool and summariser."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np
from numpy.random import Generator

from mpd.assessors.agentic import prompts
from mpd.assessors.agentic.cases import Case
from mpd.assessors.agentic.findings import DISTORTIONS, SEVERITIES, Plan
from mpd.assessors.agentic.planning import plan_for
from mpd.assessors.agentic.questions import OBJECTS, REGIONS, draw_question
from mpd.assessors.agentic.tools import Library
from mpd.assessors.reasoning.calls import Caller, multiple_choice
from mpd.assessors.reasoning.instruction import Instruction, Picture
from mpd.progress import progress

TRACKS = ("planner", "distortion", "tool", "summariser")
_STEPS = (
    "detect, analyse, select, run",
    "analyse, select, run",
    "detect, analyse, run",
    "detect, analyse",
    "analyse",
    "none",
)
_AT_ONCE = 16


@dataclass(frozen=True)
class Item:
    """One multiple-choice question of the agent's evaluation."""

    track: str
    question: str
    options: tuple[str, ...]
    answer: str
    images: Sequence[Picture] = ()

    def instruction(self) -> Instruction:
        letter = ascii_uppercase[self.options.index(self.answer)]
        return Instruction(multiple_choice(self.question, self.options), self.images, letter)


def track_items(case: Case, library: Library, compared: bool, rng: Generator) -> Iterator[Item]:
    """One item for each track that the case has a truth for."""
    asked = draw_question(case, list(library.tools), rng, REGIONS + OBJECTS)
    lines = [prompts.STEP_RULES, prompts.asked(asked.text), "Which steps does that question need?"]
    yield Item("planner", "\n".join(lines), _STEPS, _steps(asked.plan))
    pictures, offered = case.pictures(compared), library.offered(compared)
    if case.distortion and case.severity:
        text, options, answer = "Which distortion is in the image?", DISTORTIONS, case.distortion
        if rng.random() < 0.5:
            text, options, answer = f"How strong is its {case.distortion}?", SEVERITIES[1:], case.severity
        yield Item("distortion", "\n".join([*prompts.shown(compared), text]), options, answer, pictures)
    if case.distortion and len(offered) > 1:
        names, best = tuple(tool.name for tool in offered), library.best_for(case.distortion, compared)
        yield Item("tool", prompts.tool_question(case.distortion, offered), names, best)
    if case.values:
        text = prompts.grade_question(case.evidence(plan_for(), library, compared), compared)
        yield Item("summariser", text, prompts.GRADES, case.grade, pictures)


def _steps(plan: Plan) -> str:
    return ", ".join(plan.steps) or "none"


def evaluate(caller: Caller, items: Sequence[Item]) -> dict[str, float]:
    """Per track: its `items`, the `accuracy`, and that of a guess by `chance` and by the `commonest` answer.

    An item whose call fails counts as wrong, and as `failed`.
    """
    groups, marks = defaultdict(list), defaultdict(list)
    for item in items:
        groups[item.track, item.options].append(item)
    with progress("tracks", len(items), "questions") as advance:
        for (track, options), group in groups.items():
            commonest = Counter(item.answer for item in group).most_common(1)[0][0]
            for start in range(0, len(group), _AT_ONCE):
                part = group[start : start + _AT_ONCE]
                replies = caller.choose([item.instruction().prompt() for item in part], options)
                for item, shares in zip(part, replies, strict=True):
                    given = None if isinstance(shares, Exception) else options[np.argmax(shares)]
                    right = [given == item.answer, 1 / len(options), commonest == item.answer]
                    marks[track].append([*right, given is None])
                advance(len(part))
    figures: dict[str, float] = {}
    for track in filter(marks.__contains__, TRACKS):
        means = zip(("accuracy", "chance", "commonest", "failed"), np.mean(marks[track], 0), strict=True)
        figures |= {f"{track}_items": len(marks[track])} | {f"{track}_{k}": float(v) for k, v in means}
    return figures
