"""The rate of a method's output in bits per pixel: from the user's table, or from the size of its file."""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, TypeVar

import pandas as pd

from mpd.dataset.store import PathLike
from mpd.errors import MPDError
from mpd.io.cells import is_number
from mpd.io.formats import SIGNATURE_BYTES, image_format
from mpd.io.paths import path_key
from mpd.io.tables import locate, numbers, read_table
from mpd.pipeline.matching import Output, stem_parts
from mpd.progress import log

_LOSSY = ("JPEG", "JPEG 2000", "AVIF", "HEIC")
_UNITS = ("bpp", "bytes")
_EXTENSION = re.compile(r"\.[a-z]\w*$")
_Entry = tuple[str, str | None]  # method, setting
_T = TypeVar("_T")


class Rates:
    """Reads and checks a table with `method`, `bpp` or `bytes`, and optionally `setting` and `image`."""

    def __init__(self, path: PathLike | None, outputs: Sequence[Output]) -> None:
        self._given: dict[_Entry, dict[Output | None, tuple[str, float]]] = {}
        if path is not None:
            self._read(path, _Names(outputs))

    def bpp(self, output: Output, pixels: int) -> float | None:
        """Within a setting, the table's rates are never mixed with file sizes, which may count other bits."""
        given = self._given.get((output.method, output.setting))
        if given is None:
            return 8 * output.file.path.stat().st_size / pixels if is_lossy(output.file.path) else None
        if (rate := given.get(output) or given.get(None)) is None:
            return None
        unit, value = rate
        return 8 * value / pixels if unit == "bytes" else value

    def _read(self, path: PathLike, names: "_Names") -> None:
        table = read_table(path, required=["method"])
        cells = table.reindex(columns=["method", "setting", "image"], fill_value="").to_numpy()
        unused = []
        for row, unit, value in _rates(table):
            place = locate(table, table.index[row])
            if (found := names.find(*cells[row], place=place)) is None:
                unused.append(place)
            elif self._given.setdefault(found[0], {}).setdefault(found[1], (unit, value)) != (unit, value):
                raise MPDError(
                    f"{place}: an earlier row gives the same files another rate. Keep one, or tell them "
                    "apart in the columns `setting` and `image`."
                )
        if not self._given:
            raise MPDError(
                f"No row of {path} gives the rate of a compared file. The columns `method`, `setting` and "
                "`image` must name the folders and files."
            )
        if unused:
            log.warning("%s matches no compared file (%d such rows are ignored).", unused[0], len(unused))


class _Names:
    """Finds the setting, and the file in it, that a row means."""

    def __init__(self, outputs: Sequence[Output]) -> None:
        self._entries: dict[str, dict[str, _Entry]] = defaultdict(dict)
        self._files: dict[_Entry, dict[str, list[Output]]] = defaultdict(lambda: defaultdict(list))
        for output in outputs:
            entry = output.method, output.setting
            self._entries[path_key(output.method)][path_key(output.setting or "")] = entry
            self._files[entry][stem_parts(output.reference.source)[-1]].append(output)

    def find(
        self, method: str, setting: str, image: str, *, place: str
    ) -> tuple[_Entry, Output | None] | None:
        """The output is None for a row on the whole setting."""
        entry = _look_up(_look_up(self._entries, path_key(method)) or {}, path_key(setting))
        if entry is None or not image:
            return entry and (entry, None)
        *folders, name = path_key(image).split("/")
        files = self._files[entry]
        outputs = _look_up(files, name) or _look_up(files, _EXTENSION.sub("", name)) or []
        if len(outputs) > 1:
            depths = [_shared_depth(folders, stem_parts(output.reference.source)[:-1]) for output in outputs]
            outputs = [output for output, depth in zip(outputs, depths, strict=True) if depth == max(depths)]
        if len(outputs) > 1:
            sources = " or ".join(output.reference.source for output in outputs[:2])
            raise MPDError(f"{place}: {image!r} could be {sources}. Add its folder.")
        return (entry, outputs[0]) if outputs else None


def _rates(table: pd.DataFrame) -> Iterator[tuple[int, str, float]]:
    """The position, unit and value of each row that has a rate. `bpp` goes before `bytes`."""
    columns = {unit: numbers(table, unit) for unit in _UNITS if unit in table}
    if not columns:
        raise MPDError(
            f"{table.attrs['path']} has no column `bpp` or `bytes`. Give the rates in one of them."
        )
    for row, line in enumerate(table.index):
        if unit := next((unit for unit in columns if not math.isnan(columns[unit][row])), None):
            if not 0 < (value := float(columns[unit][row])) < math.inf:
                raise MPDError(f"{locate(table, line)}: {unit} must be above 0, not {value:g}.")
            yield row, unit, value


def _look_up(known: Mapping[str, _T], name: str) -> _T | None:
    """A spreadsheet turns the name `0801` into `801` and `0.50` into `0,5`, so numbers match by value."""
    if name in known or not is_number(name):
        return known.get(name)
    equal = [key for key in known if is_number(key) and _value(key) == _value(name)]
    return known[equal[0]] if len(equal) == 1 else None


def _value(number: str) -> float:
    return float(number.replace(",", ".").replace("−", "-"))


def _shared_depth(written: Sequence[str], own: Sequence[str]) -> int:
    """The number of a reference's own folders if the written ones end with them, and otherwise -1."""
    return len(own) if not own or tuple(written[-len(own) :]) == tuple(own) else -1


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
