"""Just enough H.264 syntax to read an encoder's headers and to write lossless I_PCM pictures."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from shared_proto.errors import MalformedError
from shared_proto.media.picture import Picture, Plane, planes, size_of

START_CODE = b"\0\0\1"
SLICE, IDR_SLICE, SEI, SPS, PPS = 1, 5, 6, 7, 8

PCM_PPS_ID = 200  # far from the ids that encoders use
_I_PCM = 25
_B, _ALL_SLICES_I = 1, 7
_PROFILES_WITH_CHROMA_FORMAT = {100, 110, 122, 244, 44, 83, 86, 118, 128}


def split_units(stream: bytes) -> list[bytes]:
    """The NAL units of an Annex B stream."""
    return [unit for part in stream.split(START_CODE)[1:] if (unit := part.rstrip(b"\0"))]


def unit_type(unit: bytes) -> int:
    return unit[0] & 31


def is_slice(unit: bytes) -> bool:
    return unit_type(unit) in (SLICE, IDR_SLICE)


def is_reference(unit: bytes) -> bool:
    return bool(unit[0] & 0x60)


def is_b_slice(unit: bytes) -> bool:
    reader = BitReader(unit[:16])
    reader.unsigned()  # first_mb_in_slice
    return reader.unsigned() % 5 == _B


class BitReader:
    def __init__(self, unit: bytes) -> None:
        head = unit[1:160].replace(b"\0\0\3", b"\0\0")
        self._value, self._left = int.from_bytes(head), 8 * len(head)

    def bits(self, count: int) -> int:
        self._left -= count
        if self._left < 0:
            raise MalformedError("an H.264 header ends early")
        return self._value >> self._left & ((1 << count) - 1)

    def unsigned(self) -> int:
        zeros = 0
        while not self.bits(1):
            zeros += 1
        return (1 << zeros) - 1 + self.bits(zeros)

    def signed(self) -> int:
        code = self.unsigned()
        return (code + 1) // 2 if code & 1 else -(code // 2)


class BitWriter:
    def __init__(self) -> None:
        self._value = self._count = 0

    def bits(self, value: int, count: int) -> None:
        self._value = self._value << count | value & ((1 << count) - 1)
        self._count += count

    def unsigned(self, *values: int) -> None:
        for value in values:
            self.bits(value + 1, 2 * (value + 1).bit_length() - 1)

    def aligned(self) -> bytes:
        self.bits(0, -self._count % 8)
        return self._value.to_bytes(self._count // 8)


@dataclass(frozen=True)
class Sequence:
    """What a spliced picture has to take over from the encoder's SPS."""

    sps_id: int
    frame_num_bits: int
    order_bits: int  # 0 where display order follows from frame_num (POC type 2)
    reference_count: int
    columns: int
    rows: int


@lru_cache(maxsize=64)
def parse_sps(unit: bytes) -> Sequence:
    reader = BitReader(unit)
    profile = reader.bits(24) >> 16
    sps_id = reader.unsigned()
    if profile in _PROFILES_WITH_CHROMA_FORMAT:
        chroma_and_depths = reader.unsigned(), reader.unsigned(), reader.unsigned()
        if chroma_and_depths != (1, 0, 0) or reader.bits(2):
            raise MalformedError("only 8-bit 4:2:0 H.264 with flat scaling can be spliced")
    frame_num_bits = reader.unsigned() + 4
    order_type = reader.unsigned()
    if order_type not in (0, 2):
        raise MalformedError(f"H.264 picture order type {order_type} cannot be spliced")
    order_bits = reader.unsigned() + 4 if order_type == 0 else 0
    reference_count = reader.unsigned()
    reader.bits(1)  # gaps_in_frame_num_value_allowed_flag
    columns, rows = reader.unsigned() + 1, reader.unsigned() + 1
    if not reader.bits(1):
        raise MalformedError("interlaced H.264 cannot be spliced")
    if sps_id > 31 or max(frame_num_bits, order_bits, reference_count) > 16:
        raise MalformedError("the H.264 sequence header is out of range")
    return Sequence(sps_id, frame_num_bits, order_bits, reference_count, columns, rows)


