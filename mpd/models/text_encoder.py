"""Sentence embeddings."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpd.models.pretrained import Checkpoint

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
_BATCH = 64


class TextEncoder:
    """The mean token embedding of a transformers encoder, as sentence-transformers computes it."""

    def __init__(self, model: str = MINILM, *, device: str | None = None) -> None:
        self.checkpoint = Checkpoint(model=model, precision="float32", device=device)

    def provenance(self) -> dict[str, Any]:
        """The revision is None until the weights have been loaded."""
        return {"model": self.checkpoint.model, "revision": self.checkpoint.revision}

    def embed(self, texts: Sequence[str]) -> NDArray[np.float32]:
        """One row of unit length per text."""
        rows = np.concatenate([self._embed(texts[i : i + _BATCH]) for i in range(0, len(texts), _BATCH)])
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def _embed(self, texts: Sequence[str]) -> NDArray[np.float32]:
        network, tokenizer = self._loaded
        inputs = tokenizer(list(texts), padding=True, truncation=True, return_tensors="pt").to(network.device)
        tokens = network(**inputs).last_hidden_state
        return (tokens * inputs["attention_mask"][..., None]).sum(dim=1).cpu().numpy()

    @cached_property
    def _loaded(self) -> tuple[Any, Any]:
        return self.checkpoint.load_network("AutoModel"), self.checkpoint.load_part("AutoTokenizer")


def open_text_encoder(model: str = MINILM, *, device: str | None = None) -> TextEncoder:
    """The encoder that a panel names. It loads its weights on first use."""
    return TextEncoder(model, device=device)
