"""Stored images through the backbone."""

from collections.abc import Iterable, Iterator
from functools import partial

import torch

from mpd.assessors.fast.backbone import Backbone, View
from mpd.benchmarks.metrics.recent import Recent
from mpd.io.images.reader import Image, pixel_hash

_recent = Recent[View]()


def views(backbone: Backbone, images: Iterable[Image]) -> Iterator[View]:
    """One image at a time, so that no score depends on its neighbours."""
    device = str(backbone.network.device)
    for image in images:
        key = (
            type(backbone).__name__,
            backbone.checkpoint.revision,
            backbone.patches,
            device,
            pixel_hash(image),
        )
        yield _recent.get(key, partial(torch.no_grad()(backbone.view), image))