def escaped(payload: bytes) -> bytes:
    """Emulation prevention. Only the stretches that hold zero pairs are walked in Python."""
    parts, start, at = [], 0, payload.find(b"\0\0")
    while 0 <= at < len(payload) - 2:
        if payload[at + 2] <= 3:
            parts.append(payload[start : at + 2])
            start = at + 2
        at = payload.find(b"\0\0", at + 2)
    parts.append(payload[start:])
    return b"\3".join(parts)


@lru_cache(maxsize=32)
def pcm_pps(sequence: Sequence) -> bytes:
    """The I_PCM pictures' own PPS: CAVLC, whatever the encoder uses, with deblocking under slice control."""
    writer = BitWriter()
    writer.bits(0x60 | PPS, 8)
    writer.unsigned(PCM_PPS_ID, sequence.sps_id)
    writer.bits(0, 2)  # CAVLC, no bottom-field order
    writer.unsigned(0, 0, 0)  # one slice group, one default reference in each list
    writer.bits(0, 3)  # no weighted prediction
    writer.unsigned(0, 0, 0)  # initial QP 26, no chroma offset
    writer.bits(0b1001, 4)  # deblocking control present, two flags off, stop bit
    return writer.aligned()


def _extended(plane: Plane, height: int, width: int) -> Plane:
    """Encoders fill partial macroblocks by repeating the edge, and motion vectors may point there.

    np.pad does the same, but takes longer than all the rest of a splice.
    """
    whole, (rows, columns) = np.empty((height, width), np.uint8), plane.shape
    whole[:rows, :columns] = plane
    whole[:rows, columns:] = plane[:, -1:]
    whole[rows:] = whole[rows - 1]
    return whole


def _macroblocks(picture: Picture, sequence: Sequence) -> np.ndarray[tuple[int, ...], np.dtype[np.uint8]]:
    """One row per macroblock: two bytes of mb_type and alignment, then its 384 samples."""
    rows, columns = sequence.rows, sequence.columns
    width, height = size_of(picture)
    blocks = np.empty((rows, columns, 386), np.uint8)
    blocks[..., :2] = 0x0D, 0x00  # ue(25), padded with zeros
    at = 2
    for plane, side in zip(planes(picture), (16, 8, 8), strict=True):
        if (width, height) != (16 * columns, 16 * rows):
            plane = _extended(plane, rows * side, columns * side)
        # Moving a block's row as one element is several times faster than moving its bytes.
        line = np.dtype((np.void, side))
        target = blocks[..., at : at + side * side].view(line)
        target[:] = np.ascontiguousarray(plane).view(line).reshape(rows, side, columns).swapaxes(1, 2)
        at += side * side
    return blocks.reshape(-1, 386)


def pcm_picture(picture: Picture, sequence: Sequence, frame_num: int, position: int) -> bytes:
    """An Annex B reference picture that decodes to exactly `picture`.

    `frame_num` counts the reference pictures coded before it, and `position` the pictures shown before it.
    The first picture is an IDR. No sample may be 0 (see `without_zeros`), so that none needs escaping.
    """
    is_idr = frame_num == 0
    writer = BitWriter()
    writer.bits(0x60 | (IDR_SLICE if is_idr else SLICE), 8)
    writer.unsigned(0, _ALL_SLICES_I, PCM_PPS_ID)
    writer.bits(frame_num, sequence.frame_num_bits)
    if is_idr:
        writer.unsigned(0)  # idr_pic_id
    writer.bits(2 * position, sequence.order_bits)
    writer.bits(0, 2 if is_idr else 1)  # sliding-window reference marking
    writer.unsigned(0, 1, _I_PCM)  # no QP change, no deblocking, the first macroblock's type
    samples = _macroblocks(picture, sequence).reshape(-1).data
    head = escaped(writer.aligned() + samples[2:4])
    return b"".join((START_CODE, head, samples[4:], b"\x80"))
