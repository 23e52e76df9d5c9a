"""What a sampled reply earns, and how much its image counts. Scores are on 1–5."""

import math
import re
from collections.abc import Sequence
from statistics import pvariance

from mpd.assessors.hawkeye.settings import Settings
from mpd.assessors.reasoning.rating import HIGHEST, LOWEST, score_of

_UNTAGGED = r"(?:(?!</?(?:think|answer)>).)*"
_FORMAT = re.compile(rf"\s*<think>{_UNTAGGED}</think>\s*<answer>{_UNTAGGED}</answer>\s*", re.DOTALL)
_LARGEST_VARIANCE = (HIGHEST - LOWEST) ** 2 / 4


def reward(reply: str, truth: float, settings: Settings) -> float:
    """exp(−|error| / tolerance), plus 1 for the format. A reply without a readable score earns neither."""
    score = score_of(reply)
    if score is None:
        return 0.0
    accuracy = math.exp(-abs(score - truth) / settings.tolerance)
    return settings.accuracy_reward * accuracy + settings.format_reward * bool(_FORMAT.fullmatch(reply))


def group_weight(replies: Sequence[str], truth: float, settings: Settings) -> float:
    """The factor on the advantages of one image's replies: exp(−uncertainty × variance / its largest value).

    It is 0 if their rewards are equal, since their advantages are then only magnified rounding errors.
    """
    if len({reward(reply, truth, settings) for reply in replies}) == 1:
        return 0.0
    scores = [score for reply in replies if (score := score_of(reply)) is not None]
    return math.exp(-settings.uncertainty * pvariance(scores) / _LARGEST_VARIANCE)
