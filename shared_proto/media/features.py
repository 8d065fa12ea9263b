"""What a camera tells the planner about its view: Domino's IBR hash, and a thumbnail."""

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.media.golomb import pack_signed, unpack_signed
from shared_proto.media.picture import Picture, Plane, luma

THUMBNAIL_SIZE = (22, 18)
THUMBNAIL_BYTES = 22 * 18 // 2
_HASH_SIDE = 128


def shrink(plane: Plane, size: tuple[int, int]) -> Plane:
    """Area averaging. Halving first is several times faster than one step by an odd factor."""
    small: Plane = plane
    while small.shape[1] >= 4 * size[0] and small.shape[0] >= 4 * size[1]:
        even = small[: small.shape[0] & ~1, : small.shape[1] & ~1]
        small = np.asarray(cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
    return np.asarray(cv2.resize(small, size, interpolation=cv2.INTER_AREA))


def ibr_hash(picture: Picture) -> int:
    """One bit for each of the 8×8 lowest frequencies of the 128×128 luma: is it above their median?"""
    low = cv2.dct(shrink(luma(picture), (_HASH_SIDE, _HASH_SIDE)).astype(np.float32))[:8, :8]
    return int.from_bytes(np.packbits(low > np.median(low)).tobytes())


def hamming(first: int, second: int) -> int:
    return (first ^ second).bit_count()


def thumbnail(picture: Picture) -> bytes:
    """22×18 luma at four bits a pixel. Correlation ignores gain and offset, so the range is stretched."""
    small = shrink(luma(picture), THUMBNAIL_SIZE).astype(np.float32).reshape(-1)
    # Below 16 levels, stretching would only turn noise into a pattern.
    levels = np.rint((small - small.min()) * 15 / max(float(np.ptp(small)), 16)).astype(np.uint8)
    return _paired(levels)


def thumbnail_pixels(packed: bytes) -> NDArray[np.float32]:
    pairs = np.frombuffer(packed, np.uint8)
    return np.stack((pairs >> 4, pairs & 15), 1).reshape(THUMBNAIL_SIZE[::-1]).astype(np.float32)


def pack_thumbnail(packed: bytes) -> bytes:
    """For the air: each level's difference from what its neighbours predict."""
    levels = [int(level) for level in thumbnail_pixels(packed).flat] if packed else []
    return pack_signed(level - _predicted(levels, at) for at, level in enumerate(levels))


def unpack_thumbnail(data: bytes) -> bytes:
    levels: list[int] = []
    for at, step in enumerate(unpack_signed(data, 2 * THUMBNAIL_BYTES) if data else ()):
        levels.append((_predicted(levels, at) + step) & 15)
    return _paired(np.array(levels, np.uint8))


def _predicted(levels: list[int], at: int) -> int:
    """JPEG-LS's median predictor."""
    width = THUMBNAIL_SIZE[0]
    if at < width or at % width == 0:
        return levels[at - (1 if at < width else width)] if at else 0
    left, above, corner = levels[at - 1], levels[at - width], levels[at - width - 1]
    return sorted((left, above, left + above - corner))[1]


def _paired(levels: NDArray[np.uint8]) -> bytes:
    return bytes((levels[::2] << 4 | levels[1::2]).data)
