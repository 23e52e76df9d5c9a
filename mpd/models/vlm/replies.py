"""Reading a choice from a model's English text. What is unclear is None, and never a best guess."""

import re
from collections.abc import Sequence
from string import ascii_uppercase

_VERDICT = r"(?i:\b(?:answer|option|choice)(?: is| would be| should be)?)[ :]+(?i:option )?[(\[]?"
_NEGATION = re.compile(r"(?i)\b(?:not|no|never|neither|nor|cannot|without|incorrect|wrong)\b|n't\b")
_DOUBT = re.compile(r"(?i)\b(?:maybe|perhaps|either|unsure|unclear|whether)\b")

# "No" must stand alone or open a sentence of its own: "no one" and "no doubt" are not answers.
_YES_OR_NO = r"(yes\b|no(?= ?$| ?[.,;:!)\n—–]| - | (?:it|there|they|he|she|the|this|that|i|because)\b))"
_BOTH = re.compile(r"(?i)\b(?:yes|no),? ?(?:or|and|/|,) ?(?:yes|no)(?! \w)")

# A letter that a word follows may be the article, as in "A dog".
_LETTER = r"([A-Z](?= ?$|\.(?!\w)| ?[,;:!)\]\n—–]| - | \(| (?:is|because|since)\b)|[a-z](?=[.)\]]*$|\)))"
_TWO_LETTERS = re.compile(r"\b[A-Z]\)?(?:, | or | and |/)\(?[A-Z]\b(?! [a-z])")


def read_yes_no(reply: str) -> bool | None:
    """True for yes and False for no."""
    text = _without_markup(reply)
    if _BOTH.search(text):
        return None
    found = re.findall(rf"(?:^\W*|{_VERDICT}){_YES_OR_NO}", text, re.IGNORECASE)
    said = {word.lower() for word in found}
    return said.pop() == "yes" if len(said) == 1 else None


def read_choice(reply: str, options: Sequence[str]) -> int | None:
    """The index of the option that a reply names by its letter, from A on, or else by its text."""
    text, letters = _without_markup(reply), ascii_uppercase[: len(options)]
    words, plain = _words(text), [_words(option) for option in options]
    if len(words) == 1 and words.upper() in letters:
        return letters.index(words.upper())
    if words and plain.count(words) == 1:
        return plain.index(words)
    if _TWO_LETTERS.search(text):
        return None
    if named := _letters(text):
        return letters.index(named[0]) if len(named) == 1 and named[0] in letters else None
    if {"yes", "no"} <= set(plain) and (said := read_yes_no(text)) is not None:
        return plain.index("yes" if said else "no")
    return _quoted_option(words, plain)


def _letters(text: str) -> list[str]:
    """The letters that are put forward: at the start of a line, or as "the answer is B"."""
    named = set()
    for found in re.finditer(rf"(?:(?:^|\n)[(\[]?|{_VERDICT}|\b(?:is|choose|pick) \(?){_LETTER}", text):
        before = re.split(r"[.,;\n]", text[: found.start()])[-1]
        after = re.match(r"\)? is (?:not|incorrect|wrong)\b", text[found.end() :])
        if not (_NEGATION.search(before) or _DOUBT.search(before) or after):
            named.add(found[1].upper())
    return sorted(named)


def _quoted_option(words: str, options: Sequence[str]) -> int | None:
    """The one option that stands in the reply, with no other beside it and nothing that denies it."""
    present = [
        option for option in options if option not in ("", "yes", "no") and f" {option} " in f" {words} "
    ]
    if not present:
        return None
    longest = max(present, key=len)
    rest = f" {words} ".replace(f" {longest} ", " ")
    if options.count(longest) > 1 or any(f" {option} " in rest for option in present):
        return None
    return None if _NEGATION.search(rest) or _DOUBT.search(rest) else options.index(longest)


def _without_markup(text: str) -> str:
    text = re.sub(r"(?s)^.*</think>|</?answer>", "", text)
    return re.sub(r'[*_`"“”]', "", text).replace("’", "'").strip()


def _words(text: str) -> str:
    return " ".join(re.findall(r"(?<!\w)-?\d+(?:[.,]\d+)*%?(?!\w)|\w+(?:'\w+)?", text.casefold()))
