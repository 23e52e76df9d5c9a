"""One training: what its method is given, and the folder that it holds until it ends."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd

from mpd.assessors.examples import Examples
from mpd.assessors.folder import FORMAT_VERSION, ModelFolder, is_model_folder
from mpd.assessors.methods import method_part
from mpd.assessors.settings import Settings, flag
from mpd.dataset.record import installed_versions
from mpd.errors import MPDError
from mpd.io.atomic import remove_partial_files
from mpd.io.locks import holding, require_empty
from mpd.models.vlm.model_name import ONE_TILE

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Run(Generic[S]):
    """One training: its settings, its examples and its folder.

    `fitting` is learnt from, and `selection` chooses among models. `method` is as the user named it.
    """

    method: str
    settings: S
    fitting: Examples
    selection: Examples
    folder: ModelFolder
    device: str

    @property
    def scratch(self) -> Path:
        """Holds what a stopped training needs to go on. It is deleted when the training ends."""
        return self.folder.path / "checkpoint"

    def finish(self, details: Mapping[str, Any]) -> None:
        versions = installed_versions("torch", "transformers")
        record = {**self.folder.record, "details": details, "versions": versions, "finished": True}
        replace(self.folder, record=record).write_record()
        shutil.rmtree(self.scratch, ignore_errors=True)


@contextmanager
def open_run(
    output: Path, method: str, settings: S, fitting: Examples, selection: Examples, device: str
) -> Iterator[Run[S]]:
    """Start a training, or take up the same one. The folder of another is refused."""
    record = _record(method, settings, fitting, selection)
    if not is_model_folder(output):
        require_empty(output, "model folder")
    with holding(output):
        remove_partial_files(output)
        folder = ModelFolder(output.absolute(), record)
        if is_model_folder(output):
            earlier = ModelFolder.open(output, unfinished=True)
            _require_same(earlier, record)
            folder = earlier
        else:
            folder.write_record()
        run = Run(method, settings, fitting, selection, folder, device)
        try:
            yield run
        except MPDError:
            if not folder.record["finished"] and not any(path.is_file() for path in run.scratch.rglob("*")):
                _discard_if_bare(folder)
            raise


def _record(method: str, settings: Settings, fitting: Examples, selection: Examples) -> dict[str, Any]:
    seen = set(pd.concat([fitting.rows["reference_id"], selection.rows["reference_id"]]))
    for name in ("model", "start"):
        parent = (getattr(settings, name, None) or "").removesuffix(ONE_TILE)
        if parent and is_model_folder(parent):
            seen.update(ModelFolder.open(parent).record["references"])
    return {
        "format_version": FORMAT_VERSION,
        "method": method,
        "finished": False,
        "settings": asdict(settings),
        "datasets": [source.record() for source in fitting.sources],
        "pairs": {"fitting": len(fitting), "selection": len(selection)},
        "data": [fitting.fingerprint(), selection.fingerprint()],
        "details": {},
        "references": sorted(seen),
    }


def _require_same(earlier: ModelFolder, record: Mapping[str, Any]) -> None:
    before, now = earlier.record["settings"], record["settings"]
    if earlier.record["method"] == record["method"]:  # an option that its release lacked had its default
        before = asdict(method_part(record["method"], "settings:Settings").of(before))
    differences = [f"{flag(name)} {before[name]}" for name in before if before[name] != now.get(name)]
    if earlier.record["method"] != record["method"]:
        differences = [f"the method {earlier.record['method']}"]
    elif earlier.record["data"] != record["data"]:
        differences.append("other pairs or scores")
    if differences:
        raise MPDError(
            f"{earlier.path} holds a training with {' and '.join(differences)}. "
            "Repeat that command, or write to another folder."
        )


def _discard_if_bare(folder: ModelFolder) -> None:
    """A training that was refused before its first step must not claim the folder for its settings."""
    files = [path for path in folder.path.rglob("*") if path.is_file() and not path.name.startswith(".")]
    if len(files) == 1:
        shutil.rmtree(folder.path / "checkpoint", ignore_errors=True)
        files[0].unlink()
