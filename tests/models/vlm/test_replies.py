import csv
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpd.models.vlm.replies import read_choice, read_yes_no

PETS = ["a cat", "a dog", "a black dog", "2 birds"]
YES_NO = {
    True: ["Yes", "yes.", "**Yes**, there is no doubt.", "Yes it is", "The answer is yes.", "Answer: YES"],
    False: [
        "No",
        " no!",
        "No, there is no dog.",
        "No it isn't",
        '"No"',
        "<think>Yes?</think>No",
        "No - a cat",
    ],
    None: [
        *["", "notice", "I notice a dog.", "Nothing", "Not sure", "Yesterday", "Her eyes are open."],
        *["Yes or no", "yes/no", "Yes and no.", "No one can tell.", "No doubt", "There is no way to tell."],
        "Yes. On second thought the answer is no.",
    ],
}
CHOICES = {
    0: [
        "A",
        "a",
        "A.",
        "A cat",
        "It is a cat.",
        "Answer: A",
        "A is correct",
        "The answer is A because of it",
    ],
    1: [
        *["B", "(b)", "**B**", "B. a dog", "B) a dog", "The answer is B.", "the answer is b", "Option B"],
        *["A dog", "The answer is a dog.", "The answer is A dog", "It is not option A. The answer is (B)."],
        *["A small animal sits there, so the answer is B.", "<answer>B</answer>", "I think it is B."],
        "Option A is wrong; the answer is B",
    ],
    2: ["A black dog.", "I see a black dog"],
    3: ["D: 2 birds", "There are 2 birds"],
    None: [
        *["", "E", "The answer is E.", "A or B", "The answer is A, B", "Because", "A horse", "12 birds"],
        *[
            "It is not a cat.",
            "a cat or a dog",
            "A. a cat\nB. a dog",
            "Maybe a cat",
            "a catfish",
            "I",
            "0.2 birds",
        ],
    ],
}


@pytest.mark.parametrize(("reply", "said"), [(r, said) for said, replies in YES_NO.items() for r in replies])
def test_yes_or_no(reply, said):
    assert read_yes_no(reply) is said


@pytest.mark.parametrize(("reply", "index"), [(r, i) for i, replies in CHOICES.items() for r in replies])
def test_choice(reply, index):
    assert read_choice(reply, PETS) == index


def test_options_that_are_yes_and_no_or_signed():
    assert read_choice("No, it is a cat.", ["Yes", "No"]) == 1
    assert read_choice("There is no way to tell.", ["Yes", "No"]) is None
    assert read_choice("-5", ["5", "-5"]) == 1


@given(st.text(), st.lists(st.text(), min_size=2, max_size=4))
def test_any_text_is_an_option_or_none(reply, options):
    assert read_choice(reply, options) in (None, *range(len(options)))
    assert read_yes_no(reply) in (None, True, False)


def rows(file):
    with file.open(encoding="utf-8", errors="replace", newline="") as lines:
        return list(csv.DictReader(lines))


@pytest.mark.parametrize(
    ("images", "in_words"),
    [
        ("reference", [("Blue", None), ("1", 1), ("No", None), ("1", None), ("0.58", None), ("Yes", 0)]),
        ("distorted", [("Black", 2), ("1", 1), ("No", None), ("1", None), ("10", None), ("Yes", 0)]),
    ],
)
def test_llavas_real_choices(public_data, images, in_words):
    questions = rows(public_data / "tables/rbench_questions.csv")
    answers = rows(public_data / f"tables/rbench_llava15_{images}.csv")
    others = []
    for question, row in zip(questions, answers, strict=True):
        if row["type"] == "MCQ":
            options = [re.sub(r"^\s*[A-E]\.", "", option) for option in question["choice"].split(";")]
            chosen = read_choice(row["answer"], options)
            if row["answer"] in list("ABCDE"[: len(options)]):
                assert chosen == "ABCDE".index(row["answer"])
            else:
                others.append((row["answer"], chosen))
    assert others == [*in_words, ("No", None)]


@pytest.mark.parametrize("images", ["reference", "distorted"])
def test_llavas_real_sentences_are_no_choice_by_accident(public_data, images):
    for row in rows(public_data / f"tables/rbench_llava15_{images}.csv"):
        if row["type"] != "MCQ":
            opening = re.match(r"(Yes|No)(,|\.|$)", row["answer"])
            assert read_yes_no(row["answer"]) is (opening and opening[1] == "Yes"), row["answer"]
        if row["type"] == "CAP":
            assert read_choice(row["answer"], ["qq", "ww", "xx", "zz"]) is None, row["answer"]
