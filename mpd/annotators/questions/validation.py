"""What makes a question usable, whoever wrote it."""

import unicodedata

from mpd.annotators.tasks import Question
from mpd.dataset.schema import LANGUAGE_TASKS

FEWEST_OPTIONS, MOST_OPTIONS = 2, 4
_LONGEST_TEXT = 10_000


def fault(question: Question) -> str | None:
    """Why a question cannot be asked, or None. The words quote nothing, so equal faults can be counted."""
    texts = [question.text, *question.options, question.answer or ""]
    if question.task not in LANGUAGE_TASKS:
        return f"the task is not one of {', '.join(LANGUAGE_TASKS)}"
    if not any(character.isalnum() for character in question.text):
        return "the question is empty"
    if any(len(text) > _LONGEST_TEXT for text in texts):
        return f"a text has more than {_LONGEST_TEXT:,} characters"
    if any(_is_unprintable(character) for text in texts for character in text):
        return "a text contains a control character"
    if question.task == "mcq":
        return _choice_fault(question)
    if question.options:
        return "only an MCQ has options"
    if question.task == "yon" and question.answer not in (None, "yes", "no"):
        return "the expected answer is neither yes nor no"
    return None


def plain(text: str) -> str:
    """The form in which texts that differ only in case or spacing are equal."""
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def _choice_fault(question: Question) -> str | None:
    options = [plain(option) for option in question.options]
    if not FEWEST_OPTIONS <= len(options) <= MOST_OPTIONS:
        return "an MCQ needs two to four options"
    if not all(options):
        return "an option is empty"
    if len(set(options)) < len(options):
        return "two options are the same"
    if question.answer is not None and question.answer not in question.options:
        return "the expected answer is not among the options"
    return None


def _is_unprintable(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cs") and character not in "\t\r\n"
