"""The stages that a camera has sent or overheard. A refinement may come hours later, and builds on them."""

from contextlib import suppress

from node_agent.listening.listener import Listener
from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded, DecoderPool, UndecodableError
from shared_proto.media.picture import Picture
from shared_proto.modes.stills.decoder import StillsDecoder
from shared_proto.modes.stills.format import Heading
from shared_proto.modes.stills.schedule import deepest
from shared_proto.wire.record import Mode, Record, RecordId

_MAX_BYTES = 24 << 20
_RECORD_WEIGHT = 1024  # of Python's objects
_CACHED_STAGES = 2  # of each camera, which is as far back as a stage reaches


class StageCache:
    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._records: dict[RecordId, Record] = {}
        self._stills: dict[int, dict[int, dict[int, Record]]] = {}  # by camera, time of capture and stage
        self._bytes = 0
        self._heard: dict[int, set[RecordId]] = {}
        self._pool = DecoderPool({Mode.STILLS: StillsDecoder}, self._records.get)

    def gather(self, cameras: list[int], pixels: int) -> None:
        """Takes over what the listener has heard, since it forgets within seconds."""
        self._pool.cache_bytes = (
            (_CACHED_STAGES * (min(len(cameras), deepest(pixels)) + 1) + 1) * pixels * 3 // 2
        )
        known, self._heard = self._heard, {}
        for camera in cameras:
            records = self._listener.records(camera)
            self._heard[camera] = {record.id for record in records}
            for record in records:
                if record.mode is Mode.STILLS and record.id not in known.get(camera, ()):
                    with suppress(MalformedError):
                        self.add(record)

    def add(self, record: Record, picture: Picture | None = None) -> None:
        if record.id in self._records:
            return
        stage = Heading.of(record.payload).stage
        self._stills.setdefault(record.id.camera, {}).setdefault(record.times_ms[0], {})[stage] = record
        self._records[record.id] = record
        self._bytes += len(record.payload) + _RECORD_WEIGHT
        if picture is not None:
            self._pool.remember(Decoded.of(record, [picture]))
        while self._bytes > _MAX_BYTES:
            self._remove(next(iter(self._records.values())))

    def forget_before(self, time_ms: int) -> None:
        for record in [record for record in self._records.values() if record.times_ms[0] < time_ms]:
            self._remove(record)

    def stages(self, camera: int, time_ms: int, within_ms: float) -> dict[int, Record]:
        """Of that camera's still nearest the time."""
        stills = self._stills.get(camera, {})
        nearest = min(stills, key=lambda other: abs(other - time_ms), default=None)
        return stills[nearest] if nearest is not None and abs(nearest - time_ms) <= within_ms else {}

    def latest_ms(self, camera: int) -> int:
        return max(self._stills.get(camera, ()), default=0)

    def behind(self, record: Record) -> tuple[list[Record], list[RecordId]]:
        """All that the record depends on: what is here, and what is not."""
        found: dict[RecordId, Record | None] = {}
        pending = list(record.references)
        while pending:
            if (needed := pending.pop()) not in found:
                found[needed] = other = self._records.get(needed)
                pending += other.references if other else ()
        return [other for other in found.values() if other], [
            key for key, other in found.items() if not other
        ]

    def picture(self, record: Record) -> Picture | None:
        """None if something that it depends on was missed."""
        try:
            return self._pool.get(record.id).pictures[0]
        except UndecodableError:
            return None

    def _remove(self, record: Record) -> None:
        del self._records[record.id]
        self._bytes -= len(record.payload) + _RECORD_WEIGHT
        stills = self._stills[record.id.camera]
        stages = stills.get(record.times_ms[0], {})
        stages.pop(Heading.of(record.payload).stage, None)
        if not stages:
            stills.pop(record.times_ms[0], None)
