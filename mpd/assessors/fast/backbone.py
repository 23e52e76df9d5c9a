"""The frozen backbone, which turns images into tokens, a colour thumbnail and bands of detail."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from mpd.assessors.fast.settings import Settings
from mpd.benchmarks.metrics import dinov2
from mpd.benchmarks.metrics.tensors import to_tensor
from mpd.errors import MPDError
from mpd.io.images.reader import Image
from mpd.models.pretrained import Checkpoint

_DEPTHS = 4
_THUMBNAIL = 48
_DETAILED, _OCTAVES = 512, 5  # the side at which the small panel's largest subjects see an image
_OPPONENTS = ((0.299, 0.587, 0.114), (0.5, -0.5, 0.0), (0.25, 0.25, -0.5))


class View(NamedTuple):
    """A batch of images as the backbone sees them.

    `tokens` is batch × depth × token × channel with the class token first; `colours` is RGB on 0–1.

    `grid` has the rows and columns of the patches. `bands` has the Haar detail of each octave, finest first,
    as batch × colour × direction × row × column.
    """

    tokens: Tensor
    colours: Tensor
    grid: tuple[int, int]
    bands: tuple[Tensor, ...] = ()


class Backbone(nn.Module):
    """DINOv2 on the whole image at its own aspect ratio, read at four evenly spaced depths."""

    def __init__(self, model: str, revision: str | None, patches: int, device: str) -> None:
        super().__init__()
        self.checkpoint = Checkpoint(model=model, revision=revision, precision="float32", device=device)
        self.network = self.checkpoint.load_network("AutoModel")
        if self.network.config.model_type != "dinov2":
            raise MPDError(f"--backbone takes a DINOv2 checkpoint, and {model} is none.")
        self.patches = patches

    def train(self, mode: bool = True) -> Self:
        return super().train(False)

    def view(self, image: Image) -> View:
        """Of a stored image."""
        return self(to_tensor(image, str(self.network.device)))

    def forward(self, images: Tensor) -> View:
        height, width = images.shape[-2:]
        rows, columns = (
            min(max(round(math.sqrt(self.patches * ratio)), 3), self.patches // 3)
            for ratio in (height / width, width / height)
        )
        size = [self.network.config.patch_size * count for count in (rows, columns)]
        pixels = functional.interpolate(images.float(), size, mode="bilinear", antialias=True)
        colours = functional.interpolate(pixels, (_THUMBNAIL, _THUMBNAIL), mode="bilinear", antialias=True)
        return View(dinov2.tokens(self.network, pixels, _DEPTHS), colours, (rows, columns))


class FineBackbone(Backbone):
    """The pass of `dinov2_distance`, and the image's detail at 512 px. Both see it as a square."""

    def view(self, image: Image) -> View:
        detailed = to_tensor(dinov2.square(image, _DETAILED), str(self.network.device))
        return _with_detail(dinov2.shared_tokens(self.network, self.checkpoint.revision, image), detailed)

    def forward(self, images: Tensor) -> View:
        small, detailed = (_square(images.float(), side) for side in (dinov2.SIDE, _DETAILED))
        return _with_detail(dinov2.tokens(self.network, small), detailed)


def open_backbone(model: str, revision: str | None, settings: Settings, device: str) -> Backbone:
    return (FineBackbone if settings.fine else Backbone)(model, revision, settings.patches, device)


def _square(images: Tensor, side: int) -> Tensor:
    """`dinov2.square` with a gradient, which passes through the rounding to 8 bits."""

    def shares(length: int) -> Tensor:
        """How much of each new pixel each old one covers."""
        new = torch.linspace(0, length, side + 1, device=images.device)[:, None]
        old = torch.arange(length, device=images.device)
        return (torch.minimum(new[1:], old + 1) - torch.maximum(new[:-1], old)).clamp(min=0) * side / length

    exact = shares(images.shape[2]) @ images @ shares(images.shape[3]).T
    return exact + ((255 * exact + 0.501).floor() / 255 - exact).detach()


def _with_detail(tokens: Tensor, pixels: Tensor) -> View:
    planes, bands = torch.einsum("oc,nchw->nohw", pixels.new_tensor(_OPPONENTS), pixels), []
    for _ in range(_OCTAVES):
        a, b, c, d = (planes[..., row::2, column::2] for row in (0, 1) for column in (0, 1))
        planes = (a + b + c + d) / 4
        bands.append(torch.stack([a - b + c - d, a + b - c - d, a - b - c + d], 2) / 4)
    side = math.isqrt(tokens.shape[2] - 1)
    return View(tokens, functional.adaptive_avg_pool2d(pixels, _THUMBNAIL), (side, side), tuple(bands))
