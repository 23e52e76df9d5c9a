"""Decode the first frame of a file: by Pillow or, for deep samples, by tifffile and imagecodecs."""

import logging
import os
import struct
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import ImageFile

from mpd.io.color import Note, to_8_bits
from mpd.io.pillow import muted_stderr, open_lazily

CheckSize = Callable[[int, int], None]

_ORIENTATION, _BITS_PER_SAMPLE, _SAMPLE_FORMAT = 274, 258, 339
_TIFF_COLORS = {0: 1, 1: 1, 2: 3, 5: 4}  # channels by photometric interpretation: grey, grey, RGB, CMYK
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}

logging.getLogger("tifffile").addHandler(logging.NullHandler())
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())
logging.getLogger("PIL").addHandler(logging.NullHandler())


class Decoded(NamedTuple):
    """An 8-bit frame, with what is still to be applied to it."""

    image: PIL.Image.Image
    profile: bytes | None = None
    orientation: object = 1
    has_more_frames: bool = False


def decode(file: BinaryIO, kind: str, check_size: CheckSize, note: Note) -> Decoded:
    """Decode a file of format `kind`, after `check_size(width, height)` has accepted its header."""
    if kind == "JPEG" and (deep := _deep_jpeg(file, check_size, note)):
        return deep
    if kind == "WebP":
        check_size(*_webp_size(file))
    try:
        opened = open_lazily(file, kind)
    except (SyntaxError, ValueError):
        if kind != "TIFF":
            raise
        return _tiff(file, check_size, note)
    check_size(*opened.size)
    if kind == "TIFF" and _is_deep_tiff(opened):
        return _tiff(file, check_size, note)
    more = getattr(opened, "is_animated", False)
    image = _deep_samples(file, opened, note) or _load(file, opened, note)
    profile = _bmp_profile(file) if kind == "BMP" else opened.info.get("icc_profile")
    return Decoded(image, profile, _orientation(opened), more)


def _load(file: BinaryIO, opened: ImageFile.ImageFile, note: Note) -> PIL.Image.Image:
    if opened.format == "JPEG":  # arithmetic coding cannot be decoded in pieces
        opened.decodermaxblock = os.fstat(file.fileno()).st_size
    if opened.format == "PNG" and opened.mode == "L" and "transparency" in opened.info:
        # Pillow widens 2 and 4-bit greys, but not the transparent one.
        top = {"L;2": 3, "L;4": 15}.get(str(opened.tile[0].args), 255)
        if opened.info["transparency"] <= top:
            opened.info["transparency"] *= 255 // top
    with muted_stderr() if opened.format == "TIFF" else nullcontext():
        opened.load()
    if not opened.mode.startswith(("I", "F")):
        return opened
    white = 65535 if opened.format == "PPM" else None
    return _from_samples(to_8_bits(np.asarray(opened), note, white=white))


def _deep_samples(file: BinaryIO, opened: ImageFile.ImageFile, note: Note) -> PIL.Image.Image | None:
    """16-bit PNG, whose transparent colour Pillow misses, and PPM, which it would scale pixel by pixel."""
    tile: Any = opened.tile[0] if opened.tile else None
    if opened.format == "PNG" and tile and "16B" in tile.args:
        import imagecodecs

        file.seek(0)
        return _from_samples(to_8_bits(imagecodecs.png_decode(file.read()), note))
    if opened.format == "PPM" and tile.codec_name == "ppm":
        white, shape = tile.args[-1], (opened.height, opened.width, len(opened.getbands()))
        dtype = np.dtype(">u2" if white > 255 else "u1")
        file.seek(tile.offset)
        samples = np.frombuffer(file.read(), dtype, count=int(np.prod(shape))).reshape(shape)
        return _from_samples(to_8_bits(samples, note, white=white))
    return None


def _from_samples(samples: NDArray[np.uint8]) -> PIL.Image.Image:
    return PIL.Image.fromarray(samples[..., 0] if samples.shape[2:] == (1,) else samples)


def _orientation(opened: PIL.Image.Image) -> object:
    """What is left to do: the TIFF and HEIC decoders turn the pixels themselves, and clear the tag."""
    try:
        return opened.getexif().get(_ORIENTATION, 1)
    except (SyntaxError, ValueError, OSError, struct.error):
        return 1  # viewers ignore damaged metadata too


