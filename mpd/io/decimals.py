"""Numbers written with a decimal point or a decimal comma, with or without grouped thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = frozenset({"", "-", "–", "—", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "none", "null"})
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{group} '’][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(e[+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = re.compile(r"(-?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?)?")
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")


def is_plain(cells: list[str]) -> bool:
    """Whether each cell is empty or a number as programs write it, in a column that leaves no doubt."""
    if not all(map(_PLAIN.fullmatch, cells)):
        return False
    dotted = [cell for cell in cells if "." in cell]
    return not dotted or not all(map(_GROUPED.fullmatch, dotted))


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark, `.` or `,`, that makes it a number; NaN if missing."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("−", "-")
    if text in _MISSING:
        return dict.fromkeys(".,", math.nan)
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(".,", -math.inf if text[0] == "-" else math.inf)
    return {
        mark: float(re.sub(rf"[^0-9e+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves: `0,5` proves a comma, and `1,234` proves nothing."""
    found = (readings(cell) for cell in set(cells) if "," in cell or "." in cell)
    return {mark for values in found if len(values) == 1 for mark in values}


def settle(cell: str, marks: set[str], *, grouped: bool, delimiter: str) -> str | None:
    """The decimal mark of a cell such as `1,234` or `1.234`, or None if the table does not tell.

    Args:
        cell: Text that is a different number under each mark.
        marks: The marks that its column proves or, if that proves none, that the table does.
        grouped: Whether its column has a cell with both marks, such as `1.234,5`.
        delimiter: Spreadsheets write semicolons where the comma is the decimal mark.
    """
    own = "," if "," in cell else "."
    if marks == {own} or (not marks and (own == "." or delimiter == ";")):
        return own
    if len(marks) == 1 and grouped:
        return next(iter(marks))
    return "." if own == "." and "." in marks else None
