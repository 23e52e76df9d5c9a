"""From a name to a metric."""

import inspect
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpd.benchmarks.metrics.additions import AROUND_A_MODEL, NAMED, OPENERS
from mpd.benchmarks.metrics.protocol import FunctionMetric, Metric
from mpd.benchmarks.metrics.pyiqa_adapter import PREFIX, PyiqaMetric
from mpd.dataset.schema import fingerprint
from mpd.errors import MPDError, explain
from mpd.progress import log
from mpd.registry import Registry, load_object, split_names

_UNTRAINED = {
    "psnr": "pixel:PSNR",
    "ssim": "pixel:SSIM",
    "ms_ssim": "pixel:MS_SSIM",
    "fsim": "classical:FSIM",
    "vif": "classical:VIF",
    "vsi": "vsi:VSI",
    "gmsd": "gradients:GMSD",
    "ms_gmsd": "classical:MS_GMSD",
    "haarpsi": "haarpsi:HAARPSI",
    "mdsi": "gradients:MDSI",
    "srsim": "classical:SRSIM",
    "dss": "classical:DSS",
    "iw_ssim": "classical:IW_SSIM",
    "resnet18_distance": "deep:FeatureDistance",
    "resnet18_confidence": "deep:Confidence",
    "dinov2_distance": "dinov2:ClassTokenDistance",
    "blur_effect": "pixel:BLUR_EFFECT",
}
_BUILT_IN = {name: f"mpd.benchmarks.metrics.{at}" for name, at in _UNTRAINED.items()} | NAMED
_SPELLINGS = {name.replace("-", "_"): name for name in _BUILT_IN}
METRICS = Registry("metric", _BUILT_IN)
_ON_REQUEST = ("fsim", "vif", "iw_ssim", "ms_gmsd", "srsim", "dss")  # slow, or close to a default one
DEFAULT_METRICS = tuple(name for name in _BUILT_IN if name not in _ON_REQUEST)


@dataclass(frozen=True)
class NamedMetric:
    """A metric under its name on the leaderboard, with the defaults of its optional members.

    `code` identifies the source of a plug-in's module, so that editing it makes its scores be computed again.
    Unless it is being `judged`, it scores the references that it was trained on too.
    """

    name: str
    metric: Metric
    code: str = ""
    judged: bool = True

    @property
    def min_side(self) -> int:
        return getattr(self.metric, "min_side", 1)

    @property
    def valid_range(self) -> tuple[float, float] | None:
        return getattr(self.metric, "valid_range", None)

    @property
    def sequential(self) -> bool:
        return getattr(self.metric, "sequential", False)

    @property
    def backbone(self) -> str | None:
        return getattr(self.metric, "backbone", None)

    @property
    def trained_on(self) -> frozenset[str]:
        return frozenset(getattr(self.metric, "trained_on", ()) if self.judged else ())

    def fingerprint(self) -> str:
        """What its cached scores are kept under. This may ask the hub for the revision of a model."""
        return fingerprint([self.name, self.code, dict(getattr(self.metric, "settings", {}))])


def load_metric(name: str) -> NamedMetric:
    """A metric's name, a model folder, `MODEL@SCENE`, `KIND:MODEL`, `pyiqa:NAME` or `module:object`.

    No model is loaded yet.
    """
    kind, _, model = name.partition(":")
    if kind in AROUND_A_MODEL and (model or not Path(name).is_dir()):
        if not model:
            raise MPDError(f"The metric {kind} needs its model: write it as {kind}:MODEL.")
        label = f"{kind}:{Path(model).resolve().name}" if Path(model).is_dir() else name
        return NamedMetric(label, load_object(AROUND_A_MODEL[kind][0])(model))
    if name.startswith(PREFIX):
        return NamedMetric(name, PyiqaMetric(name.removeprefix(PREFIX)))
    if spelling := _SPELLINGS.get(name.lower().replace("-", "_")):
        return NamedMetric(spelling, _as_metric(spelling, METRICS.load(spelling)))
    folder, _, scene = name.rpartition("@")
    if folder and Path(folder).is_dir() and not Path(name).exists():
        in_scene = load_object(OPENERS["scene"])
        return NamedMetric(f"{Path(folder).resolve().name}@{scene}", in_scene(folder, scene))
    if name not in METRICS.names() and (Path(name).is_dir() or "/" in name):
        return NamedMetric(Path(name).resolve().name, load_object(OPENERS["folder"])(name))
    plugin = METRICS.load(name)
    return NamedMetric(name, _as_metric(name, plugin), _code(plugin))


def load_metrics(names: str | Iterable[str]) -> list[NamedMetric]:
    """The distinct metrics of `"a,b"` or `["a", "b"]`. `default` and `none` stand for those sets."""
    sets = {"default": DEFAULT_METRICS, "none": ()}
    expanded = [each for name in split_names(names) for each in sets.get(name, [name])]
    found: dict[str, NamedMetric] = {}
    for named in map(load_metric, expanded):
        earlier = found.setdefault(named.name, named)
        if earlier is not named and earlier.fingerprint() != named.fingerprint():
            raise MPDError(f"Two different metrics would both be called {named.name}. Rename one's folder.")
    return list(found.values())


def describe_metrics() -> list[dict[str, Any]]:
    """One row for each built-in or installed metric."""
    rows = []
    for name in METRICS.names():
        try:
            metric = load_metric(name).metric
        except MPDError as error:
            log.warning("%s", error)
            continue
        rows.append(
            {
                "name": name,
                "needs_reference": metric.needs_reference,
                "higher_is_better": metric.higher_is_better,
                "default": name in DEFAULT_METRICS,
                "description": getattr(metric, "description", ""),
            }
        )
    for kind, (_, description) in AROUND_A_MODEL.items():
        about = {"needs_reference": False, "higher_is_better": True, "default": False}
        rows.append({"name": kind, **about, "description": f"{description}; write {kind}:MODEL"})
    return sorted(rows, key=lambda row: row["name"] not in (*_BUILT_IN, *AROUND_A_MODEL))  # plug-ins last


def _as_metric(name: str, found: Any) -> Metric:
    if inspect.isclass(found):
        try:
            found = found()
        except Exception as error:
            raise MPDError(
                f"Cannot construct the metric {name} without arguments: {explain(error)}"
            ) from error
    if callable(found) and not hasattr(found, "score"):
        return _from_function(name, found)
    for member in ("score", "higher_is_better", "needs_reference"):
        if not hasattr(found, member):
            raise MPDError(
                f"{name} is not a metric: it has no `{member}`. A metric is a function of (distorted, "
                "reference), or an object with `score`, `higher_is_better` and `needs_reference`."
            )
    return found


def _from_function(name: str, function: Any) -> Metric:
    parameters = inspect.signature(function).parameters.values()
    images = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    names = [parameter.name for parameter in parameters]
    if images not in (1, 2) or names[0] in ("reference", "ref"):
        raise MPDError(f"The metric {name} must take (distorted, reference) in that order, or (distorted).")
    return FunctionMetric(
        function,
        higher_is_better=getattr(function, "higher_is_better", True),
        needs_reference=images == 2 or "reference" in names[1:2],
        min_side=getattr(function, "min_side", 1),
        valid_range=getattr(function, "valid_range", None),
        description=(inspect.getdoc(function) or "").partition("\n")[0],
        settings=getattr(function, "settings", {}),
    )


def _code(plugin: Any) -> str:
    plugin = getattr(plugin, "function", plugin)
    for owner in filter(None, (inspect.getmodule(plugin), plugin)):
        with suppress(OSError, TypeError):
            return fingerprint(inspect.getsource(owner))
    return ""
