"""What the two distributed modes, compressed sensing and Wyner-Ziv, have in common."""

import cv2
import numpy as np

from shared_proto.errors import MalformedError, OverhearError
from shared_proto.media.picture import MAX_SIDE, Picture, from_planes, planes, size_allowed, size_of
from shared_proto.settings.modes import MAX_RATE as MAX_RATE
from shared_proto.settings.modes import METHODS as METHODS
from shared_proto.settings.modes import MIN_RATE as MIN_RATE
from shared_proto.settings.modes import Method as Method
from shared_proto.wire.primitives import Reader
from shared_proto.wire.record import Mode

DISTRIBUTED_MODES = (Mode.CS, Mode.WZ)
MAX_PIXELS = 1280 * 960  # the base needs seconds for one such frame
KEY_RATE = 0.6


def check_size(name: str, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise OverhearError(f"{name} is {width}×{height}; modes cs and wz take up to 1280×960 pixels")


def read_size(reader: Reader) -> tuple[int, int]:
    width, height = reader.uint(MAX_SIDE), reader.uint(MAX_SIDE)
    if not size_allowed(width, height) or width * height > MAX_PIXELS:
        raise MalformedError(f"a picture cannot be {width}×{height}")
    return width, height


def scaled(picture: Picture, size: tuple[int, int]) -> Picture:
    if size_of(picture) == size:
        return picture
    half = size[0] // 2, size[1] // 2
    pairs = zip(planes(picture), (size, half, half), strict=True)
    resized = (cv2.resize(plane, to, interpolation=cv2.INTER_AREA) for plane, to in pairs)
    return from_planes(*(np.asarray(plane, np.uint8) for plane in resized))
