"""Moves a picture's blocks by having a stock H.264 decoder do it.

A P slice of motion vectors alone is a warp with six-tap, quarter-pixel interpolation. The standard fixes
its every bit, on every machine and in every version, and decoders do it with SIMD.
"""

from functools import lru_cache
from typing import TypeAlias

import av
import numpy as np
from numpy.typing import NDArray

from shared_proto.codecs.h264 import syntax
from shared_proto.codecs.h264.syntax import START_CODE, BitWriter
from shared_proto.media.picture import Picture, from_frame, size_of, without_zeros

BLOCK = 4
Vectors: TypeAlias = NDArray[
    np.int64
]  # (rows, columns, 2): x and y in quarter pixels, over whole macroblocks

_ALL_SLICES_P = 5
_P_8X8, _SUB_4X4 = 3, 3


def open_decoder() -> av.VideoCodecContext:
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    decoder.options = {"flags": "+low_delay", "err_detect": "explode"}
    return decoder


def grid_of(size: tuple[int, int]) -> tuple[int, int]:
    """Rows and columns of blocks."""
    return -(-size[1] // 16) * 4, -(-size[0] // 16) * 4


class Motion:
    """One field of vectors, for pictures of one size. Making it costs more than applying it."""

    def __init__(self, size: tuple[int, int], vectors: Vectors) -> None:
        sps = _sps(size)
        self._sequence = syntax.parse_sps(sps)
        self._headers = START_CODE + sps + START_CODE + syntax.pcm_pps(self._sequence)
        self._slice = START_CODE + syntax.escaped(_slice(vectors))
        self._decoder = open_decoder()

    def apply(self, picture: Picture) -> Picture:
        source = syntax.pcm_picture(without_zeros(picture), self._sequence, 0, 0)
        self._decoder.decode(av.Packet(self._headers + source))
        (frame,) = self._decoder.decode(av.Packet(self._slice))
        moved = from_frame(frame)
        assert size_of(moved) == size_of(picture)
        return moved


def _sps(size: tuple[int, int]) -> bytes:
    rows, columns = (count // 4 for count in grid_of(size))
    writer = BitWriter()
    writer.bits(0x60 | syntax.SPS, 8)
    writer.bits(0x42C034, 24)  # constrained baseline, level 5.2
    writer.unsigned(0, 0, 2, 1)  # id, four bits of frame_num, order from frame_num, one reference
    writer.bits(0, 1)
    writer.unsigned(columns - 1, rows - 1)
    writer.bits(0b111, 3)  # frames only, direct inference, cropped
    writer.unsigned(0, (16 * columns - size[0]) // 2, 0, (16 * rows - size[1]) // 2)
    writer.bits(0b01, 2)  # no VUI, stop bit
    return syntax.escaped(writer.aligned())


def _slice(vectors: Vectors) -> bytes:
    order = _coding_order(*vectors.shape[:2])
    differences = np.empty((order.size, 2), np.int64)
    differences[order] = vectors - _predicted(vectors, order)
    # Per macroblock: no skips, its type, four sub-types, 32 differences, no residual.
    codes = np.zeros((order.size // 16, 39), np.int64)
    codes[:, 1], codes[:, 2:6] = _P_8X8, _SUB_4X4
    codes[:, 6:38] = np.where(differences > 0, 2 * differences - 1, -2 * differences).reshape(-1, 32)
    writer = BitWriter()
    writer.bits(0x60 | syntax.SLICE, 8)
    writer.unsigned(0, _ALL_SLICES_P, syntax.PCM_PPS_ID)
    writer.bits(1, 4)  # frame_num
    writer.bits(0, 3)  # default reference count, list and marking
    writer.unsigned(0, 1)  # no QP change, no deblocking
    bits = _exp_golomb(codes.reshape(-1))
    writer.bits(int.from_bytes(np.packbits(bits).tobytes()) >> -len(bits) % 8, len(bits))
    writer.bits(1, 1)
    return writer.aligned()


@lru_cache(maxsize=4)
def _coding_order(rows: int, columns: int) -> NDArray[np.int64]:
    y, x = np.mgrid[:rows, :columns]
    within = (y & 2) * 4 + (x & 2) * 2 + (y & 1) * 2 + (x & 1)
    order: NDArray[np.int64] = (y // 4 * (columns // 4) + x // 4) * 16 + within
    return order


def _predicted(vectors: Vectors, order: NDArray[np.int64]) -> Vectors:
    """The median of left, above and above-right, or above-left where that is not yet coded (8.4.1.3)."""
    padded = np.pad(vectors, ((1, 0), (1, 1), (0, 0)))
    coded = np.pad(order, ((1, 0), (1, 1)), constant_values=order.size)[:-1, 2:] < order
    left, above = padded[1:, :-2], padded[:-1, 1:-1]
    corner = np.where(coded[..., None], padded[:-1, 2:], padded[:-1, :-2])
    median: Vectors = np.maximum(np.minimum(left, above), np.minimum(np.maximum(left, above), corner))
    median[0] = left[0]
    return median


def _exp_golomb(codes: NDArray[np.int64]) -> NDArray[np.uint8]:
    values = codes + 1
    widths = np.frexp(values)[1].astype(np.int64)
    ends = np.cumsum(2 * widths - 1)
    bits = np.zeros(ends[-1], np.uint8)
    while len(values):
        ends = ends - 1
        bits[ends] = values & 1
        more = values > 1
        values, ends = values[more] >> 1, ends[more]
    return bits
