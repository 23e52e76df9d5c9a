"""The options of `mpd train pyiqa:NAME`."""

from dataclasses import dataclass

from mpd.assessors import settings
from mpd.assessors.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(settings.Settings):
    """Fine-tune a learned metric of pyiqa, such as pyiqa:topiq_fr. Needs the pyiqa extra."""

    random_weights: bool = option(
        False, help="Start without the metric's trained weights. A pretrained backbone is still loaded."
    )
    backbone: str | None = option(
        None, help="Another timm backbone, for TOPIQ and NIMA. Needs --random-weights.", metavar="NAME"
    )
    start: str | None = option(None, help="A model of the same metric to train further.", metavar="MODEL")
    crop: int = option(224, help="The side of the random squares that it trains on.", low=8)
    short_side: int | None = option(
        None, help="Shrink larger images to this, in training and in use. Default: keep their size.", low=8
    )
    epochs: int = option(50, help="Passes over the pairs; 0 gives the untuned model to compare with.", low=0)
    batch_size: int = option(8, help="Pairs in one step.", low=1)
    learning_rate: float = option(1e-5, help="At its peak.", low=0)
