"""What the two distributed modes, compressed sensing and Wyner-Ziv, have in common."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, get_args

import cv2
import numpy as np

from shared_proto.errors import MalformedError, OverhearError
from shared_proto.media.picture import MAX_SIDE, Picture, from_planes, planes, size_allowed, size_of
from shared_proto.wire.primitives import Reader
from shared_proto.wire.record import Mode

Method: TypeAlias = Literal["mcti", "dcvp", "mvme", "fused"]  # of side information; stored by position

METHODS: tuple[Method, ...] = get_args(Method)
DISTRIBUTED_MODES = (Mode.CS, Mode.WZ)
MAX_PIXELS = 1280 * 960  # the base needs seconds for one such frame
MIN_RATE, MAX_RATE = 0.05, 1.0
KEY_RATE = 0.6
_TARGETS_DB = (15, 50)
# Each mode's settings, with their defaults.
OPTIONS: dict[Mode, dict[str, float | str]] = {
    Mode.CS: {"rate": 0.2, "target_psnr": 0},
    Mode.WZ: {"side_info": "fused"},
}


def check_options(options: Mapping[str, float | str]) -> None:
    rate, target = options.get("rate", MAX_RATE), options.get("target_psnr", 0)
    if isinstance(rate, str | bool) or not MIN_RATE <= rate <= MAX_RATE:
        raise OverhearError(f"rate must be a number from {MIN_RATE} to {MAX_RATE:g}, not {rate!r}")
    low, high = _TARGETS_DB
    if isinstance(target, str | bool) or not (target == 0 or low <= target <= high):
        raise OverhearError(f"target_psnr must be from {low} to {high} dB, or 0 for none, not {target!r}")
    if (method := options.get("side_info", METHODS[0])) not in METHODS:
        raise OverhearError(f"side_info must be one of {', '.join(METHODS)}, not {method!r}")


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
