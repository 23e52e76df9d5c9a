"""The tool library: metrics, each with the distortions that it suits and its mapping to 1–5."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from mpd.assessors.agentic.findings import OVERALL, Measurement
from mpd.assessors.reasoning.rating import on_scale
from mpd.benchmarks.metrics.catalogue import METRICS, NamedMetric, load_metric
from mpd.benchmarks.metrics.pyiqa_adapter import PREFIX
from mpd.benchmarks.scorer import Scorer
from mpd.benchmarks.statistics.logistic import Logistic
from mpd.errors import MPDError, check_choice, explain
from mpd.io.atomic import write_bytes
from mpd.io.images.reader import Image
from mpd.models.vlm.model_name import ONE_TILE

FILE = "tools.json"
SHIPPED = {
    "default": Path(__file__).with_name(FILE),
    "predictors": Path(__file__).with_name("predictors.json"),
}


@dataclass(frozen=True)
class Tool:
    """A metric that the agent may run, with its mapping to 1–5.

    `suits` has the distortions on which it errs least among the tools with the same `needs_reference`.
    """

    name: str
    description: str
    needs_reference: bool
    mapping: Logistic
    suits: tuple[str, ...] = ()

    def measurement(self, raw: float) -> Measurement:
        score = on_scale(float(self.mapping(raw)))
        return Measurement(self.name, raw if math.isfinite(raw) else None, score)


@dataclass(frozen=True)
class Library:
    """The tools that the agent chooses from.

    `references` are those that the tools were calibrated or trained on.
    """

    tools: Mapping[str, Tool]
    references: tuple[str, ...]

    @classmethod
    def read(cls, path: Path) -> "Library":
        try:
            return TypeAdapter(cls).validate_json(path.read_bytes())
        except (OSError, ValueError) as error:
            raise MPDError(f"{path} cannot be read ({explain(error)}). Restore it from a copy.") from error

    @classmethod
    def of(cls, model: str, shipped: str | None = None) -> "Library":
        """The shipped one of that name. Without a name, the model folder's own if it has one."""
        own = Path(model.removesuffix(ONE_TILE)) / FILE
        if shipped is None and own.is_file():
            return cls.read(own)
        return cls.read(SHIPPED[check_choice("--tools set", shipped or "default", SHIPPED)])

    def write(self, path: Path) -> None:
        write_bytes(path, TypeAdapter(Library).dump_json(self, indent=1) + b"\n")

    def offered(self, compared: bool) -> list[Tool]:
        """The tools to choose from: those that use the reference, if there is one and any does."""
        using = compared and any(tool.needs_reference for tool in self.tools.values())
        return [tool for tool in self.tools.values() if tool.needs_reference == using]

    def best_for(self, distortion: str, compared: bool) -> str:
        """The offered tool that suits it, or else the one that is best overall."""
        return max(
            self.offered(compared), key=lambda tool: (distortion in tool.suits, OVERALL in tool.suits)
        ).name


def load_tool(name: str) -> NamedMetric:
    """Load the metric behind a tool.

    Only registered names, so that a model folder cannot name code to run.
    """
    return load_metric(name if name.startswith(PREFIX) else check_choice("tool", name, METRICS.names()))


class Toolbox:
    """Runs the tools of a library, and loads each when it is first chosen."""

    def __init__(self, library: Library, device: str) -> None:
        self.library = library
        self._scorer = Scorer(map(load_tool, library.tools), device)

    def run(self, name: str, image: Image, reference: Image | None = None) -> Measurement:
        (outcome,) = self._scorer.score(name, [image], reference)
        if outcome.failed:
            raise MPDError(f"The tool {name} failed: {outcome.reason}")
        if math.isnan(outcome.score):
            return Measurement(name, reason=outcome.reason)
        return self.library.tools[name].measurement(outcome.score)
