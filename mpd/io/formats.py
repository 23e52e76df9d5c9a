"""Image formats, recognised by their first bytes."""

import re

SIGNATURE_BYTES = 64

_SIGNATURES = {
    name: re.compile(pattern, re.DOTALL)
    for name, pattern in {
        "PNG": rb"\x89PNG\r\n\x1a\n",
        "JPEG": rb"\xff\xd8\xff",
        "WebP": rb"RIFF....WEBP",
        "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
        "TIFF": rb"II[*+]\0|MM\0[*+]",
        "PPM": rb"P[1-6]\s+(#|[0-9]+\s+[0-9#])",
        "GIF": rb"GIF8[79]a",
        "JPEG 2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ",
        "AVIF": rb"....ftyp(avi[fs]|m[is]f1(....){1,8}avi[fs])",
        "HEIC": rb"....ftyp(he[iv][cxms]|m[is]f1)",
    }.items()
}
FORMATS = tuple(_SIGNATURES)
EXTENSIONS = frozenset(
    f".{extension}"
    for extension in (  # noqa: SIM905
        "png apng jpg jpeg jpe jfif mpo webp bmp tif tiff ppm pgm pbm pnm gif jp2 j2k j2c jpx jpf avif "
        "heic heif hif jxl exr hdr psd tga"  # the last five are not read, and a user should hear so
    ).split()
)


def image_format(head: bytes) -> str | None:
    """The format of a file that starts with `head`, or None if it is not one of `FORMATS`."""
    return next((name for name, signature in _SIGNATURES.items() if signature.match(head)), None)
