"""The options of `mpd train fast`."""

from dataclasses import dataclass

from mpd.assessors import settings
from mpd.assessors.settings import option
from mpd.errors import MPDError


@dataclass(frozen=True, kw_only=True)
class Settings(settings.Settings):
    """A light head on a frozen small backbone, as in mpd-fr and, with --fine, mpd-fr2."""

    reference: bool = option(True, help="Whether it compares with a reference.")
    fine: bool = option(False, help="See the image at 224 px, and its detail at 512 px.")
    backbone: str = option("facebook/dinov2-small", help="A DINOv2 checkpoint.", metavar="NAME|DIR")
    patches: int = option(121, help="About how many of the backbone's patches cover an image.", low=16)
    epochs: int = option(60, help="Passes over the pairs.", low=1)
    batch_size: int = option(64, help="Pairs in one step.", low=1)
    learning_rate: float = option(0.03, help="At its peak.", low=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fine and self.patches != Settings.patches:
            raise MPDError("--fine has its own number of patches. Leave out --patches.")
