"""TRL's GRPO trainer with Q-Hawkeye's additions. It overrides private methods, hence TRL's pinned version."""

from collections.abc import Sequence
from typing import Any

import PIL.Image
import torch
from torch import Tensor
from trl import GRPOTrainer
from trl.trainer.utils import split_pixel_values_by_grid

from mpd.assessors.examples import Examples
from mpd.assessors.hawkeye.degradations import degrade
from mpd.assessors.hawkeye.perception import added_loss, perception_kl
from mpd.assessors.hawkeye.reply_pass import replies_only
from mpd.assessors.hawkeye.rewards import group_weight, reward
from mpd.assessors.hawkeye.settings import Settings
from mpd.assessors.reasoning.rating import RATE
from mpd.io.images.reader import Image
from mpd.models.vlm.base import Prompt
from mpd.models.vlm.local import LocalModel

_LAYOUT = ("num_images", "num_tiles", "image_grid_thw")  # they say which rows of pixels are whose


class HawkeyeTrainer(GRPOTrainer):
    """TRL's GRPO trainer with Q-Hawkeye's weights and perception loss.

    A row of its dataset has the `prompt`, a `position` in `examples`, and the `truth` on 1–5.

    Each process must be given all the rollouts of its images.
    """

    def __init__(
        self,
        policy: LocalModel,
        examples: Examples,
        degradations: Sequence[str | None],
        settings: Settings,
        **options: Any,
    ) -> None:
        self.policy, self.examples, self.degradations = policy, examples, degradations
        self.settings = settings
        super().__init__(policy.network, self.rewards, processing_class=policy.processor, **options)

    def rewards(self, completion_ids: list[list[int]], truth: list[float], **_: Any) -> list[float]:
        replies = self._replies(completion_ids)
        return [reward(reply, mos, self.settings) for reply, mos in zip(replies, truth, strict=True)]

    def _replies(self, tokens: Any) -> list[str]:
        """As the metric reads them. TRL's own text may have had the reasoning taken out."""
        rows, in_thought = tokens.tolist() if torch.is_tensor(tokens) else tokens, self.policy.in_thought
        return [self.policy.vocabulary.reply(row, in_thought=in_thought) for row in rows]

    def _send_telemetry(self) -> None:
        """Training tells nobody that it runs."""

    def _generate_and_score_completions(self, inputs: list[dict[str, Any]]) -> dict[str, Any]:
        size = self.num_generations
        positions = [row["position"] for row in inputs[::size]]
        images = [self.examples.distorted(position) for position in positions]
        shown = [PIL.Image.fromarray(image) for image in images]
        batch = super()._generate_and_score_completions(
            [row | {"image": shown[index // size]} for index, row in enumerate(inputs)]
        )
        replies = self._replies(batch["completion_ids"])
        weights = [
            group_weight(replies[start : start + size], inputs[start]["truth"], self.settings)
            for start in range(0, len(inputs), size)
        ]
        advantages = batch["advantages"]
        batch["advantages"] = advantages * advantages.new_tensor(weights).repeat_interleave(size)
        batch["paired"] = advantages.new_tensor([bool(self.degradations[row["position"]]) for row in inputs])
        if self.settings.needs_degraded:
            batch["degraded"] = self._degraded_pixels(positions, images, batch)
        return batch

    def _degraded_pixels(
        self, positions: list[int], images: list[Image], batch: dict[str, Any]
    ) -> list[Tensor]:
        """The model's inputs for the degraded copies.

        With one entry for each rollout, so that TRL shuffles and splits them along with the rest.

        A copy has its image's size, so all the other inputs of the network are the same.
        """
        prompts = []
        for position, image in zip(positions, images, strict=True):
            if degradation := self.degradations[position]:
                image = degrade(image, self.examples.rows["distorted_hash"].iloc[position], degradation)
            prompts.append(Prompt(RATE, [image]))
        layout = {name: batch[name][:: self.num_generations] for name in _LAYOUT if name in batch}
        pixels = self.policy.inputs(prompts)["pixel_values"]
        parts = split_pixel_values_by_grid(layout | {"pixel_values": pixels})["pixel_values"]
        parts = parts if isinstance(parts, list) else parts.split(1)
        return [part for part in parts for _ in range(self.num_generations)]

    def _get_per_token_logps_and_entropies(
        self, model: Any, tokens: Tensor, mask: Tensor, length: int, *more: Any, **options: Any
    ) -> Any:
        """Keeps the pass that TRL's loss makes, so that the added terms do not repeat it."""
        arguments = (model if tokens.is_cuda else replies_only(model, length), tokens, mask, length, *more)
        result = super()._get_per_token_logps_and_entropies(*arguments, **options)
        self._last_pass = arguments, options, result[0]
        return result

    def _compute_loss(self, model: Any, inputs: dict[str, Any]) -> Tensor:
        loss = super()._compute_loss(model, inputs)
        arguments, options, original = self._last_pass
        del self._last_pass
        degraded, mask, paired = None, inputs["completion_mask"], inputs["paired"]
        if self.settings.needs_degraded:
            options["pixel_values"] = torch.cat(inputs["degraded"])
            degraded = super()._get_per_token_logps_and_entropies(*arguments, **options)[0]
            divergence = perception_kl(original, degraded, mask * paired[:, None]).detach()
            self._metrics["train"]["perception_kl"].append(self.accelerator.gather(divergence).mean().item())
        added = added_loss(original, degraded, mask, paired, self.settings)
        return loss + added / self.current_gradient_accumulation_steps
