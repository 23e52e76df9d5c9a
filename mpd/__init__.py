"""Image quality as machines see it. `__all__` is the whole public API; each name is imported on first use."""

import importlib
from typing import TYPE_CHECKING, Any

from mpd.version import __version__

if TYPE_CHECKING:
    from mpd.annotators.annotation import annotate
    from mpd.annotators.questions.stage import questions
    from mpd.annotators.review.stage import review
    from mpd.annotators.scoring import score
    from mpd.annotators.status import status
    from mpd.annotators.tasks import Detection
    from mpd.assessors.agentic.asking import ask
    from mpd.assessors.fast.predictor import FastPredictor
    from mpd.assessors.stage import train
    from mpd.benchmarks.correlation import correlate
    from mpd.benchmarks.prediction import predict
    from mpd.benchmarks.stage import benchmark
    from mpd.corruptions.base import corruption
    from mpd.corruptions.catalogue import corrupt
    from mpd.corruptions.generation import generate
    from mpd.dataset.exporting import export
    from mpd.dataset.importing import import_pairs
    from mpd.dataset.view import Dataset
    from mpd.errors import MPDError
    from mpd.io.images import read_image
    from mpd.pipeline.building import build, demo
    from mpd.pipeline.comparing import compare
    from mpd.reports.stage import report

_HOMES = {
    "Dataset": "dataset.view",
    "Detection": "annotators.tasks",
    "FastPredictor": "assessors.fast.predictor",
    "MPDError": "errors",
    "annotate": "annotators.annotation",
    "ask": "assessors.agentic.asking",
    "benchmark": "benchmarks.stage",
    "build": "pipeline.building",
    "compare": "pipeline.comparing",
    "correlate": "benchmarks.correlation",
    "corrupt": "corruptions.catalogue",
    "corruption": "corruptions.base",
    "demo": "pipeline.building",
    "export": "dataset.exporting",
    "generate": "corruptions.generation",
    "import_pairs": "dataset.importing",
    "predict": "benchmarks.prediction",
    "questions": "annotators.questions.stage",
    "read_image": "io.images",
    "review": "annotators.review.stage",
    "report": "reports.stage",
    "score": "annotators.scoring",
    "status": "annotators.status",
    "train": "assessors.stage",
}

__all__ = [
    "Dataset",
    "Detection",
    "FastPredictor",
    "MPDError",
    "__version__",
    "annotate",
    "ask",
    "benchmark",
    "build",
    "compare",
    "correlate",
    "corrupt",
    "corruption",
    "demo",
    "export",
    "generate",
    "import_pairs",
    "predict",
    "questions",
    "read_image",
    "report",
    "review",
    "score",
    "status",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mpd' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mpd.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
