"""Decodes one image as a viewer would show it: turned, in sRGB, and with its transparency over black."""

import io
import struct
import warnings
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps

from node_agent.capture.conversion.colour import BT601, Colours, understood
from node_agent.capture.conversion.convert import TRANSPARENT
from node_agent.capture.files import icc

_FAULTS = (OSError, ValueError, SyntaxError, EOFError, TypeError, struct.error, Image.DecompressionBombError)


class Pixels(NamedTuple):
    bgr: NDArray[np.uint8]
    colours: Colours
    remarks: tuple[str, ...]


def read_image(path: Path) -> Pixels | None:
    try:
        data = path.read_bytes()  # imread cannot open every file name
        decoded = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
    except (OSError, cv2.error):
        return None
    if decoded is None:
        return None
    bgr, tags = np.asarray(decoded, np.uint8), _png_colour_tags(data)
    colours, remarks = understood(BT601, *tags) if tags else (Colours(), [])
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data)) as image:
            remarks += _not_applied(image, tagged=tags is not None)
            profile = None if tags else image.info.get("icc_profile")
            profile = None if not profile or icc.is_srgb(profile) else profile
            # OpenCV applies EXIF orientation, but to WebP only in its later versions.
            turned = image.format == "WEBP" and image.getexif().get(ExifTags.Base.Orientation, 1) != 1
            if profile or turned or _is_transparent(image):
                bgr = _as_shown(image, profile, remarks)
    except _FAULTS:
        remarks.append("its metadata cannot be read; a colour profile or transparency is not applied")
    return Pixels(bgr, colours, tuple(remarks))


def _png_colour_tags(data: bytes) -> tuple[int, int] | None:
    """The primaries and transfer of a cICP chunk, which outranks a profile, and which Pillow skips."""
    at = 8 if data.startswith(b"\x89PNG") else len(data)
    while at + 12 <= len(data):
        length, kind, primaries, transfer = struct.unpack_from(">I4sBB", data, at)
        if kind in (b"cICP", b"IDAT"):
            return (primaries, transfer) if kind == b"cICP" else None
        at += length + 12
    return None


def _not_applied(image: Image.Image, tagged: bool) -> list[str]:
    remarks, info = [], image.info
    if getattr(image, "is_animated", False) and image.format != "MPO":  # a JPEG with a preview inside
        remarks.append("it holds several pictures, and only the first is used")
    across, down = info.get("aspect") or info.get("jfif_density") or info.get("dpi") or (1, 1)
    if across and down and abs(across / down - 1) > 0.01:
        remarks.append("its pixels are not square, but are taken as square")
    if not (tagged or "srgb" in info or "icc_profile" in info) and abs(info.get("gamma", 0.45) - 0.45) > 0.04:
        remarks.append(f"its gamma of {info['gamma']:g} is not applied; contrast will be off")
    return remarks


def _is_transparent(image: Image.Image) -> bool:
    if image.mode not in ("RGBA", "LA", "PA") and "transparency" not in image.info:
        return False
    return bool(np.asarray(image.convert("RGBA").getchannel("A")).min() < 255)


def _as_shown(image: Image.Image, profile: bytes | None, remarks: list[str]) -> NDArray[np.uint8]:
    image.load()  # which already turns a TIFF
    upright = image if image.format == "TIFF" else ImageOps.exif_transpose(image) or image
    if upright.mode.startswith("I"):  # Pillow would clip 16-bit grey instead of scaling it
        upright = Image.fromarray((np.asarray(upright) >> 8).astype(np.uint8))
    alpha = upright.convert("RGBA").getchannel("A") if _is_transparent(upright) else None
    opaque = upright.convert({"CMYK": "CMYK", "L": "L", "LA": "L", "1": "L"}.get(upright.mode, "RGB"))
    managed = icc.in_srgb(opaque, profile) if profile else opaque
    if managed is None:
        remarks.append("its ICC colour profile is damaged, and is not applied")
    shown = (managed or opaque).convert("RGB")
    if alpha is not None:
        remarks.append(TRANSPARENT)
        shown = Image.composite(shown, Image.new("RGB", shown.size), alpha)
    return np.ascontiguousarray(np.asarray(shown)[..., ::-1])
