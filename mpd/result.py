"""What a stage returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Failure:
    """One item that could not be done, and why."""

    item: str
    cause: str

    def __str__(self) -> str:
        return self.cause if self.cause.startswith(self.item) else f"{self.item}: {self.cause}"


@dataclass
class Result:
    """The outcome of a stage.

    Attributes:
        table: The rows that the stage's command prints with `--json`.
        path: The dataset, folder or file that the stage wrote.
        done: How many items this run made.
        reused: How many items were there already.
        failures: The items that failed while the rest finished.
    """

    table: pd.DataFrame
    path: Path | None = None
    done: int = 0
    reused: int = 0
    failures: list[Failure] = field(default_factory=list)
