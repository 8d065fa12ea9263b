"""AV1 frames without their framing, and with each header told as its difference from an earlier one.

In a quiet scene, a frame is some 20 bytes of header and framing and 3 of picture. This is part of the
recording format: see docs/design/av1.md.
"""

from collections import deque
from typing import TypeAlias

import numpy as np

from shared_proto.errors import MalformedError
from shared_proto.wire.primitives import Reader, Writer

SLOTS = 8
_HEAD_BYTES = 16
_REMEMBERED = 256
_LONGER_MASKS = (7, 14)  # a difference from here on makes the mask a byte longer

# The body of a frame OBU, or the slot of an earlier frame that is now to be shown.
Unit: TypeAlias = bytes | int


class UnitPacker:
    def __init__(self) -> None:
        self._heads = np.zeros((_REMEMBERED, _HEAD_BYTES), np.uint8)  # the latest first

    def write(self, writer: Writer, unit: Unit) -> None:
        if isinstance(unit, int):
            writer.uint(unit)
            return
        head = np.frombuffer(unit[:_HEAD_BYTES], np.uint8)
        differs = self._heads[:, : len(head)] != head
        costs = differs.sum(1) + sum(differs[:, start:].any(1) for start in _LONGER_MASKS)
        back = int(costs.argmin())
        mask = sum(1 << int(at) for at in np.flatnonzero(differs[back]))
        writer.uint(SLOTS + len(unit) - 1).fixed(back, 1).uint(mask)
        writer.raw(head[differs[back]].tobytes()).raw(unit[_HEAD_BYTES:])
        self._heads[1:] = self._heads[:-1]
        self._heads[0] = np.frombuffer(_head_of(unit), np.uint8)


class UnitUnpacker:
    def __init__(self) -> None:
        self._heads = deque([bytes(_HEAD_BYTES)] * _REMEMBERED, _REMEMBERED)

    def read(self, reader: Reader) -> Unit:
        if (code := reader.uint()) < SLOTS:
            return code
        length = code - SLOTS + 1
        head = bytearray(self._heads[reader.fixed(1)][:length])
        mask = reader.uint()
        if mask >> len(head):
            raise MalformedError("an AV1 frame's header is changed past its end")
        for value in reader.raw(mask.bit_count()):
            head[(mask & -mask).bit_length() - 1] = value
            mask &= mask - 1
        frame = bytes(head) + reader.raw(length - len(head))
        self._heads.appendleft(_head_of(frame))
        return frame


def _head_of(frame: bytes) -> bytes:
    return frame[:_HEAD_BYTES].ljust(_HEAD_BYTES, b"\0")
