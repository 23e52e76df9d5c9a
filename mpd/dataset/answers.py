"""Raw answers: one file per subject fingerprint and reference."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from mpd.dataset.images import inside
from mpd.dataset.parquet import read_parquet, write_parquet
from mpd.dataset.schema import ANSWERS

AnswerKey = tuple[str, str, str]
"""The hash of the image's pixels, the task, and the hash of the question (empty for a vision task)."""


class StoredAnswer(NamedTuple):
    """The answer as JSON, or None and the reason why the call failed."""

    answer: str | None
    error: str | None = None


@dataclass(frozen=True)
class Answers:
    """The `answers` folder. A file belongs to one unit, so that unit's worker writes it."""

    root: Path

    def state(self, fingerprint: str | None) -> int:
        """A checksum that changes with any of a subject's answers, and not with a move of the dataset."""
        checksum = 0
        for file in sorted(inside(self.root, f"answers/{fingerprint}").glob("*.parquet")):
            checksum = zlib.crc32(file.read_bytes(), checksum)
        return checksum

    def read(self, fingerprint: str | None, reference_id: str) -> dict[AnswerKey, StoredAnswer]:
        """The answers so far. A subject that could never be loaded has no fingerprint, and none."""
        if fingerprint is None:
            return {}
        try:
            table = read_parquet(self._file(fingerprint, reference_id), ANSWERS)
        except FileNotFoundError:
            return {}
        rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
        return {
            (image, task, asked): StoredAnswer(answer, error) for image, task, asked, answer, error in rows
        }

    def write(self, fingerprint: str, reference_id: str, answers: dict[AnswerKey, StoredAnswer]) -> None:
        """Replace the file with `answers`."""
        columns = zip(*((*key, *answers[key]) for key in sorted(answers)), strict=True)
        table = pa.Table.from_arrays([pa.array(column, pa.string()) for column in columns], schema=ANSWERS)
        write_parquet(self._file(fingerprint, reference_id), table)

    def _file(self, fingerprint: str, reference_id: str) -> Path:
        return inside(self.root, f"answers/{fingerprint}/{reference_id}.parquet")
