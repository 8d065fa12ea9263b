"""A compressed-sensing record's payload: a header, then slices of quantised measurements.

Slice n holds luma measurements 256n to 256n + 255 and, of each chroma plane, 64n to 64n + 63, as bit planes.
A marker byte stands on both sides of each. A lost packet leaves a run of zeros that is longer than a slice,
so a slice that still has both markers is whole.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from shared_proto.errors import MalformedError
from shared_proto.modes.cs.sampling import BLOCK, Floats
from shared_proto.modes.distributed import MAX_RATE, read_size
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_CAMERA_ID

VERSION = 1
SLICE = (256, 64, 64)  # measurements of Y, U and V
MAX_BITS = 8
_MARKER = 0xFF


def slices_for(size: tuple[int, int], rate: float) -> int:
    pixels = size[0] * size[1]
    return max(1, min(round(rate * pixels / SLICE[0]), pixels // SLICE[0]))


@dataclass(frozen=True, slots=True)
class Header:
    size: tuple[int, int]
    slices: int
    probe_slices: int  # the last so many are beyond the camera's rate, to calibrate the blind estimate
    step: int  # code c of b bits stands for (c + ½ − 2^b / 2) × step
    block_means: tuple[int, ...]  # 32 times each plane's mean
    bits: tuple[int, ...]  # for each plane; with none, the plane is flat
    key_view: int = 0  # the camera whose picture helps to decode this one; 0 is none

    @property
    def slice_bytes(self) -> list[int]:
        return [count * bits // 8 for count, bits in zip(SLICE, self.bits, strict=True)]

    @property
    def payload_bytes(self) -> int:
        return len(self.pack()) + self.slices * (sum(self.slice_bytes) + 1) + 1

    @property
    def rate(self) -> float:
        return (self.slices - self.probe_slices) * SLICE[0] / (self.size[0] * self.size[1])

    def pack(self) -> bytes:
        fields = (*self.size, self.slices, self.probe_slices, self.step, *self.block_means, *self.bits)
        return Writer().uint(VERSION, *fields, self.key_view).done()

    @classmethod
    def read(cls, reader: Reader) -> Self:
        if (version := reader.uint()) != VERSION:
            raise MalformedError(f"compressed-sensing format {version} needs a newer Overhear")
        size = read_size(reader)
        slices, probe_slices, step = reader.uint(slices_for(size, MAX_RATE)), reader.uint(), reader.uint(1024)
        block_means = tuple(reader.uint(255 * BLOCK) for _ in SLICE)
        bits = tuple(reader.uint(MAX_BITS) for _ in SLICE)
        if probe_slices >= slices or step == 0:
            raise MalformedError("a compressed-sensing header is not valid")
        return cls(size, slices, probe_slices, step, block_means, bits, reader.uint(MAX_CAMERA_ID))


@dataclass(frozen=True, slots=True)
class MeasuredFrame:
    header: Header
    values: tuple[Floats, ...]  # for each plane, of shape (slices, measurements in a slice)
    received: NDArray[np.bool_]  # for each slice


def pack(header: Header, values: list[Floats]) -> bytes:
    """Quantise each plane's measurements, in place. They must fit the header's step and bits."""
    markers = np.full((header.slices, 1), _MARKER, np.uint8)
    columns = []
    for measured, bits in zip(values, header.bits, strict=True):
        measured /= np.float32(header.step)
        measured += np.float32(2**bits / 2)
        codes = measured.astype(np.uint8)
        bit_planes = codes.reshape(header.slices, 1, -1) & (1 << np.arange(bits, dtype=np.uint8))[:, None]
        columns.append(np.packbits(bit_planes).reshape(header.slices, bit_planes[0].size // 8))
    return header.pack() + bytes([_MARKER]) + np.hstack([*columns, markers]).tobytes()


def unpack(payload: bytes) -> MeasuredFrame:
    reader = Reader(payload)
    header = Header.read(reader)
    widths = header.slice_bytes
    stride = sum(widths) + 1
    if reader.left != header.slices * stride + 1:
        raise MalformedError("the measurements are not as many as their header says")
    body = np.frombuffer(reader.rest(), np.uint8)
    marked = body[::stride] == _MARKER
    values = []
    columns = np.split(body[1:].reshape(header.slices, stride), np.cumsum(widths), axis=1)
    for packed, count, bits in zip(columns, SLICE, header.bits, strict=False):
        bit_planes = np.unpackbits(packed, axis=1).reshape(header.slices, bits, count)
        codes = (2 ** np.arange(bits, dtype=np.float32)) @ bit_planes
        values.append((codes + np.float32(0.5 - 2**bits / 2)) * np.float32(header.step))
    return MeasuredFrame(header, tuple(values), marked[:-1] & marked[1:])
