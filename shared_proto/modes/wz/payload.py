"""A Wyner-Ziv record's payload: an intra picture, or a frame that the base has solved from parity.

Parity decodes only against the very side information that it was requested for, which floating point cannot
promise on another machine or in another release. So the recording keeps the coefficients that it yielded.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from shared_proto.errors import MalformedError
from shared_proto.modes.distributed import METHODS, Method, read_size
from shared_proto.modes.wz.transform import BANDS, MAX_QP, MIN_QP, Codes, layout_for
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_CAMERA_ID

VERSION = 1
MAX_NEIGHBOURS = 2
NOISE_WEIGHTS = 7
_INTRA, _SOLVED = 0, 1
_WEIGHT_UNIT = 1024


@dataclass(frozen=True)
class Intra:
    size: tuple[int, int]
    h264: bytes  # Annex B: SPS, PPS and one IDR picture


@dataclass(frozen=True)
class Solved:
    """Its record refers to the intra records before and after it."""

    size: tuple[int, int]
    qp: int
    method: Method
    neighbours: tuple[int, ...]  # cameras that sharpen the picture; it decodes without them too
    weights: tuple[float, ...]  # of the noise model
    codes: Codes


def pack(frame: Intra | Solved) -> bytes:
    writer = Writer().uint(VERSION, *frame.size)
    if isinstance(frame, Intra):
        return writer.uint(_INTRA).raw(frame.h264).done()
    writer.uint(_SOLVED, frame.qp, METHODS.index(frame.method), len(frame.neighbours), *frame.neighbours)
    writer.sint(*(round(weight * _WEIGHT_UNIT) for weight in frame.weights))
    in_reading_order = np.empty_like(frame.codes)
    in_reading_order[:, layout_for(frame.size).order] = frame.codes
    packer = zlib.compressobj(strategy=zlib.Z_RLE, memLevel=6)  # short blocks, each with codes to suit it
    return writer.raw(packer.compress(in_reading_order.tobytes()) + packer.flush()).done()


def unpack(payload: bytes) -> Intra | Solved:
    reader = Reader(payload)
    if (version := reader.uint()) != VERSION:
        raise MalformedError(f"Wyner-Ziv format {version} needs a newer Overhear")
    size = read_size(reader)
    if reader.uint(_SOLVED) == _INTRA:
        return Intra(size, reader.rest())
    qp, method = reader.uint(MAX_QP), METHODS[reader.uint(len(METHODS) - 1)]
    neighbours = tuple(reader.uint(MAX_CAMERA_ID) for _ in range(reader.uint(MAX_NEIGHBOURS)))
    weights = tuple(reader.sint(64 * _WEIGHT_UNIT) / _WEIGHT_UNIT for _ in range(NOISE_WEIGHTS))
    layout, unpacker = layout_for(size), zlib.decompressobj()
    try:
        data = unpacker.decompress(reader.rest(), BANDS * layout.columns + 1)
    except zlib.error as error:
        raise MalformedError("a solved frame's coefficients do not inflate") from error
    if qp < MIN_QP or len(data) != BANDS * layout.columns or not unpacker.eof:
        raise MalformedError("a solved frame is not valid")
    codes = np.frombuffer(data, np.uint8).reshape(BANDS, -1).take(layout.order, axis=1)
    return Solved(size, qp, method, neighbours, weights, codes)
