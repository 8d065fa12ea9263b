"""Puts distributed frames in order for the live view, and waits only so long for the workers."""

import math
from collections import defaultdict
from dataclasses import dataclass

from basestation.modes.interface import DueFrame
from shared_proto.media.picture import Picture
from shared_proto.wire.record import Record

_SETTLE_S = 0.15  # a frame that lost packets is stored after its successors
_MAX_SLOTS = 256


@dataclass
class _Slot:
    until: float
    record: Record | None = None
    picture: Picture | None = None


class ReorderBuffer:
    def __init__(self) -> None:
        self._slots: dict[int, dict[int, _Slot]] = defaultdict(dict)  # by camera and time of capture
        self._shown_ms: dict[int, int] = {}

    def clear(self) -> None:
        """Site time has stepped, so new frames may be dated before those that were shown."""
        self._slots.clear()
        self._shown_ms.clear()

    def reserve(self, camera: int, time_ms: int, until: float, record: Record | None = None) -> None:
        """Later frames wait for this one's picture. If it is late, `record` is previewed."""
        if time_ms > self._shown_ms.get(camera, -1) and len(self._slots[camera]) < _MAX_SLOTS:
            self._slots[camera].setdefault(time_ms, _Slot(until, record))

    def preview(self, record: Record, now: float) -> None:
        self.reserve(record.id.camera, record.times_ms[0], now + _SETTLE_S, record)

    def fill(self, record: Record, picture: Picture | None, now: float) -> None:
        """Ends the wait for a reserved frame."""
        if slot := self._slots[record.id.camera].get(record.times_ms[0]):
            slot.until, slot.record = min(slot.until, now), record
            slot.picture = slot.picture if picture is None else picture

    def due(self, now: float) -> list[DueFrame]:
        due_frames = []
        for camera, slots in self._slots.items():
            while slots and slots[time_ms := min(slots)].until <= now:
                slot, self._shown_ms[camera] = slots.pop(time_ms), time_ms
                due_frames += [DueFrame(slot.record, slot.picture)] if slot.record else []
        return due_frames

    def next_time(self) -> float:
        return min((slots[min(slots)].until for slots in self._slots.values() if slots), default=math.inf)
