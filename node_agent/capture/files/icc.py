"""ICC colour profiles, through Pillow's LittleCMS."""

import io
from functools import lru_cache
from itertools import product

import numpy as np
from PIL import Image, ImageCms

_FAULTS = (OSError, ValueError, TypeError, ImageCms.PyCMSError)
_SAME = 2  # levels by which the many sRGB profiles differ from each other


def in_srgb(image: Image.Image, profile: bytes) -> Image.Image | None:
    """None if the profile is damaged, or is for another kind of image."""
    try:
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        return ImageCms.profileToProfile(image, source, ImageCms.createProfile("sRGB"), outputMode="RGB")
    except _FAULTS:
        return None


@lru_cache(maxsize=4)
def is_srgb(profile: bytes) -> bool:
    """By what the profile does, since its name proves nothing."""
    colours = np.array([list(product(range(0, 256, 51), repeat=3))], np.uint8)
    shown = in_srgb(Image.fromarray(colours), profile)
    return shown is not None and int(np.abs(np.asarray(shown, int) - colours).max()) <= _SAME
