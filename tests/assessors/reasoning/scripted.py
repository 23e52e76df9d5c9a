"""Stand-ins for models, for tests of control flow."""

import zlib

import numpy as np

from mpd.models.vlm.base import NoProbabilitiesError


class Scripted:
    """`reply(prompt)` is the text, and `shares(prompt, candidates)` the probabilities, if it has any."""

    def __init__(self, reply, shares=None):
        self.reply, self.shares, self.asked = reply, shares, []

    def generate(self, prompts, *, max_tokens):
        self.asked += prompts
        return [self.reply(prompt) for prompt in prompts]

    def probabilities(self, prompts, candidates):
        self.asked += prompts
        if self.shares is None:
            return [NoProbabilitiesError("It has none.", self.reply(prompt)) for prompt in prompts]
        return [self.shares(prompt, candidates) for prompt in prompts]


class WordCounts:
    """A text encoder under which texts are alike if they share words."""

    def provenance(self):
        return {"model": "words", "revision": "1"}

    def embed(self, texts):
        rows = np.array(
            [np.bincount([zlib.crc32(w.encode()) % 64 for w in t.split()], None, 64) for t in texts]
        )
        return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)
