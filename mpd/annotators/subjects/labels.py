"""The labels among which a retriever chooses."""

import json
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from mpd.annotators.tasks import RANKING_LENGTH
from mpd.errors import MPDError
from mpd.io.cells import header_key
from mpd.io.encodings import check_file, decode_text, read_bytes
from mpd.io.limits import TABLE_MB
from mpd.io.tables import find_column, read_table
from mpd.progress import log

_COLUMNS = ("label", "labels", "class_name", "name", "class", "category")
_TABLES = (".csv", ".tsv", ".xls", ".xlsx", ".parquet", ".json", ".jsonl", ".ndjson")
_WORDNET_NAMES = {744: "projectile", 836: "sunglass"}  # open_clip calls each as it calls another class


def imagenet_labels() -> tuple[str, ...]:
    """The 1,000 classes of ImageNet, as open_clip words them."""
    from open_clip import IMAGENET_CLASSNAMES

    return tuple(_WORDNET_NAMES.get(index, name) for index, name in enumerate(IMAGENET_CLASSNAMES))


def read_labels(path: str | Path) -> tuple[str, ...]:
    """The distinct labels of a text file with one a line, a JSON list, or a table with a column `label`."""
    path = Path(path)
    check_file(path, TABLE_MB)
    given = [label for cell in _cells(path) if (label := _tidy(cell))]
    distinct: dict[str, str] = {}
    for label in given:
        distinct.setdefault(label.casefold(), label)
    if len(distinct) < 2:
        raise MPDError(f"{path} has fewer than two labels. Write each label on a line of its own.")
    if not any(character.isalpha() for label in given for character in label):
        raise MPDError(f"{path} has numbers such as {given[0]!r} for labels. Give their names instead.")
    if len(distinct) < len(given):
        log.warning("%s: %d repeated labels count once.", path, len(given) - len(distinct))
    if len(distinct) <= RANKING_LENGTH:
        log.warning("%s has only %d labels, so the right one is always in the top ten.", path, len(distinct))
    return tuple(distinct.values())


def _cells(path: Path) -> Iterable[str]:
    data = read_bytes(path)
    if data.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _column(path)
    text = decode_text(data, path)
    if re.match(r'\s*\[\s*"', text):
        return _json_list(text, path)
    lines = text.strip().splitlines()
    header = {header_key(cell.strip('" ')) for line in lines[:1] for cell in re.split(r"[,;\t]", line)}
    is_table = path.suffix.lower() in _TABLES or text.lstrip().startswith(("{", "["))
    if is_table or ("label" in header and len(header) > 1):
        return _column(path, required=["label"] if "label" in header else [])
    body = lines[1:] if "label" in header else lines
    return [line for line in body if not line.lstrip().startswith("#")]


def _column(path: Path, required: Iterable[str] = ()) -> Iterable[str]:
    table = read_table(path, required=required)
    worded = [name for name in _COLUMNS if name in table and not all(map(str.isdigit, table[name]))]
    try:
        return table[worded[0] if worded else find_column(table, "label")]
    except MPDError as error:
        raise MPDError(f"{error} Add that header, or give a .txt file with one label a line.") from error


def _json_list(text: str, path: Path) -> list[str]:
    try:
        labels = json.loads(text)
    except json.JSONDecodeError as error:
        raise MPDError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Correct it.") from error
    if wrong := [label for label in labels if not isinstance(label, str)]:
        raise MPDError(f"{path}: the label {wrong[0]!r:.60} is not text. Put it in quotes.")
    return labels


def _tidy(label: str) -> str:
    return " ".join(unicodedata.normalize("NFC", label).replace("\u200b", "").replace("\ufeff", "").split())
