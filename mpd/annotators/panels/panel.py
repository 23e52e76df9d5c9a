"""A panel, its members, and the fingerprints that key their answers."""

import importlib.util
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpd.annotators.subjects.base import Subject
from mpd.annotators.tasks import DEFAULT_THRESHOLD
from mpd.dataset.schema import fingerprint
from mpd.errors import UnavailableError, explain, missing_extra


@dataclass(frozen=True)
class Member:
    """A subject under its name in a panel. `pin` gives it its full settings and its fingerprint."""

    name: str
    type: str
    subject: Subject
    settings: Mapping[str, Any]
    fingerprint: str = ""

    @property
    def tasks(self) -> tuple[str, ...]:
        return tuple(self.subject.tasks)

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(getattr(self.subject, "needs", ()))

    def check_installed(self) -> None:
        check_installed(self.subject)

    def pin(self, pinned: Mapping[str, "Member"]) -> "Member":
        """Settle the revision and the precision. `pinned` holds the members that it needs."""
        self.check_installed()
        if lacking := [name for name in self.needs if name not in pinned]:
            raise UnavailableError(f"It needs {lacking[0]}, which is unavailable.")
        settings = self.subject.settings() if hasattr(self.subject, "settings") else self.settings
        needed = [pinned[name].fingerprint for name in self.needs]
        return replace(self, settings=settings, fingerprint=fingerprint([self.type, settings, needed]))

    def record(self) -> dict[str, Any]:
        """Its provenance in `dataset.json`, which is all that scoring needs."""
        return {
            "name": self.name,
            "type": self.type,
            "tasks": list(self.tasks),
            "model": self.settings.get("model"),
            "revision": self.settings.get("revision"),
            "settings": dict(self.settings),
            "fingerprint": self.fingerprint or None,
            "needs": list(self.needs),
            "threshold": getattr(self.subject, "threshold", DEFAULT_THRESHOLD),
            "composite": getattr(self.subject, "composite", False),
        }


@dataclass(frozen=True)
class Panel:
    """`members` are ordered so that each comes after those that it needs."""

    name: str
    description: str
    members: tuple[Member, ...]
    text_encoder: str
    drafter: str | None

    def with_needs(self, names: Iterable[str]) -> list[Member]:
        """The named members and all that they need, in order."""
        wanted = set(names)
        for member in reversed(self.members):
            if member.name in wanted:
                wanted.update(member.needs)
        return [member for member in self.members if member.name in wanted]


def check_installed(subject: object) -> None:
    """Raise `MissingExtraError` if a subject, or a type of subject, lacks its optional package."""
    if (requires := getattr(subject, "requires", None)) and importlib.util.find_spec(requires[0]) is None:
        raise missing_extra(*requires)


def pin_all(members: Iterable[Member]) -> tuple[dict[str, Member], dict[str, str]]:
    """The members that could be pinned, and for each of the others the cause."""
    pinned: dict[str, Member] = {}
    unavailable = {}
    for member in members:
        try:
            pinned[member.name] = member.pin(pinned)
        except Exception as error:
            unavailable[member.name] = explain(error)
    return pinned, unavailable
