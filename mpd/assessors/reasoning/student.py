"""Supervised fine-tuning of a transformers vision-language model on instructions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from mpd.assessors.loop import Schedule, fit
from mpd.assessors.reasoning.instruction import Instruction
from mpd.errors import MPDError, import_extra
from mpd.models.vlm.local import LocalModel

_IGNORED = -100
_PER_TOKEN = ("token_type_ids", "mm_token_type_ids")


@dataclass
class Student:
    """A model, and the loss of the replies that it should give."""

    model: LocalModel

    def loss(self, instructions: Sequence[Instruction]) -> Tensor:
        """The mean over the instructions of the negative log-likelihood of the whole reply."""
        groups: dict[int, list[Instruction]] = {}
        for instruction in instructions:
            groups.setdefault(len(instruction.images), []).append(instruction)
        return torch.stack([self._summed_loss(group) for group in groups.values()]).sum() / len(instructions)

    def _summed_loss(self, instructions: Sequence[Instruction]) -> Tensor:
        tokenizer = self.model.tokenizer
        inputs = dict(self.model.inputs([instruction.prompt() for instruction in instructions]))
        replies = [torch.tensor(self._tokens(each.reply)) for each in instructions]
        labels = pad_sequence(replies, batch_first=True, padding_value=_IGNORED).to(self.model.network.device)
        given = labels[:, :-1]
        tails = {"input_ids": given.masked_fill(given < 0, tokenizer.pad_token_id)}
        tails |= {"attention_mask": (given >= 0).long()}
        tails |= {name: torch.zeros_like(given) for name in _PER_TOKEN if name in inputs}
        inputs |= {name: torch.cat([inputs[name], tail], 1) for name, tail in tails.items()}
        logits = self.model.network(**inputs, use_cache=False, logits_to_keep=labels.shape[1]).logits
        wanted = [(row, *target) for row, each in enumerate(instructions) for target in self._targets(each)]
        rows, places, tokens, shares = map(list, zip(*wanted, strict=True))
        found = logits.float().log_softmax(-1)[rows, places, tokens]
        return -(found * found.new_tensor(shares)).sum()

    def _targets(self, instruction: Instruction) -> Iterator[tuple[int, int, float]]:
        """Each place in the reply, with the tokens that should stand there and their shares."""
        weights = instruction.accepted or {instruction.reply: 1.0}
        alike = [(self._tokens(reply), weight) for reply, weight in weights.items()]
        for place, token in enumerate(self._tokens(instruction.reply)):
            total = sum(weight for _, weight in alike)
            yield from ((place, tokens[place], weight / total) for tokens, weight in alike)
            alike = [(tokens, weight) for tokens, weight in alike if tokens[place] == token]

    def _tokens(self, reply: str) -> list[int]:
        tokenizer = self.model.tokenizer
        return [*tokenizer.encode(reply, add_special_tokens=False), tokenizer.eos_token_id]


def unfreeze_all_but_vision(network: Any) -> None:
    """The projector trains in every architecture, though Qwen keeps its `merger` inside the tower."""
    tower = network.get_encoder(modality="image")
    if tower is network or network.config.is_encoder_decoder:
        raise MPDError(f"{type(network).__name__} cannot be fine-tuned: use a LLaVA or Qwen-VL checkpoint.")
    network.requires_grad_(True)
    for name, weight in tower.named_parameters():
        weight.requires_grad_("merger" in name)


def adapters(network: Any, rank: int) -> Any:
    """peft's LoRA settings: on each linear layer that would train without them, except the output layer."""
    linear = [(name, part) for name, part in network.named_modules() if isinstance(part, nn.Linear)]
    output = network.get_output_embeddings()
    names = [name for name, part in linear if part.weight.requires_grad and part is not output]
    return import_extra("peft", "train").LoraConfig(r=rank, lora_alpha=2 * rank, target_modules=names)


def fine_tune(
    student: Student,
    fitting: Sequence[Instruction],
    selection: Sequence[Instruction],
    schedule: Schedule,
    checkpoint: Path,
) -> dict[str, Any]:
    """Train all but the vision tower, and keep the epoch under which `selection` is likeliest."""
    unfreeze_all_but_vision(student.model.network)
    return fit(
        student.model.network,
        schedule,
        size=len(fitting),
        loss=lambda positions: student.loss([fitting[position] for position in positions]),
        judge=lambda: -_mean(student.loss, selection, schedule.batch_size),
        checkpoint=checkpoint,
    )


def _mean(loss: Callable[[Sequence[Instruction]], Tensor], items: Sequence[Instruction], size: int) -> float:
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    return sum(float(loss(batch)) * len(batch) for batch in batches) / len(items)
