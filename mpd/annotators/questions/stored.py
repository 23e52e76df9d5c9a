"""Questions to and from the rows of the dataset's table."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from mpd.annotators.tasks import Question
from mpd.dataset.store import Store


def questions_by_reference(store: Store) -> dict[str, list[Question]]:
    found: dict[str, list[Question]] = {}
    for row in store.question_journal.read_arrow().to_pylist():
        question = Question(row["task"], row["question"], tuple(row["options"] or ()), row["answer"])
        found.setdefault(row["reference_id"], []).append(question)
    return found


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
