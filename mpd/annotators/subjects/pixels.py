"""Requests to the input of a transformers vision model."""

from collections.abc import Sequence
from typing import Any

from PIL import Image as Pillow

from mpd.annotators.tasks import Request

_LONGEST_STRIP = 64


def pixel_values(processor: Any, network: Any, requests: Sequence[Request], **options: Any) -> Any:
    """The batch as the checkpoint's own processor prepares it. Images have one size, so none is padded."""
    import torch

    images = [not_too_thin(Pillow.fromarray(request.image)) for request in requests]
    batch = processor(images=images, return_tensors="pt", **options)["pixel_values"]
    return batch.to(network.device, network.dtype, memory_format=torch.channels_last)


def not_too_thin(image: Pillow.Image) -> Pillow.Image:
    """Squeeze an extreme strip, which a processor would shrink to nothing or enlarge to gigabytes."""
    longest = _LONGEST_STRIP * min(image.size)
    return image if max(image.size) <= longest else image.resize([min(side, longest) for side in image.size])
