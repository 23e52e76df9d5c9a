"""The options of `mpd train hawkeye`. The defaults of the objective and the schedule are the paper's."""

from dataclasses import dataclass

from mpd.assessors import settings
from mpd.assessors.settings import option
from mpd.errors import MPDError


@dataclass(frozen=True, kw_only=True)
class Settings(settings.Settings):
    """Q-Hawkeye: a vision-language model learns to score by reinforcement learning. Needs the extra train."""

    model: str = option(help="The vision-language model: a name on the hub or a folder.", metavar="NAME|DIR")
    lora_rank: int = option(0, help="Train LoRA adapters of this rank; 0 trains the weights.", low=0)
    epochs: int = option(15, help="Passes over the images.", low=1)
    batch_size: int = option(32, help="Images in one step, over all processes.", low=1)
    rollouts: int = option(8, help="Replies sampled for each image.", low=2)
    learning_rate: float = option(5e-6, help="At its peak.", low=0)

    accuracy_reward: bool = option(True, help="Reward a score that is near the MOS.")
    format_reward: bool = option(True, help="Reward a reply that reasons and then answers, in the tags.")
    tolerance: float = option(0.3, help="The error on 1–5 that earns 1/e of the accuracy reward.", low=1e-3)
    uncertainty: float = option(0.2, help="Damps images whose sampled scores disagree; 0 is off.", low=0)
    perception: float = option(5e-4, help="Weight of the KL to the degraded copy; 0 is off.", low=0)
    entropy: float = option(1e-4, help="Weight of the entropy on the image; 0 is off.", low=0)
    degraded_entropy: float = option(1e-4, help="The same on its degraded copy; 0 is off.", low=0)
    reference_kl: float = option(1e-3, help="Weight of the KL to the starting model; 0 is off.", low=0)

    double_check: str = option(
        "resample",
        help="A copy that the checker cannot tell from its image is degraded anew, or left for a person.",
        choices=("resample", "person", "off"),
    )
    checker: str | None = option(
        None,
        help="The model or endpoint that compares them. Default: --model before its warm start.",
        metavar="NAME",
    )
    micro_batch: int = option(8, help="The most replies in one backward pass; fewer need less memory.", low=1)
    processes: int | None = option(None, help="Those that train. Default: one for each GPU.", low=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.accuracy_reward or self.format_reward):
            raise MPDError("There is nothing to learn from. Drop --no-accuracy-reward or --no-format-reward.")

    @property
    def needs_degraded(self) -> bool:
        return bool(self.perception or self.degraded_entropy)
