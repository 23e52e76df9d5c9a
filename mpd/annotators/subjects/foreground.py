"""A foreground mask from the patch features of a self-supervised ViT."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import cv2
import numpy as np
from numpy.typing import NDArray

from mpd.annotators.subjects.base import PretrainedSubject
from mpd.annotators.subjects.pixels import pixel_values
from mpd.annotators.tasks import Mask, Request

_FEWEST_PATCHES = 4
_ROUNDS = 5
_SHARPNESS = 10.0


@dataclass(kw_only=True)
class Foreground(PretrainedSubject):
    """Splits the patches of DINOv2 into the subject of the picture and its surroundings.

    Attributes:
        patches: About how many patches cover the image.
    """

    patches: int = 256

    tasks: ClassVar = ("seg",)

    def load(self) -> None:
        self._network = self.load_network("AutoModel")
        self._processor = self.load_part("AutoImageProcessor")

    def answer(self, requests: Sequence[Request]) -> list[Mask]:
        height, width = requests[0].image.shape[:2]
        rows, columns = (
            min(max(round(math.sqrt(self.patches * ratio)), _FEWEST_PATCHES), self.patches // _FEWEST_PATCHES)
            for ratio in (height / width, width / height)
        )
        side = self._network.config.patch_size
        size = {"height": rows * side, "width": columns * side}
        pixels = pixel_values(self._processor, self._network, requests, size=size, do_center_crop=False)
        tokens = self._network(pixel_values=pixels).last_hidden_state[:, -rows * columns :]
        grids = tokens.float().cpu().numpy().reshape(len(requests), rows, columns, -1)
        return [cv2.resize(foreground_margin(grid), (width, height)) > 0 for grid in grids]


def foreground_margin(features: NDArray[np.float32]) -> NDArray[np.float32]:
    """For a (rows, columns, channels) grid, how much more each patch is like the subject than like the rest.

    Soft two-means on the cosine, started from the interior against the border. The start says which cluster
    is the foreground, so a small change to the image cannot turn the mask inside out, as it can with the
    sign of a principal component.
    """
    rows, columns, _ = features.shape
    patches = _unit(features.reshape(rows * columns, -1))
    share = np.pad(np.ones((rows - 2, columns - 2), np.float32), 1).ravel()
    for _ in range(_ROUNDS):
        margin = patches @ (_unit(share @ patches) - _unit((1 - share) @ patches))
        share = 1 / (1 + np.exp(-_SHARPNESS * margin))
    return margin.reshape(rows, columns)


def _unit(vectors: NDArray[np.float32]) -> NDArray[np.float32]:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12)
