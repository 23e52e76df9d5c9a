"""Paths as they stand in tables: written on Windows, or in another case than the disk's."""

import os
import unicodedata
from pathlib import Path, PureWindowsPath

from mpd.errors import MPDError


def path_key(text: str) -> str:
    r"""What two spellings of one relative path share: `.\Photos\É.PNG` and `photos/é.png` have one key."""
    parts = unicodedata.normalize("NFKC", text).casefold().replace("\\", "/").split("/")
    return "/".join(part for part in parts if part not in ("", "."))


class PathResolver:
    """Finds the files that a table names, listing each folder at most once."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def find(self, text: str) -> Path | None:
        r"""The file or folder that `text` names, relative to the root or absolute, or None.

        The exact spelling wins. A path from another computer, like `C:\data\ref\1.png`, is looked for under
        the root by its longest ending that exists there. The bare name counts only if the root is named like
        its folder, as another folder may hold another picture of that name.
        """
        if not text or "\0" in text:
            return None
        if os.path.lexists(exact := self.root / text):
            return exact
        written = PureWindowsPath(text)
        if not written.anchor:
            return self._descend(self.root, written.parts)
        parts = written.parts[1:]
        if not written.drive and (path := self._descend(Path("/"), parts)):
            return path
        in_root = len(parts) < 2 or path_key(parts[-2]) == path_key(self.root.resolve().name)
        endings = (parts[start:] for start in range(len(parts) - (not in_root)))
        return next(filter(None, (self._descend(self.root, ending) for ending in endings)), None)

    def _descend(self, folder: Path, parts: tuple[str, ...]) -> Path | None:
        for part in parts:
            names = [part] if part == ".." else self._listing(folder).get(path_key(part), [])
            if not names:
                return None
            if part not in names and len(names) > 1:
                raise MPDError(f"{folder / part} could be {' or '.join(sorted(names))}. Spell it exactly.")
            folder /= part if part in names else names[0]
        return folder

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            try:
                for path in folder.iterdir():
                    listing.setdefault(path_key(path.name), []).append(path.name)
            except OSError:
                pass  # what cannot be listed holds nothing that could be read
        return self._listings[folder]
