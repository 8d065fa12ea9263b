"""What a camera tells the planner about its view: Domino's IBR hash, and a thumbnail."""

import zlib

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.errors import MalformedError
from shared_proto.picture import Picture, Plane, luma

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
    """For the air: each level less the one before it, modulo 16, a byte each, as raw DEFLATE."""
    if not packed:
        return b""
    steps = np.diff(thumbnail_pixels(packed).astype(np.uint8).reshape(-1), prepend=np.uint8(0)) & 15
    deflater = zlib.compressobj(9, wbits=-15, strategy=zlib.Z_HUFFMAN_ONLY)
    return deflater.compress(steps.tobytes()) + deflater.flush()


def unpack_thumbnail(data: bytes) -> bytes:
    if not data:
        return b""
    try:
        steps = zlib.decompressobj(-15).decompress(data, 2 * THUMBNAIL_BYTES + 1)
    except zlib.error:
        raise MalformedError("a thumbnail does not inflate") from None
    if len(steps) != 2 * THUMBNAIL_BYTES:
        raise MalformedError("a thumbnail has the wrong size")
    return _paired(np.cumsum(np.frombuffer(steps, np.uint8), dtype=np.uint8) & np.uint8(15))


def _paired(levels: NDArray[np.uint8]) -> bytes:
    return bytes((levels[::2] << 4 | levels[1::2]).data)
