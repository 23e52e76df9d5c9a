"""The options of `mpd train reason`."""

from dataclasses import dataclass

from mpd.assessors import settings
from mpd.assessors.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(settings.Settings):
    """The warm start: teach a vision-language model to rate and compare images. Needs the extra train."""

    model: str = option(help="The vision-language model: a name on the hub or a folder.", metavar="NAME|DIR")
    lora_rank: int = option(16, help="Train LoRA adapters of this rank; 0 trains the weights.", low=0)
    comparisons: float = option(
        0.5, help="Comparisons of two images that it learns, for each rating. ME-IQA needs them.", low=0
    )
    epochs: int = option(3, help="Passes over the images.", low=1)
    batch_size: int = option(4, help="Ratings and comparisons in one step.", low=1)
    learning_rate: float = option(5e-4, help="At its peak.", low=0)
