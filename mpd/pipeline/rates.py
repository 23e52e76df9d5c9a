"""The rate of a method's output in bits per pixel: from the user's table, or from the size of its file."""

import math
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from mpd.dataset.store import PathLike
from mpd.errors import MPDError
from mpd.io.formats import SIGNATURE_BYTES, image_format
from mpd.io.paths import path_key
from mpd.io.tables import locate, numbers, read_table
from mpd.pipeline.matching import Output, stem_parts
from mpd.progress import log

_LOSSY = ("JPEG", "JPEG 2000", "AVIF", "HEIC")
_Key = tuple[str, str, str]  # method, setting, image


class Rates:
    """Reads and checks a table with `method`, `bpp` or `bytes`, and optionally `setting` and `image`."""

    def __init__(self, path: PathLike | None, outputs: Sequence[Output]) -> None:
        self._given: dict[_Key, float] = {}
        self._unit = "bpp"
        if path is None:
            return
        self._read(path)
        unused = self._given.keys() - {key for output in outputs for key in _keys(output)}
        if len(unused) == len(self._given):
            raise MPDError(f"No row of {path} names a compared method and setting. Use the folders' names.")
        if unused:
            example = "/".join(filter(None, min(unused)))
            log.warning("%s: %d rows, such as %s, match no compared file.", path, len(unused), example)

    def bpp(self, output: Output, pixels: int) -> float | None:
        """None if the table has no row for it and the file is not a lossy codec's own."""
        for key in _keys(output):
            if key in self._given:
                return self._given[key] * (8 / pixels if self._unit == "bytes" else 1)
        return 8 * output.file.path.stat().st_size / pixels if is_lossy(output.file.path) else None

    def _read(self, path: PathLike) -> None:
        table = read_table(path, required=["method"])
        if "bpp" not in table and "bytes" not in table:
            raise MPDError(f"{path} has no column `bpp` or `bytes`. Give the rates in one of them.")
        self._unit = "bpp" if "bpp" in table else "bytes"
        names = table.reindex(columns=["method", "setting", "image"], fill_value="")
        for (line, *cells), value in zip(names.itertuples(), numbers(table, self._unit), strict=True):
            if math.isnan(value):
                continue
            if not 0 < value < math.inf:
                raise MPDError(f"{locate(table, line)}: {self._unit} must be above 0, not {value:g}.")
            method, setting, image = map(path_key, cells)
            if self._given.setdefault((method, setting, image), float(value)) != value:
                raise MPDError(f"{locate(table, line)}: an earlier row gives this file another rate. Keep one.")


def is_lossy(path: Path) -> bool:
    """Whether the file is a lossy codec's bitstream. The size of a PNG says nothing about its method."""
    with path.open("rb") as file:
        kind = image_format(file.read(SIGNATURE_BYTES))
        return _is_lossy_webp(file) if kind == "WebP" else kind in _LOSSY


def _is_lossy_webp(file: BinaryIO) -> bool:
    file.seek(12)
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name in (b"VP8 ", b"VP8L"):
            return name == b"VP8 "
        file.seek(size + size % 2, 1)
    return False


def _keys(output: Output) -> list[_Key]:
    """The rows that may give its rate, the most specific first and that of the whole setting last."""
    names = []
    for source in (output.reference.source, output.file.source):
        path, stem = path_key(source), stem_parts(source)
        names += [path, "/".join(stem), path.rpartition("/")[2], stem[-1]]
    return [(path_key(output.method), path_key(output.setting or ""), name) for name in (*names, "")]
