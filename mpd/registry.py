"""Names to lazily imported objects, with plug-ins."""

import importlib
import os
import sys
from collections.abc import Iterable, Mapping
from importlib.metadata import entry_points
from operator import attrgetter
from typing import Any

from mpd.errors import MPDError, explain, unknown_name


class Registry:
    """The built-in names of one seam, those of the entry point group `mpd.<kind>s`, and `module:object`.

    Nothing is imported until `load` asks for it.
    """

    def __init__(self, kind: str, builtins: Mapping[str, str]) -> None:
        self.kind = kind
        self._builtins = dict(builtins)

    def names(self) -> list[str]:
        """Built-in names in their own order, then those of installed plug-ins."""
        return list(self._targets())

    def load(self, name: str) -> Any:
        """The object of that name."""
        target = self._builtins.get(name) or self._targets().get(name)
        if target is not None:
            return load_object(target)
        if ":" in name:
            return load_object(name)
        raise unknown_name(self.kind, name, self.names())

    def _targets(self) -> dict[str, str]:
        installed = sorted((point.name, point.value) for point in entry_points(group=f"mpd.{self.kind}s"))
        return self._builtins | {name: value for name, value in installed if name not in self._builtins}


def load_object(target: str) -> Any:
    """Import `module:object`, looking for the module in the current folder last."""
    module, _, attribute = target.partition(":")
    own = module.startswith("mpd.")
    if not own and (here := os.getcwd()) not in sys.path:  # noqa: PTH109
        sys.path.append(here)
    try:
        return attrgetter(attribute)(importlib.import_module(module))
    except Exception as error:
        if own:
            raise
        raise MPDError(
            f"Cannot load {target!r}: {explain(error)}. "
            "Write it as module:object, with the module installed or in the current folder."
        ) from error


def split_names(names: str | Iterable[str]) -> list[str]:
    """The distinct names of `"a, b"` or `["a", "b"]`, in the order given."""
    parts = names.split(",") if isinstance(names, str) else names
    return list(dict.fromkeys(name for part in parts if (name := str(part).strip())))
