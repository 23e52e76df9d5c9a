"""A pass that scores only the tokens of the replies.

Without a GPU, TRL's own scores the prompt against the whole vocabulary too, which is a third of a step.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor


def replies_only(model: Any, length: int) -> Callable[..., SimpleNamespace]:
    """Stands for `model` where TRL asks for the log-probabilities of the last `length` tokens."""

    def forward(*, labels: Tensor, fused_lm_head: bool, **inputs: Any) -> SimpleNamespace:
        output = model(**inputs, use_cache=False, logits_to_keep=length + 1)
        log_p, tokens = output.logits[:, :-1].float().log_softmax(-1), labels[:, -length:]
        padding, chosen = tokens < 0, log_p.gather(-1, tokens.clamp(min=0)[..., None])[..., 0]
        entropy = torch.special.entr(log_p.detach().exp()).sum(-1)  # only logged
        return SimpleNamespace(
            log_probs=chosen.masked_fill(padding, 0),
            entropy=entropy.masked_fill(padding, 0),
            aux_loss=getattr(output, "aux_loss", None),
        )

    return forward
