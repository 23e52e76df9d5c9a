"""`dataset.json`: the format version, the settings and the provenance."""

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from mpd.dataset.schema import FORMAT_VERSION
from mpd.errors import MPDError, explain
from mpd.io.atomic import write_text
from mpd.version import __version__

RECORD = "dataset.json"

Record = dict[str, Any]

_SECTIONS = ("settings", "versions", "corruptions", "panels")


def new_record() -> Record:
    return {"format_version": FORMAT_VERSION, "written_by": __version__} | {name: {} for name in _SECTIONS}


def read_record(root: Path) -> Record:
    path = root / RECORD
    if not path.is_file():
        cause = f"it has no {RECORD}" if root.exists() else "it does not exist"
        raise MPDError(f"{root} is not a dataset: {cause}. Make one with `mpd build` or `mpd import`.")
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise MPDError(f"{path} is damaged ({explain(error)}). Restore it from a copy.") from error
    version = record.get("format_version") if isinstance(record, dict) else None
    if not isinstance(version, int):
        raise MPDError(f"{root} is not a dataset: its {RECORD} has no format_version.")
    if version > FORMAT_VERSION:
        needed = f"mpd-iqa {record['written_by']} or later" if "written_by" in record else "a newer mpd-iqa"
        raise MPDError(
            f"{root} has format version {version}, and this mpd-iqa ({__version__}) reads up to "
            f"{FORMAT_VERSION}. Upgrade to {needed}."
        )
    return {name: {} for name in _SECTIONS} | record


def write_record(root: Path, record: Record) -> None:
    write_text(root / RECORD, json.dumps(record, indent=2, sort_keys=True, allow_nan=False) + "\n")


def installed_versions(*packages: str) -> dict[str, str]:
    """The versions of Python, of MPD and of those of `packages` that are installed."""
    versions = {"python": platform.python_version(), "mpd-iqa": __version__}
    for package in packages:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions
