"""The model folder: `model.json`, and weights in safetensors. Opening one runs no code from it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mpd.assessors.methods import method_part
from mpd.benchmarks.metrics.protocol import Metric
from mpd.dataset.store import PathLike
from mpd.errors import MPDError, explain
from mpd.io.atomic import write_bytes, write_text
from mpd.models.hub import resolve_revision
from mpd.version import __version__

RECORD = "model.json"
FORMAT_VERSION = 1
_WEIGHTS = "weights.safetensors"
_KEYS = ("format_version", "method", "settings", "datasets", "references", "details", "finished")


@dataclass(frozen=True)
class ModelFolder:
    """The folder of a trained model.

    `record` holds the `method`, its `settings`, the `datasets`, the `references` seen and `details`.
    """

    path: Path
    record: Mapping[str, Any]

    @classmethod
    def open(cls, path: PathLike, *, unfinished: bool = False) -> "ModelFolder":
        file = Path(path) / RECORD
        if not file.is_file():
            raise MPDError(f"{path} is not a model folder: it has no {RECORD}. Make one with `mpd train`.")
        try:
            record = json.loads(file.read_bytes())
            if record["format_version"] > FORMAT_VERSION:
                raise MPDError(
                    f"{path} has format version {record['format_version']}, and this mpd-iqa ({__version__}) "
                    f"reads up to {FORMAT_VERSION}. Upgrade mpd-iqa."
                )
            record |= {key: record[key] for key in _KEYS}
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise MPDError(f"{file} is damaged ({explain(error)}). Restore it from a copy.") from error
        if not record["finished"] and not unfinished:
            raise MPDError(f"The training of {path} was cut short. Repeat its `mpd train` command to end it.")
        return cls(Path(path).absolute(), record)

    @cached_property
    def revision(self) -> str:
        """A hash of its files."""
        return resolve_revision(str(self.path))

    def write_record(self) -> None:
        write_text(self.path / RECORD, json.dumps(self.record, indent=1, allow_nan=False) + "\n")

    def write_weights(self, tensors: Mapping[str, Any], name: str = _WEIGHTS) -> None:
        from safetensors.torch import save

        write_bytes(
            self.path / name, save({k: v.detach().cpu().contiguous().clone() for k, v in tensors.items()})
        )

    def read_weights(self, name: str = _WEIGHTS) -> dict[str, Any]:
        from safetensors.torch import load_file

        try:
            return load_file(self.path / name)
        except Exception as error:
            raise MPDError(f"{self.path / name} cannot be read ({explain(error)}). Restore it.") from error

    def from_unit(self, unit: Any, dataset: int = 0) -> Any:
        """Scores on [0, 1] in the scale of the target of one of its datasets."""
        source = self.record["datasets"][dataset]
        return source["low"] + unit * (source["high"] - source["low"])


class TrainedMetric:
    """What the metrics of model folders share. A subclass adds `load` and `score`."""

    higher_is_better = True
    needs_reference = False

    def __init__(self, folder: ModelFolder) -> None:
        self.folder = folder
        self.trained_on = frozenset(folder.record["references"])

    @property
    def settings(self) -> dict[str, Any]:
        return {"folder": self.folder.revision}


def is_model_folder(path: PathLike) -> bool:
    return (Path(path) / RECORD).is_file()


def load_model(path: PathLike) -> Metric:
    """The metric of a model folder, whatever its method."""
    folder = ModelFolder.open(path)
    return method_part(folder.record["method"], "metric:load")(folder)
