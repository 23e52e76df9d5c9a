"""What reviewers have done: a table that only grows, so that no wording and no verdict is ever lost."""

from collections.abc import Sequence
from datetime import UTC, datetime

from mpd.annotators.questions.stored import Row, stored_question
from mpd.dataset.schema import REVIEWS
from mpd.dataset.store import Store

_APPROVING = ("accept", "edit", "confirm")


class History:
    """The steps in `reviews.parquet`. A step is about a question's wording, and so survives renumbering."""

    def __init__(self, store: Store) -> None:
        self._journal = store.journal("reviews", REVIEWS, "step")
        self.steps: list[Row] = self._journal.read_arrow().to_pylist()
        self._latest = {(step["reference_id"], step["question_hash"]): step for step in self.steps}

    def latest(self, row: Row) -> Row | None:
        """The last step taken on a row of the questions table."""
        return self._latest.get((row["reference_id"], stored_question(row).hash))

    def verdict(self, row: Row) -> Row | None:
        """The step in which a reviewer approved the question, if that still stands."""
        step = self.latest(row)
        return step if step and step["action"] in _APPROVING else None

    def proposal(self, row: Row) -> Row | None:
        """The redesign that waits for a second reviewer."""
        step = self.latest(row)
        return step if step and step["action"] == "propose" else None

    def add(self, reviewer: str, steps: Sequence[Row]) -> None:
        """Store steps together. The caller holds the dataset's lock."""
        first = self.steps[-1]["step"] + 1 if self.steps else 1
        signed = {"reviewer": reviewer, "time": datetime.now(UTC).isoformat(timespec="seconds")}
        with self._journal.appending():
            self._journal.append([step | signed | {"step": n} for n, step in enumerate(steps, first)])
