"""The scenes, each of which has five prompts from the worst level to the best."""

from collections.abc import Sequence

from mpd.errors import MPDError, check_choice

LEVELS = ("bad", "poor", "fair", "good", "perfect")
SCENES = {
    "natural": "natural {}-quality image",
    "ai-generated": "AI-generated {}-quality image",
    "underwater": "underwater {}-quality image",
    "face": "face {}-quality image",
    "aesthetics": "natural {}-aesthetics image",
    "screen": "screen content {}-quality image",
    "machine": "machine preference {}-quality image",
    "plain": "{} image",
}


def prompts(scene: str) -> list[str]:
    return [SCENES[scene].format(level) for level in LEVELS]


def scenes_of(given: str | None, targets: Sequence[str]) -> list[str]:
    """The scene of each dataset, from `--scenes` or else from what the dataset's target is."""
    if given is None:
        return ["natural" if target == "human_mos" else "machine" for target in targets]
    names = [check_choice("scene", name.strip(), SCENES) for name in given.split(",")]
    if len(names) not in (1, len(targets)):
        raise MPDError(
            f"--scenes has {len(names)} scenes. Give one for each dataset ({len(targets)}), or one for all."
        )
    return names * (len(targets) // len(names))
