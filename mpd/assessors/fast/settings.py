"""The options of `mpd train fast`."""

from dataclasses import dataclass

from mpd.assessors import settings
from mpd.assessors.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(settings.Settings):
    """A light head on a frozen small backbone, as in mpd-fr and mpd-nr."""

    reference: bool = option(True, help="Whether it compares with a reference.")
    backbone: str = option("facebook/dinov2-small", help="A DINOv2 checkpoint.", metavar="NAME|DIR")
    patches: int = option(121, help="About how many of the backbone's patches cover an image.", low=16)
    epochs: int = option(60, help="Passes over the pairs.", low=1)
    batch_size: int = option(64, help="Pairs in one step.", low=1)
    learning_rate: float = option(0.03, help="At its peak.", low=0)
