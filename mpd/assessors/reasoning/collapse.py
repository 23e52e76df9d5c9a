"""How far scores have collapsed onto a few values."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import jensenshannon
from scipy.stats import entropy

from mpd.assessors.reasoning.rating import HIGHEST, LOWEST

_BINS = 100


def collapse(scores: ArrayLike, truth: ArrayLike) -> dict[str, float]:
    """Of histograms over 1–5: the entropy H in nats, exp(H), and the divergence from the truth in bits."""
    own, wanted = (
        np.histogram(np.clip(np.asarray(values, float), LOWEST, HIGHEST), _BINS, (LOWEST, HIGHEST))[0]
        for values in (scores, truth)
    )
    return {
        "entropy": float(entropy(own)),
        "effective_bins": float(np.exp(entropy(own))),
        "js_divergence": float(jensenshannon(own, wanted, base=2) ** 2),
    }
