"""A T5 language model: greedy text, and the likelihood of candidate answers."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch

from mpd.models.pretrained import Checkpoint

_BATCH = 64


class Seq2Seq:
    """Answers each distinct prompt once, in batches of like length."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        # Both only save time: the fused attention kernel is slow for one query, and this GELU is one pass.
        self.network = checkpoint.load_network("AutoModelForSeq2SeqLM", attn_implementation="eager")
        for layer in list(self.network.modules()):
            if type(getattr(layer, "act", None)).__name__ == "NewGELUActivation":
                layer.act = torch.nn.GELU(approximate="tanh")
        self.tokenizer = checkpoint.load_part("AutoTokenizer")

    @torch.inference_mode()
    def generate(self, prompts: Sequence[str], **options: Any) -> list[str]:
        """Greedy decoding, with the `options` of transformers' `generate`."""
        texts: dict[str, str] = {}
        for batch, inputs in self._batches(prompts):
            tokens = self.network.generate(**inputs, do_sample=False, num_beams=1, **options)
            texts.update(
                zip(batch, self.tokenizer.batch_decode(tokens, skip_special_tokens=True), strict=True)
            )
        return [texts[prompt] for prompt in prompts]

    @torch.inference_mode()
    def probabilities(self, prompts: Sequence[str], candidates: Sequence[str]) -> list[list[float]]:
        """For each prompt, the likelihood of each candidate as the whole answer, scaled to sum to 1.

        All candidates go through the decoder as one sequence in which each sees only itself, so they share
        the encoder pass and its keys. T5's positions are relative, which makes that exact.
        """
        device = self.network.device
        answers = self.tokenizer(list(candidates))["input_ids"]
        start = self.network.config.decoder_start_token_id
        given = torch.tensor([t for answer in answers for t in (start, *answer[:-1])], device=device)
        wanted = torch.tensor([token for answer in answers for token in answer], device=device)
        owner = torch.tensor([i for i, answer in enumerate(answers) for _ in answer], device=device)
        hidden = ~(owner[:, None] == owner).tril()
        mask = hidden.to(self.network.dtype) * torch.finfo(self.network.dtype).min
        membership = torch.nn.functional.one_hot(owner).float()

        found: dict[str, list[float]] = {}
        for batch, inputs in self._batches(prompts):
            logits = self.network(
                **inputs,
                decoder_input_ids=given.expand(len(batch), -1),
                decoder_attention_mask=mask.expand(len(batch), 1, -1, -1),
                use_cache=False,
            ).logits
            log_p = torch.stack([row.float().log_softmax(-1)[range(len(wanted)), wanted] for row in logits])
            found.update(zip(batch, (log_p @ membership).softmax(-1).tolist(), strict=True))
        return [found[prompt] for prompt in prompts]

    def _batches(self, prompts: Sequence[str]) -> Iterator[tuple[list[str], Any]]:
        distinct = sorted(set(prompts), key=lambda prompt: (len(prompt), prompt))
        for start in range(0, len(distinct), _BATCH):
            batch = distinct[start : start + _BATCH]
            yield batch, self.tokenizer(batch, padding=True, return_tensors="pt").to(self.network.device)
