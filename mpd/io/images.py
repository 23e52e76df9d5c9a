"""The one image reader: any common file in, the upright 8-bit sRGB that a viewer shows out."""

import hashlib
import io
import os
from pathlib import Path

import cv2
import numpy as np
import PIL.Image
import PIL.ImageOps
from numpy.typing import NDArray

from mpd.errors import MPDError, explain

Image = NDArray[np.uint8]


class ImageError(MPDError):
    """An image that cannot be read. The message starts with its path."""


def read_image(path: str | os.PathLike[str], *, max_megapixels: float | None = None) -> Image:
    """Read an image file as upright RGB."""
    try:
        with PIL.Image.open(io.BytesIO(Path(path).read_bytes())) as opened:
            rgba = PIL.ImageOps.exif_transpose(opened).convert("RGBA")
        white = PIL.Image.new("RGBA", rgba.size, "white")
        return np.array(PIL.Image.alpha_composite(white, rgba).convert("RGB"))
    except Exception as error:
        raise ImageError(f"{path}: {explain(error)}") from error


def pixel_hash(image: Image) -> str:
    """The first 16 hex digits of the SHA-256 of `"HxWxC:"` followed by the pixels, row by row."""
    digest = hashlib.sha256("x".join(map(str, image.shape)).encode() + b":")
    digest.update(np.ascontiguousarray(image).data)
    return digest.hexdigest()[:16]


def encode_png(image: Image) -> bytes:
    """An RGB image as a PNG file, compressed for speed."""
    return cv2.imencode(".png", cv2.cvtColor(image, cv2.COLOR_RGB2BGR))[1].tobytes()


def decode_png(data: bytes) -> Image:
    """The inverse of `encode_png`. Files from anywhere else go through `read_image`."""
    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR) if data else None
    if image is None:
        raise ImageError("The stored PNG is damaged.")
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def shrink(image: Image, max_side: int) -> Image:
    """Reduce the longer side to `max_side` pixels by area averaging. A smaller image is returned as it is."""
    height, width = image.shape[:2]
    scale = max_side / max(height, width)
    if scale >= 1:
        return image
    size = (max(1, round(width * scale)), max(1, round(height * scale)))
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)
