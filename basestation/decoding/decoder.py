"""Decodes records as they are stored: for the live view, for checkpoints, and for the planner's eyes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

from basestation.control.planner.scenes import Moment
from basestation.control.planner.thumbnails import Thumbnail, Thumbnails
from basestation.core import BaseCore
from basestation.modes.interface import CheckpointPolicy
from basestation.modes.registry import BASE_MODES, DECODERS, feeds_live_view
from basestation.recording.writing.recorder import StorageFullError
from shared_proto.media.decoding import Decoded, DecoderFactory, DecoderPool, UndecodableError
from shared_proto.modes.registry import spec_of
from shared_proto.wire.record import Mode, Record, RecordId

_SLACK_FRAMES = 1.5
_SELDOM_SLACK_MS = 1000  # for a mode whose pictures come seldom
_CATCH_UP_RECORDS = 400  # with more than this to decode first, an anchor is the quicker way back
# Of each camera, since a listener's record comes soon after its reference's: 8 batches, but no more
# than 24 frames, and never under 2 records however long they are.
_CACHED_BATCHES, _CACHED_FRAMES, _CACHED_ROUNDS = 8, 24, 2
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
        self._pool = DecoderPool(
            decoders, self._find, archive.checkpoint, rounds=_CACHED_ROUNDS, lock=self._lock
        )
        self._streams: OrderedDict[int, int] = OrderedDict()
        self._policies = {
            number: mode.checkpoints() for number, mode in BASE_MODES.items() if mode.checkpoints
        }
        self._thumbnails = Thumbnails()
        self._cached_bytes: dict[int, int] = {}
        self._warned_at: dict[int, float] = {}

    def decode(self, record: Record, *, catch_up: bool = True, with_spares: bool = False) -> Outcome:
        """Without `catch_up`, a record is given up if any other would have to be decoded first.

        `with_spares` also makes the checkpoints that the recording cannot afford, and returns them.
        """
        self._task.record, self._task.allowance = record, _CATCH_UP_RECORDS * catch_up
        with self._lock:
            return self._decode(record, with_spares)

    def _decode(self, record: Record, with_spares: bool) -> Outcome:
        camera = record.id.camera
        if record.mode not in self._decoders or feeds_live_view(record.mode):
            return Outcome(record, None)
        if self._streams.setdefault(camera, record.id.stream) != record.id.stream:
            self._streams[camera] = record.id.stream
            self._pool.forget(lambda other: other.camera == camera and other.stream != record.id.stream)
        spare = None
        if policy := self._policies.get(record.mode):
            could_have = policy.could_have(record)
            if policy.is_due(record):
                self._checkpoint(record, policy)
            elif could_have and with_spares:
                spare = self._pool.checkpoint(record)
        try:
            decoded = self._pool.get(record.id)
        except UndecodableError as error:
            return Outcome(record, None, damage=str(error) if error.damaged else "")
        pixels = decoded.size[0] * decoded.size[1]
        if policy:
            policy.decoded(record, pixels)
        frames = min(_CACHED_BATCHES * len(decoded.pictures), _CACHED_FRAMES)
        self._cached_bytes[camera] = frames * pixels * 3 // 2
        wanted = sum(self._cached_bytes.values())
        self._pool.cache_bytes = min(max(wanted, _CACHE_BYTES[0]), _CACHE_BYTES[1])
        decoded = replace(decoded, checkpoint=spare) if spare else decoded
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

    def _checkpoint(self, record: Record, policy: CheckpointPolicy) -> None:
        state = self._pool.checkpoint(record)
        policy.stored(record, len(state or b""))
        if state:
            with suppress(StorageFullError):  # seeking is slower without it, and nothing more
                self._add_checkpoint(record.id, state)

    def _find(self, wanted: RecordId) -> Record | None:
        if wanted == self._task.record.id:
            return self._task.record
        self._task.allowance -= 1
        return self._archive.record(wanted) if self._task.allowance >= 0 else None
