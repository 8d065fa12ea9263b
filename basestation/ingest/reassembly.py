"""Turns shards into records for the tracker, and works out whom to ask for what is missing."""

from collections.abc import Mapping

from basestation.camera import CameraState
from basestation.ingest.tracker import Arrival, RecordTracker
from shared_proto.wire.messages import FillShard, LiveShard
from shared_proto.wire.record import RecordId

_REORDER_S = 0.01
_SUPPLY_S = 0.3  # a record's own camera gets this long to repair it, before its listener is asked too
_RATIONED_S = 0.5  # under a budget, backfill comes slowly
_MAX_GAP = 64


class Reassembler:
    def __init__(self, cameras: Mapping[int, CameraState], tracker: RecordTracker) -> None:
        self._cameras, self._tracker = cameras, tracker
        self._closed = False

    def close(self, closed: bool) -> None:
        """While nothing can be stored, nothing is taken or asked for."""
        self._closed = closed

    def expect(self, camera: CameraState, upcoming: RecordId, now: float) -> None:
        """The live records before this one have been sent, so those not here are lost."""
        if (expected := camera.intake.expected) is not None:
            for sequence in range(max(expected, upcoming.sequence - _MAX_GAP), upcoming.sequence):
                self.want(camera, upcoming._replace(sequence=sequence), now, _REORDER_S)
        camera.intake.expect(upcoming.sequence)

    def want(self, source: CameraState, record: RecordId, now: float, wait_s: float = 0) -> None:
        if not self._tracker.has(record) and not self._closed:
            source.intake.collector.want(record, now, now + wait_s)

    def live(self, camera: CameraState, stream: int, shard: LiveShard, now: float) -> None:
        record = RecordId(camera.id, stream, shard.sequence)
        self.expect(camera, record, now)
        camera.intake.live_shard(shard.sequence, now)
        self._add(camera, record, shard, now)

    def offer(self, camera: CameraState, record: RecordId, now: float) -> None:
        camera.intake.offered(record)
        self.want(camera, record, now)

    def fill(self, camera: CameraState, shard: FillShard, now: float) -> None:
        camera.intake.offered(shard.record)
        self._add(camera, shard.record, shard, now)

    def _add(
        self, camera: CameraState, record_id: RecordId, shard: LiveShard | FillShard, now: float
    ) -> None:
        if self._closed or self._tracker.has(record_id):
            return
        live = isinstance(shard, LiveShard)
        gap_s = _RATIONED_S if camera.orders.backfill and not live else 0
        record = camera.intake.collector.add(record_id, shard.count, shard.index, shard.data, now, gap_s)
        if record is None:
            return
        for other in self._cameras.values():
            other.intake.collector.cancel(record_id)
        if not live and record_id.camera == camera.id and record_id.sequence:
            # The recording may have lost what came before, and the camera may still have it in memory.
            is_going_back = self._tracker.has(record_id.step(1))
            self.want(camera, record_id.step(-1), now, _REORDER_S if is_going_back else _SUPPLY_S + gap_s)
        for missing in self._tracker.add(Arrival(record, live, camera.id, now)):
            owner = self._cameras.get(missing.camera)
            if live and owner and owner.link.session and owner.link.session.stream == missing.stream:
                self.want(owner, missing, now, _REORDER_S)
            if owner is not camera:
                self.want(camera, missing, now, _SUPPLY_S)
        if live:
            camera.intake.live_record(now)
