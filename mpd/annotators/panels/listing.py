"""The shipped panels and the types of subject, with what each lacks on this machine."""

import inspect
from collections.abc import Iterable
from typing import Any

from mpd.annotators.panels.panel import check_installed
from mpd.annotators.panels.reading import read_panel, shipped_panels
from mpd.annotators.subjects.base import SUBJECTS
from mpd.errors import MissingExtraError


def describe_panels() -> list[dict[str, Any]]:
    rows = []
    for name in shipped_panels():
        panel = read_panel(name)
        subjects = [member.subject for member in panel.members]
        rows.append(
            {
                "name": name,
                "subjects": len(subjects),
                "installed": sum(not _missing([subject]) for subject in subjects),
                "missing": _missing(subjects),
                "description": panel.description,
            }
        )
    return rows


def describe_subjects() -> list[dict[str, Any]]:
    types = {name: SUBJECTS.load(name) for name in SUBJECTS.names()}
    return [
        {
            "name": name,
            "tasks": list(tasks) if isinstance(tasks := getattr(kind, "tasks", ()), tuple | list) else [],
            "missing": _missing([kind]),
            "description": (inspect.getdoc(kind) or "").partition("\n")[0],
        }
        for name, kind in types.items()
    ]


def _missing(subjects: Iterable[Any]) -> str | None:
    """The command that installs what the subjects lack."""
    extras = set()
    for subject in subjects:
        try:
            check_installed(subject)
        except MissingExtraError:
            extras.add(subject.requires[1])
    return f"pip install 'mpd-iqa[{','.join(sorted(extras))}]'" if extras else None
