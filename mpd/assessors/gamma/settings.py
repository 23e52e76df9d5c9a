"""The options of `mpd train gamma`."""

from dataclasses import dataclass

from mpd.assessors import settings
from mpd.assessors.gamma.scenes import SCENES
from mpd.assessors.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(settings.Settings):
    """Gamma: experts and scene prompts on a frozen CLIP, for several datasets at once. No reference."""

    model: str = option(
        "ViT-B-16/openai",
        help="An open_clip model, or with --text-model a ViT or DINOv2 checkpoint.",
        metavar="NAME|PATH",
    )
    text_model: str | None = option(None, help="A separate text tower, such as MiniLM.", metavar="NAME|DIR")
    architecture: str | None = option(
        None, help="open_clip's architecture, if --model is a file of weights.", metavar="NAME"
    )
    scenes: str | None = option(
        None,
        help=f"One for each dataset, or one for all: {', '.join(SCENES)}. "
        "Default: machine, or natural for human scores.",
        metavar="A,B",
    )
    start: str | None = option(None, help="A Gamma model to train further.", metavar="MODEL")
    experts: int = option(3, help="Adaptive experts in a layer; 0 leaves the towers as they are.", low=0)
    expert_layers: int = option(6, help="How many of each tower's last blocks get experts.", low=1)
    size: int | None = option(None, help="The input's side in pixels. Default: CLIP's own, or 224.", low=1)
    augment: bool = option(
        True, help="Crop and flip at random. Without it, the blocks below the experts run once per image."
    )
    epochs: int = option(10, help="Passes over the pairs.", low=1)
    batch_size: int = option(8, help="Pairs in one step.", low=1)
    learning_rate: float = option(2e-5, help="At its peak.", low=0)
    scalar_learning_rate: float | None = option(
        None, help="For the experts' factors and the level values. Default: --learning-rate.", low=0
    )