def _webp_size(file: BinaryIO) -> tuple[int, int]:
    """Read here because libwebp allocates the canvas as soon as Pillow opens the file."""
    file.seek(12)
    head = file.read(18)
    if head[:4] == b"VP8X":
        return int.from_bytes(head[12:15], "little") + 1, int.from_bytes(head[15:18], "little") + 1
    if head[:4] == b"VP8L":
        bits = int.from_bytes(head[9:13], "little")
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    width, height = struct.unpack("<HH", head[14:18])
    return width & 0x3FFF, height & 0x3FFF


def _bmp_profile(file: BinaryIO) -> bytes | None:
    """The profile that a version 5 header embeds."""
    file.seek(14)
    header = file.read(124)
    if header[:1] != b"\x7c" or header[56:60] != b"DEBM":
        return None
    offset, size = struct.unpack_from("<II", header, 112)
    file.seek(14 + offset)
    return file.read(min(size, 1 << 24))


def _deep_jpeg(file: BinaryIO, check_size: CheckSize, note: Note) -> Decoded | None:
    """A JPEG of 12 or 16 bits; None for an ordinary one."""
    file.seek(2)
    segments = []
    while len(head := file.read(4)) == 4 and head[0] == 0xFF and head[1] not in _JPEG_FRAMES:
        segments.append(file.read(max(int.from_bytes(head[2:]) - 2, 0)))
    frame = file.read(5)
    if len(frame) < 5 or head[0] != 0xFF or frame[0] == 8:
        return None
    bits, height, width = struct.unpack(">BHH", frame)
    check_size(width, height)
    rest = file.read()
    if b"\xff\xd9" not in rest:
        raise EOFError("the file is truncated")

    import imagecodecs

    file.seek(0)
    with muted_stderr():
        samples = imagecodecs.jpeg8_decode(file.read())
    if samples.shape[2:] == (4,):
        raise NotImplementedError(f"{bits}-bit CMYK")
    exif = PIL.Image.Exif()
    exif.load(next((segment for segment in segments if segment.startswith(b"Exif\0\0")), b""))
    profile = b"".join(part[14:] for part in sorted(segments) if part.startswith(b"ICC_PROFILE\0"))
    image = _from_samples(to_8_bits(samples, note, white=2**bits - 1))
    return Decoded(image, profile, exif.get(_ORIENTATION, 1))


def _is_deep_tiff(opened: Any) -> bool:
    tags = opened.tag_v2
    return max(tags.get(_BITS_PER_SAMPLE, (1,))) > 8 or max(tags.get(_SAMPLE_FORMAT, (1,))) > 1


def _tiff(file: BinaryIO, check_size: CheckSize, note: Note) -> Decoded:
    """Grey, RGB or CMYK of any depth, with or without alpha."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        check_size(page.imagewidth, page.imagelength * page.imagedepth * -(-page.samplesperpixel // 5))
        colors = _TIFF_COLORS.get(page.photometric)
        if colors is None or page.samplesperpixel < colors:
            raise NotImplementedError(
                f"{page.bitspersample}-bit {getattr(page.photometric, 'name', 'colour')}"
            )
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        samples = np.moveaxis(planes, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
        white = 2**page.bitspersample - 1 if samples.dtype.kind in "ub" and samples.itemsize <= 2 else None
        color = to_8_bits(samples[..., :colors], note, white=white)
        if page.photometric == 0:
            color = 255 - color
        alpha = None
        if page.extrasamples and page.extrasamples[0] in (1, 2):
            alpha = to_8_bits(samples[..., colors], note, white=white)
            if page.extrasamples[0] == 1:  # the colours were multiplied by alpha
                color = to_8_bits(color / np.maximum(alpha[..., None], 1), note, white=1)
        image = _with_alpha(color, alpha)
        return Decoded(image, page.iccprofile, page.tags.valueof(_ORIENTATION, 1), len(tiff.pages) > 1)


def _with_alpha(color: NDArray[np.uint8], alpha: NDArray[np.uint8] | None) -> PIL.Image.Image:
    if color.shape[2] < 4:
        return _from_samples(color if alpha is None else np.dstack([color, alpha]))
    size = (color.shape[1], color.shape[0])
    image = PIL.Image.frombytes("CMYK", size, color.tobytes())
    if alpha is not None:  # Pillow has no CMYK with alpha, so `to_srgb` finds it here
        image.info["alpha"] = PIL.Image.fromarray(alpha)
    return image
