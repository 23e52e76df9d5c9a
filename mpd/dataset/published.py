"""Published figures: the machine MOS of the 150 corruption × level cells, and which of them are mild.

Source: Li et al., "Image Quality Assessment: From Human to Machine Preference", Table 4.
"""

import csv
from functools import cache
from importlib.resources import files

MILD_THRESHOLD = 3.333


@cache
def paper_mos() -> dict[tuple[str, int], float]:
    """The paper's mean MOS by (corruption, level), in the paper's order."""
    rows = list(csv.reader((files("mpd.dataset") / "published.csv").read_text().splitlines()))[1:]
    return {(name, level): float(mos) for name, *means in rows for level, mos in enumerate(means, 1)}


def is_mild(corruption: str | None, level: int | None) -> bool:
    """Whether the cell is one of the paper's 25 mild ones."""
    return paper_mos().get((corruption or "", level or 0), 0.0) > MILD_THRESHOLD
