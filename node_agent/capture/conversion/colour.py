"""Converts other colour spaces, HDR among them, to the one of shared_proto.media.picture.

Matrices, primaries and transfer curves go by their numbers in ITU-T H.273, as in FFmpeg.
"""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.media.picture import Picture, from_planes, planes, size_of

Samples = NDArray[np.float32]

BT709, UNSPECIFIED, BT601, BT2020 = 1, 2, 6, 9
LINEAR, PQ, HLG = 8, 16, 18
# The weights of red and blue in luma.
_WEIGHTS = {
    BT709: (0.2126, 0.0722),
    4: (0.30, 0.11),
    BT601: (0.299, 0.114),
    7: (0.212, 0.087),
    BT2020: (0.2627, 0.0593),
}
# The x and y of red, green and blue. Each white is taken as the display's own.
_PRIMARIES = {
    BT709: ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06)),
    BT2020: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),
    11: ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060)),  # DCI P3
    12: ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060)),  # Display P3
}
_D65 = (0.3127, 0.3290)
# Players show these as they show BT.709: standard definition's primaries, and the ordinary gamma curves.
_LIKE_BT709_PRIMARIES = frozenset({0, UNSPECIFIED, 3, 5, 6, 7, 22})
_LIKE_BT709_TRANSFERS = frozenset({0, BT709, UNSPECIFIED, 3, 4, 5, 6, 7, 11, 12, 13, 14, 15})
_GAMMA = 2.4  # of a display, by BT.1886
_WHITE_NITS, _HLG_PEAK_NITS = 203, 1000  # HDR's diffuse white and nominal peak, by BT.2408
_KNEE = 0.6  # light up to this share of white is kept as it is, and the rest is compressed


class Colours(NamedTuple):
    """A colour space that can be converted from. The default is our own."""

    matrix: int = BT601
    primaries: int = BT709
    transfer: int = BT709

    @property
    def needs_light(self) -> bool:
        """Whether the conversion goes by way of linear light, and not by a matrix alone."""
        return (self.primaries, self.transfer) != (BT709, BT709)


def understood(matrix: int, primaries: int, transfer: int) -> tuple[Colours, list[str]]:
    """The nearest space that can be converted from, and what a user should be told of the conversion."""
    remarks = []
    matrix = BT601 if matrix == 5 else matrix
    if matrix not in _WEIGHTS:
        remarks.append(f"its colour matrix (H.273 number {matrix}) is not supported; colours will be off")
        matrix = BT2020 if primaries == BT2020 else BT601
    if primaries not in _PRIMARIES:
        if primaries not in _LIKE_BT709_PRIMARIES:
            remarks.append(f"its primaries (H.273 number {primaries}) are not supported; colours will be off")
        primaries = BT709
    if transfer in (PQ, HLG):
        remarks.append(f"it is HDR ({'PQ' if transfer == PQ else 'HLG'}), and is tone-mapped to SDR")
    elif transfer != LINEAR:
        if transfer not in _LIKE_BT709_TRANSFERS:
            remarks.append(f"its transfer (H.273 number {transfer}) is not supported; contrast will be off")
        transfer = BT709
    return Colours(matrix, primaries, transfer), remarks


@cache
def _to_yuv(matrix: int) -> NDArray[np.float64]:
    """From red, green and blue of 0 to 1, and a 1, to limited-range 8-bit Y, U and V, and a 1."""
    red, blue = _WEIGHTS[matrix]
    y = np.array([red, 1 - red - blue, blue])
    u, v = (np.eye(3)[2] - y) / (1 - blue), (np.eye(3)[0] - y) / (1 - red)
    return np.array([[*219 * y, 16], [*112 * u, 128], [*112 * v, 128], [0, 0, 0, 1]])


def with_our_matrix(picture: Picture, matrix: int) -> Picture:
    """Grey is the same under every matrix, so the whole change follows from the two small planes."""
    if matrix == BT601:
        return picture
    change = (_to_yuv(BT601) @ np.linalg.inv(_to_yuv(matrix)))[:3, 1:]
    y, *chroma = planes(picture)
    lift, u, v = cv2.split(cv2.transform(cv2.merge(chroma), change + np.outer((128, 0, 0), (0, 0, 1))))
    lifted = cv2.addWeighted(y, 1, cv2.resize(lift, size_of(picture)), 1, -128)
    return from_planes(*(np.asarray(plane, np.uint8) for plane in (lifted, u, v)))


def rgb_of(yuv: NDArray[np.uint16], matrix: int) -> NDArray[np.uint16]:
    """From limited-range Y, U and V of 16 bits, to full-range red, green and blue."""
    to_rgb = 65535 * np.linalg.inv(_to_yuv(matrix))[:3] / (256, 256, 256, 1)
    return np.asarray(cv2.transform(yuv, to_rgb), np.uint16)


def by_way_of_light(rgb: NDArray[np.uint16], colours: Colours) -> Picture:
    """The size must be even."""
    light = _light_table(colours.transfer)[rgb]
    if colours.transfer == HLG:  # the display's part of the curve acts on luminance
        luminance = cv2.transform(light, _to_xyz(colours.primaries)[1:2])
        light *= (_HLG_PEAK_NITS / _WHITE_NITS * luminance**0.2)[..., None]
    to_ours = np.linalg.inv(_to_xyz(BT709)) @ _to_xyz(colours.primaries)
    light = np.asarray(cv2.transform(light, to_ours), np.float32)
    if colours.transfer in (PQ, HLG):
        light *= _highlight_gain(light)[..., None]
    shown = light.clip(0, 1, out=light) ** np.float32(1 / _GAMMA)
    small = cv2.resize(shown, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    y, u, v = (
        np.asarray(cv2.convertScaleAbs(cv2.transform(image, row[None])), np.uint8)
        for image, row in zip((shown, small, small), _to_yuv(BT601), strict=False)
    )
    return from_planes(y, u, v)


def _highlight_gain(light: Samples) -> Samples:
    """Reinhard's curve above the knee. It acts on the brightest of the three colours, to keep the hue."""
    peak = np.maximum(np.maximum(light[..., 0], light[..., 1]), np.maximum(light[..., 2], _KNEE))
    over = peak - _KNEE
    return np.asarray((_KNEE + (1 - _KNEE) * over / (1 - _KNEE + over)) / peak, np.float32)


@cache
def _light_table(transfer: int) -> Samples:
    """Linear light for each 16-bit value. White is 1, except in HLG, whose peak is. From BT.2100."""
    signal = np.linspace(0, 1, 65536)
    if transfer == PQ:
        power = signal ** (32 / 2523)
        ratio = np.maximum(power - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * power)
        light = ratio ** (8192 / 1305) * 10_000 / _WHITE_NITS
    elif transfer == HLG:
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        light = np.where(signal <= 0.5, signal**2 / 3, upper)
    else:
        light = signal if transfer == LINEAR else signal**_GAMMA
    return light.astype(np.float32)


@cache
def _to_xyz(primaries: int) -> NDArray[np.float64]:
    *columns, white = (np.array([x / y, 1, (1 - x - y) / y]) for x, y in (*_PRIMARIES[primaries], _D65))
    unscaled = np.column_stack(columns)
    return np.asarray(unscaled * np.linalg.solve(unscaled, white), np.float64)
