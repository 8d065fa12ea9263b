"""Decodes records as they are stored: for the live view, for checkpoints, and for the planner's eyes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Protocol

from basestation.control.planner.scenes import Moment
from basestation.control.planner.thumbnails import Thumbnail, Thumbnails
from basestation.core import BaseCore
from basestation.modes.registry import BASE_MODES, DECODERS, feeds_live_view
from basestation.recording.writing.recorder import StorageFullError
from shared_proto.media.decoding import Decoded, DecoderFactory, DecoderPool, UndecodableError
from shared_proto.modes.registry import spec_of
from shared_proto.wire.record import Mode, Record, RecordId

_SLACK_FRAMES = 1.5
_SELDOM_SLACK_MS = 1000  # for a mode whose pictures come seldom
_CATCH_UP_RECORDS = 400  # with more than this to decode first, an anchor is the quicker way back
_CACHED_BATCHES = 8  # of each camera: a listener's record comes soon after its reference's
_CACHE_BYTES = (32 << 20, 1 << 30)
_DAMAGE_NOTICE_S = 60.0


class Archive(Protocol):
    def record(self, record_id: RecordId) -> Record | None: ...
    def checkpoint(self, record_id: RecordId) -> bytes | None: ...


class Outcome(NamedTuple):
    record: Record
    decoded: Decoded | None
    thumbnail: Thumbnail | None = None
    damage: str = ""


class _Unlocked:
    """A decoder that lets other threads use the pool while it works. The pool has lent it to this one."""

    def __init__(self, factory: DecoderFactory, lock: threading.Lock, checkpoint: bytes | None) -> None:
        self._decoder, self._lock = factory(checkpoint), lock

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        self._lock.release()
        try:
            return self._decoder.decode(record, references)
        finally:
            self._lock.acquire()

    def checkpoint(self, upcoming: Record) -> bytes | None:
        return self._decoder.checkpoint(upcoming)


class _Task(threading.local):
    record: Record
    allowance: int  # other records that may be decoded first


class LiveDecoder:
    """`decode` is slow and touches no core, so it can run on several threads; `report` is quick."""

    def __init__(
        self,
        archive: Archive,
        add_checkpoint: Callable[[RecordId, bytes], None],
        decoders: Mapping[Mode, DecoderFactory] = DECODERS,
    ) -> None:
        self._archive, self._add_checkpoint, self._decoders = archive, add_checkpoint, decoders
        self._lock, self._task = threading.Lock(), _Task()
        unlocked = {mode: partial(_Unlocked, factory, self._lock) for mode, factory in decoders.items()}
        self._pool = DecoderPool(unlocked, self._find, archive.checkpoint)
        self._streams: OrderedDict[int, int] = OrderedDict()
        self._checkpointed: dict[int, int] = {}  # by camera: the period of its last checkpoint or anchor
        self._thumbnails = Thumbnails()
        self._batch_bytes: dict[int, int] = {}
        self._warned_at: dict[int, float] = {}

    def decode(self, record: Record, *, catch_up: bool = True) -> Outcome:
        """Without `catch_up`, a record is given up if any other would have to be decoded first."""
        self._task.record, self._task.allowance = record, _CATCH_UP_RECORDS * catch_up
        with self._lock:
            return self._decode(record)

    def _decode(self, record: Record) -> Outcome:
        camera = record.id.camera
        if record.mode not in self._decoders or feeds_live_view(record.mode):
            return Outcome(record, None)
        if self._streams.setdefault(camera, record.id.stream) != record.id.stream:
            self._streams[camera] = record.id.stream
            self._pool.forget(lambda other: other.camera == camera and other.stream != record.id.stream)
        self._checkpoint(record)
        try:
            decoded = self._pool.get(record.id)
        except UndecodableError as error:
            return Outcome(record, None, damage=str(error) if error.damaged else "")
        self._batch_bytes[camera] = len(decoded.pictures) * decoded.size[0] * decoded.size[1] * 3 // 2
        wanted = _CACHED_BATCHES * sum(self._batch_bytes.values())
        self._pool.cache_bytes = min(max(wanted, _CACHE_BYTES[0]), _CACHE_BYTES[1])
        return Outcome(record, decoded, self._thumbnails.pick(decoded))

    def report(self, outcome: Outcome, core: BaseCore, now: float) -> None:
        camera = core.cameras.get(outcome.record.id.camera)
        if camera is None:
            return
        mode = spec_of(outcome.record.mode)
        if thumbnail := outcome.thumbnail:
            slack_ms = (
                _SLACK_FRAMES * 1000 / camera.fps if mode.continuous and camera.fps else _SELDOM_SLACK_MS
            )
            core.see(camera.id, thumbnail.data, Moment(thumbnail.time_ms, slack_ms))
        self._thumbnails.urgent = core.director.uncompared
        if outcome.decoded is None and mode.chained:
            core.chain_broken(camera, outcome.record.times_ms[0], now)
        if outcome.damage and now >= self._warned_at.get(camera.id, 0) + _DAMAGE_NOTICE_S:
            self._warned_at[camera.id] = now
            core.alerts.log(
                "damaged", f"sent video that is not shown: {outcome.damage}", now, camera.id, "alert"
            )

    def _checkpoint(self, record: Record) -> None:
        """All cameras' fall on the same instants, so that seeking one never drags its references back."""
        if (period_start := BASE_MODES[record.mode].checkpoint_period) is None:
            return
        period = period_start(record.times_ms[0])
        if not record.follows:
            self._checkpointed[record.id.camera] = period
        elif self._checkpointed.get(record.id.camera) != period and (state := self._pool.checkpoint(record)):
            self._checkpointed[record.id.camera] = period
            with suppress(StorageFullError):  # seeking is slower without it, and nothing more
                self._add_checkpoint(record.id, state)

    def _find(self, wanted: RecordId) -> Record | None:
        if wanted == self._task.record.id:
            return self._task.record
        self._task.allowance -= 1
        return self._archive.record(wanted) if self._task.allowance >= 0 else None
