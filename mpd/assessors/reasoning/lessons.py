"""What the warm start teaches: to rate an image, and to say which of two is better."""

import math
from functools import partial

import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from mpd.assessors.examples import Examples
from mpd.assessors.reasoning.instruction import Instruction
from mpd.assessors.reasoning.rating import COMPARE, RATE, SCORES, Rating, to_five

_NOISE = 0.25  # the deviation on 1–5 that a label is taken to have


def rating(examples: Examples, position: int) -> Instruction:
    """The reasoning names the corruption's family, where that is known. Nearby scores share the credit."""
    row = examples.rows.iloc[position]
    reasoning = "" if pd.isna(row["family"]) else f"I see {row['family']}."
    truth = to_five(row["unit"])
    accepted = {
        Rating(score, reasoning).reply(): math.exp(-(((score - truth) / _NOISE) ** 2) / 2) for score in SCORES
    }
    return Instruction(
        RATE, [partial(examples.distorted, position)], Rating(truth, reasoning).reply(), accepted
    )


def comparison(examples: Examples, rng: Generator) -> Instruction:
    """Two images of one dataset. Each letter's credit is the chance that its image truly is the better."""
    rows = examples.rows
    first = int(rng.integers(len(rows)))
    second = int(rng.choice(rows.index[rows["dataset"].eq(rows["dataset"][first])].drop(first)))
    lead = to_five(rows["unit"][first]) - to_five(rows["unit"][second])
    share = float(ndtr(lead / (math.sqrt(2) * _NOISE)))
    pictures = [partial(examples.distorted, position) for position in (first, second)]
    return Instruction(COMPARE, pictures, "A" if lead > 0 else "B", {"A": share, "B": 1 - share})
