import pytest

from mpd.annotators.questions.validation import fault
from mpd.annotators.tasks import Question


@pytest.mark.parametrize(
    "question",
    [
        Question("yon", "Is it red?", answer="no"),
        Question("mcq", "Which?", ("None", "NA", "007", "7"), "007"),
        Question("mcq", "什么颜色？", ("红", "蓝")),
        Question("vqa", "What is\non the sign?"),
        Question("cap", "Describe it."),
    ],
)
def test_usable_questions(question):
    assert fault(question) is None


@pytest.mark.parametrize(
    ("question", "words"),
    [
        (Question("det", "Where?"), "task"),
        (Question("vqa", " ? "), "empty"),
        (Question("vqa", "a" * 10_001), "characters"),
        (Question("vqa", "What\0?"), "control"),
        (Question("vqa", "What?", ("a", "b")), "only an MCQ"),
        (Question("yon", "Is it?", answer="maybe"), "neither"),
        (Question("mcq", "Which?", ("a",)), "two to four"),
        (Question("mcq", "Which?", tuple("abcde")), "two to four"),
        (Question("mcq", "Which?", ("a", " ")), "option is empty"),
        (Question("mcq", "Which?", ("Dark red", "dark  red")), "the same"),
        (Question("mcq", "Which?", ("a", "b"), "c"), "not among"),
    ],
)
def test_unusable_questions(question, words):
    assert words in fault(question)
