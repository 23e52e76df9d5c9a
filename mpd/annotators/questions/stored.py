"""Questions to and from the rows of the dataset's table."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from mpd.annotators.tasks import Question
from mpd.dataset.schema import LANGUAGE_TASKS
from mpd.dataset.store import Store

Row = dict[str, Any]


def questions_by_reference(store: Store) -> dict[str, list[Question]]:
    found: dict[str, list[Question]] = {}
    for row in store.question_journal.read_arrow().to_pylist():
        found.setdefault(row["reference_id"], []).append(stored_question(row))
    return found


def stored_question(row: Row) -> Question:
    return Question(row["task"], row["question"], tuple(row["options"] or ()), row["answer"] or None)


def task_order(row: Row) -> tuple[int, int]:
    """Sorts a reference's questions as people read them: YoN, MCQ, VQA, caption."""
    return LANGUAGE_TASKS.index(row["task"]), row["number"]


def sources_of(pairs: pd.DataFrame) -> dict[str, str]:
    """The user's path of each reference, by its id."""
    references = pairs[pairs["reference_path"].notna()].drop_duplicates("reference_id")
    return dict(zip(references["reference_id"], references["source"], strict=True))


def question_rows(
    reference_id: str, questions: Iterable[Question], *, origin: str, author: str
) -> Iterator[dict[str, Any]]:
    """The rows of a reference's questions, numbered from 1 within each task."""
    numbers: Counter[str] = Counter()
    for question in questions:
        numbers[question.task] += 1
        yield {
            "reference_id": reference_id,
            "task": question.task,
            "number": numbers[question.task],
            "question": question.text,
            "options": list(question.options),
            "answer": question.answer,
            "origin": origin,
            "author": author,
        }
