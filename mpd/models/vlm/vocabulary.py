"""From a model's next-token logits to the probabilities of candidate answers."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch

from mpd.errors import MPDError
from mpd.models.vlm.base import NoProbabilitiesError, spelling, spellings


class Vocabulary:
    """Finds a candidate's tokens by decoding all tokens, since encoding a word yields only one of them."""

    def __init__(self, tokenizer: Any) -> None:
        self._tokenizer = tokenizer

    @cached_property
    def _tokens(self) -> dict[str, list[int]]:
        tokens = sorted(self._tokenizer.get_vocab().values())
        found = defaultdict(list)
        for token, text in zip(tokens, self._tokenizer.batch_decode([[t] for t in tokens]), strict=True):
            found[spelling(text)].append(token)
        return dict(found)

    def probabilities(self, logits: torch.Tensor, candidates: Sequence[str]) -> list[float] | Exception:
        """The softmax of one position's `logits`, summed by candidate and scaled to sum to 1."""
        logits, totals = logits.float().cpu().double(), []
        for name in spellings(candidates):
            tokens = [token for token in self._tokens.get(name, ()) if token < len(logits)]
            if not tokens:
                return NoProbabilitiesError(f"No single token of this model spells {name!r}.")
            totals.append(logits[tokens].logsumexp(0))
        shares = torch.stack(totals).softmax(0)
        if not shares.isfinite().all():
            return MPDError("The model's logits are not finite. Use the precision bfloat16 or float32.")
        return shares.tolist()
