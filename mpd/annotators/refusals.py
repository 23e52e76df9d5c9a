"""Telling a refusal from an answer."""

import re

_APOLOGY = r"(?:(?:i(?:'m| am) )?(?:very |so )?sorry|i apologi[sz]e|unfortunately|i(?:'m| am) afraid)"
_INABILITY = (
    r"i(?: can(?:'t|not| not)| won't| am (?:unable|not able) to|'m (?:unable|not able) to"
    r"| do(?:n't| not) have the ability to) (?:\w+ly )?"
    r"(?:help|assist|answer|comply|fulfil|provide|describe|identify|determine|tell"
    r"|see|view|process|analy[sz]e|make out|discern|recogni[sz]e|do)"
)
_REFUSAL = re.compile(rf"\W*(?:{_APOLOGY}(?:[,.!]| (?:but|i|that|for)\b)|as an ai\b|{_INABILITY})")
_GOES_ON_TO_ANSWER = re.compile(
    r"\b(?:but|however,?) (?:i can (?!not)|it (?:shows|appears|looks)|the image shows)"
)


def is_refusal(text: str) -> bool:
    """Whether an English reply opens by declining to answer, and does not then answer after all."""
    text = text.lower().replace("’", "'")
    return bool(_REFUSAL.match(text)) and not _GOES_ON_TO_ANSWER.search(text)
