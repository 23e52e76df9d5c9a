"""The planner and the summariser, and the loop of plan, execution and reflection."""

import re
from copy import deepcopy
from dataclasses import dataclass, field

from mpd.assessors.agentic import prompts
from mpd.assessors.agentic.executor import Executor, consult
from mpd.assessors.agentic.findings import Evidence, Plan, Query, Round, Summary, Verdict
from mpd.assessors.agentic.fusion import fuse
from mpd.assessors.agentic.planning import outline_form, read_plan
from mpd.assessors.agentic.tools import Toolbox
from mpd.assessors.reasoning.calls import Caller, required
from mpd.models.vlm.base import Prompt
from mpd.models.vlm.replies import read_choice, without_thoughts

REPLANS = 2
_PLAIN_TOKENS = 96


@dataclass
class Inquiry:
    """The work on one query: `investigate` first, and then `answer` or `score` from the last round.

    A model that cannot write a plan by itself is no longer `free`: its findings are held to their schemas
    from the first try, which spares a long reply in prose at every step, and its tools are chosen for it.
    """

    caller: Caller
    toolbox: Toolbox
    query: Query
    rounds: list[Round] = field(default_factory=list)
    free: bool = field(default=True, init=False)

    def investigate(self) -> None:
        """Plan again while the summariser finds the evidence lacking and the planner has a new idea."""
        for _ in range(1 + REPLANS):
            plan = self._plan()
            if any(plan == earlier.plan for earlier in self.rounds):
                return
            gathered = deepcopy(self.rounds[-1].evidence) if self.rounds else Evidence()
            self.rounds.append(current := Round(plan, self._compared, gathered))
            Executor(self.caller, self.toolbox, self.query, current.evidence, self.free).execute(plan)
            text = prompts.reflecting(self.query.question, current.evidence)
            (current.verdict,) = consult(self.caller, [text], (), Verdict.read, Verdict.form(), self.free)
            if current.verdict.sufficient:
                return

    def answer(self) -> Summary:
        """To a multiple-choice question, the answer is one of the choices, word for word.

        A model that is not `free`, writes prose or echoes the format is asked an open question plainly.
        """
        query, evidence = self.query, self.rounds[-1].evidence
        if query.choices or self.free:
            text = prompts.answering(query.question, query.choices, evidence, self._compared)
            form = Summary.form(answer=query.choices)
            (summary,) = consult(self.caller, [text], query.images, self._read_summary, form)
            if summary.answer:
                return summary
        prompt = Prompt(prompts.answering_plainly(query.question, evidence, self._compared), query.images)
        return required(self.caller.read([prompt], _plain_summary, max_tokens=_PLAIN_TOKENS)[0])

    def score(self) -> float:
        """On 1–5."""
        evidence = self.rounds[-1].evidence
        if not evidence.tool_scores():
            self.caller.warn_once(
                "%s had no tool measure some images, and scored those by eye.", self.caller.model.text
            )
        prompt = Prompt(prompts.grading(evidence, self._compared), self.query.images)
        (best_first,) = self.caller.choose([prompt], prompts.GRADES)
        return fuse(evidence.tool_scores(), required(best_first)[::-1])

    @property
    def _compared(self) -> bool:
        return len(self.query.images) > 1

    def _plan(self) -> Plan:
        question, tools = self.query.question, list(self.toolbox.library.tools)
        text = prompts.planning(question, tools, self._compared, self.rounds[-1] if self.rounds else None)

        def read(reply: str) -> Plan:
            try:
                return read_plan(reply, tools)
            except ValueError:
                self.free = False
                raise

        return consult(self.caller, [text], (), read, outline_form(question, tools), self.free)[0]

    def _read_summary(self, text: str) -> Summary:
        if not (choices := self.query.choices):
            return Summary.read(text) if "{" in text else Summary.model_construct(reasoning="", answer="")
        summary = Summary.read(text)
        if (chosen := read_choice(summary.answer, choices)) is None:
            raise ValueError("its answer is none of the choices")
        return summary.model_copy(update={"answer": choices[chosen]})


def _plain_summary(reply: str) -> Summary:
    """A model may go round in circles until it is cut off, so the answer ends where it begins to repeat."""
    if not (answer := without_thoughts(reply)):
        raise ValueError("it is empty")
    said: list[str] = []
    for sentence in re.split(r"(?<=[.!?])\s+", answer.strip()):
        if any(earlier.startswith(sentence) for earlier in said):
            break
        said.append(sentence)
    return Summary(reasoning="", answer=" ".join(said))
