"""Images whose distortion and quality are known, from which instructions and test questions are made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from mpd.assessors.agentic.executor import cases_to_measure
from mpd.assessors.agentic.findings import (
    DISTORTIONS,
    LEVELS,
    WHOLE,
    Evidence,
    Finding,
    Measurement,
    Plan,
)
from mpd.assessors.agentic.tools import Library
from mpd.assessors.examples import Examples
from mpd.assessors.reasoning.instruction import Picture
from mpd.assessors.reasoning.rating import HIGHEST, on_scale, to_five

SEVERITY_OF_LEVEL = {1: "slight", 2: "slight", 3: "moderate", 4: "severe", 5: "extreme"}
EFFECTS = {
    "blur": "Edges and fine detail are smeared.",
    "chrominance": "Colours are off or bleed across edges.",
    "compression": "Coding artefacts replace the texture.",
    "contrast": "Tones or saturation are unnatural.",
    "luminance": "The exposure hides detail.",
    "noise": "Grain or its removal masks the texture.",
    "spatial": "Parts are displaced or lost.",
}


@dataclass(frozen=True, eq=False)
class Case:
    """An image whose quality, and perhaps distortion, is known.

    `score` is on 1–5. `severity` is None if the distortion is unknown, and `none` for a reference.
    """

    image: Picture
    reference: Picture | None
    distortion: str | None
    severity: str | None
    score: float
    values: Mapping[str, float] = field(default_factory=dict)

    @property
    def grade(self) -> str:
        return LEVELS[round(on_scale(self.score)) - 1]

    def pictures(self, compared: bool) -> list[Picture]:
        return [self.image, self.reference] if compared and self.reference else [self.image]

    def evidence(self, plan: Plan, library: Library, compared: bool) -> Evidence:
        """What a faultless executor would find. Corruptions cover the image, and so every region of it."""
        evidence, detected = Evidence(), "detect" in plan.steps
        names: Sequence[str] = plan.distortions or ([self.distortion] if detected and self.distortion else [])
        for region in (plan.objects or [WHOLE]) if self.severity else ():
            for name in names:
                analysis = (
                    (self.severity, EFFECTS[name]) if name == self.distortion else ("none", "Not seen.")
                )
                evidence.findings.append(Finding(region, name, *analysis if "analyse" in plan.steps else ()))
            if detected and not self.distortion:
                evidence.clean.append(region)
        if "select" in plan.steps and library.offered(compared):
            evidence.selected = {c: library.best_for(c, compared) for c in cases_to_measure(evidence)}
        for name in [*plan.tools, *evidence.selected.values()] if "run" in plan.steps else ():
            if library.tools[name].needs_reference and not compared:
                evidence.measurements.append(Measurement(name, reason="there is no reference"))
            elif not math.isnan(raw := self.values.get(name, math.nan)):
                evidence.measurements.append(library.tools[name].measurement(raw))
        return evidence


def cases_of(examples: Examples, values: pd.DataFrame) -> list[Case]:
    """One for each pair, given its `tool_values`, and then one for each reference."""
    cases, references = {}, []
    for positions in examples.by_reference():
        reference = None
        if pd.notna(examples.rows["reference_path"].iloc[positions[0]]):
            reference = partial(examples.reference, positions[0])
            references.append(Case(reference, reference, None, "none", HIGHEST))
        for position in positions:
            row = examples.rows.iloc[position]
            known = row[["family", "level"]].notna().all() and row["family"] in DISTORTIONS
            known = known and pd.isna(row["region"])  # a level tells the severity of a whole image only
            severity = SEVERITY_OF_LEVEL.get(row["level"]) if known else None
            cases[position] = Case(
                partial(examples.distorted, position),
                reference,
                row["family"] if severity else None,
                severity,
                to_five(float(row["unit"])),
                values.iloc[position].to_dict(),
            )
    return [cases[position] for position in sorted(cases)] + references
