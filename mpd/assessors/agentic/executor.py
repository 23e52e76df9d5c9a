"""The executor: detect, analyse, select and run, as far as the plan says."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from mpd.assessors.agentic import prompts
from mpd.assessors.agentic.findings import (
    OVERALL,
    WHOLE,
    Analysis,
    Detection,
    Evidence,
    Finding,
    Plan,
    Query,
    Reply,
    Selection,
    registered,
)
from mpd.assessors.agentic.tools import Toolbox
from mpd.assessors.reasoning.calls import Caller, required
from mpd.io.images.reader import Image
from mpd.models.vlm.base import Prompt

T = TypeVar("T", bound=Reply)
_MAX_TOKENS = 256


def consult(
    caller: Caller,
    texts: Sequence[str],
    images: Sequence[Image],
    parse: Callable[[str], T],
    form: Mapping[str, Any],
    free: bool = True,
) -> list[T]:
    """The reply to each text. One that stays unreadable is raised."""
    asked = [Prompt(text, images) for text in texts]
    replies = caller.read(asked, parse, max_tokens=_MAX_TOKENS, form=form, free=free)
    formats = [text.rpartition("\n")[2] for text in texts]
    worded = [name for name, schema in form["properties"].items() if "enum" not in schema]
    return [required(reply).without_echoes(own, worded) for reply, own in zip(replies, formats, strict=True)]


@dataclass(frozen=True)
class Executor:
    """The agent's role that carries out a plan.

    Adds to `evidence` step by step, so that a failure leaves what came before it. What an earlier plan
    has put there stays, once. A model that is not `free` is held to schemas at once, and chooses no tools.
    """

    caller: Caller
    toolbox: Toolbox
    query: Query
    evidence: Evidence
    free: bool = True

    def execute(self, plan: Plan) -> None:
        regions = plan.objects or [WHOLE]
        for region in regions:
            self._add(region, plan.distortions)
        if "detect" in plan.steps:
            self._detect(regions)
        if "analyse" in plan.steps:
            self._analyse()
        damaged = {found.region for found in self.evidence.findings if found.severity != "none"}
        self.evidence.clean[:] = [region for region in self.evidence.clean if region not in damaged]
        if "select" in plan.steps:
            self._select()
        if "run" in plan.steps:
            measurements = self.evidence.measurements
            for tool in (*plan.tools, *self.evidence.selected.values()):
                if all(each.tool != tool for each in measurements):
                    measurements.append(self.toolbox.run(tool, *self.query.images))

    @property
    def _compared(self) -> bool:
        return len(self.query.images) > 1

    def _add(self, region: str, distortions: Sequence[str]) -> None:
        known = {found.distortion for found in self.evidence.findings if found.region == region}
        self.evidence.findings += [Finding(region, name) for name in distortions if name not in known]

    def _detect(self, regions: Sequence[str]) -> None:
        texts = [prompts.detecting(self.query.question, region, self._compared) for region in regions]
        replies = consult(self.caller, texts, self.query.images, Detection.read, Detection.form(), self.free)
        for region, reply in zip(regions, replies, strict=True):
            self._add(region, reply.distortions)
            if not reply.distortions and region not in self.evidence.clean:
                self.evidence.clean.append(region)

    def _analyse(self) -> None:
        question, findings = self.query.question, self.evidence.findings
        texts = [prompts.analysing(question, f.region, f.distortion, self._compared) for f in findings]
        replies = consult(self.caller, texts, self.query.images, Analysis.read, Analysis.form(), self.free)
        findings[:] = [replace(f, **reply.model_dump()) for f, reply in zip(findings, replies, strict=True)]

    def _select(self) -> None:
        library, cases = self.toolbox.library, cases_to_measure(self.evidence)
        if not (offered := library.offered(self._compared)):
            return
        if not self.free:
            self.caller.warn_once(
                "%s cannot plan by itself, so it gets the tools that erred least in their calibration.",
                self.caller.model.text,
            )
            self.evidence.selected |= {case: library.best_for(case, self._compared) for case in cases}
            return
        names = [tool.name for tool in offered]
        texts = [prompts.selecting(case, offered) for case in cases]
        chosen = consult(
            self.caller,
            texts,
            (),
            lambda text: Selection(tool=registered(Selection.read(text).tool, names)),
            Selection.form(tool=names),
        )
        self.evidence.selected |= zip(cases, [each.tool for each in chosen], strict=True)


def cases_to_measure(evidence: Evidence) -> list[str]:
    present = [found.distortion for found in evidence.findings if found.severity != "none"]
    return list(dict.fromkeys(present)) or [OVERALL]
