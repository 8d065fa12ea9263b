"""The base's logic for the distributed modes: it deals frames to the workers, and never waits for one."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple, TypeAlias

from basestation.control.planner.scenes import Moment
from basestation.core import BaseCore
from basestation.ingest.tracker import Arrival
from basestation.modes.cs.supervisor import CsSupervisor
from basestation.modes.distributed.jobs import Finished, Reconstructed, Result
from basestation.modes.distributed.reorder import DueFrame, ReorderBuffer
from basestation.modes.distributed.workers import Workers
from basestation.modes.wz.supervisor import WzSupervisor
from shared_proto.media import features
from shared_proto.modes.distributed import DISTRIBUTED_MODES
from shared_proto.wire.record import Mode, RecordId

Supervisor: TypeAlias = CsSupervisor | WzSupervisor
Confirmation: TypeAlias = tuple[WzSupervisor, set[RecordId]]

_THUMBNAIL_S = 10.0
_THUMBNAIL_SLACK_MS = 2000  # workers finish their frames when they can


class _Running(NamedTuple):
    camera: int
    supervisor: Supervisor
    future: Future[Result]
    since: float


class DecodeScheduler:
    """`show` is given each live frame in order, and must be quick. Without it, nobody is watching."""

    def __init__(
        self, core: BaseCore, workers: Workers, show: Callable[[DueFrame], None] | None = None
    ) -> None:
        self._core, self._workers, self._show = core, workers, show
        self._reorder = ReorderBuffer() if show else None
        self.cs: dict[int, CsSupervisor] = {}
        self.wz: dict[int, WzSupervisor] = {}
        self._lanes: dict[int, int] = {}  # a camera keeps its lane, whose worker has learnt its noise
        self._running: dict[int, _Running] = {}
        self._clock_steps = core.clock_steps
        self._seen_at: dict[int, float] = {}

    def stored(self, arrival: Arrival, now: float) -> None:
        record, core = arrival.record, self._core
        if (camera := core.cameras.get(record.id.camera)) is None:
            return
        if record.mode is Mode.WZ:
            self._wz(camera.id).stored(record, arrival.live, now)
        elif record.mode is Mode.CS and arrival.live:
            if camera.id not in self.cs:
                self.cs[camera.id] = CsSupervisor(camera, core.cameras, self._reorder)
            self.cs[camera.id].stored(record, now)

    def step(self, now: float) -> None:
        """Solved frames join the core's records to store."""
        if self._reorder and self._clock_steps != self._core.clock_steps:
            self._clock_steps = self._core.clock_steps
            self._reorder.clear()
        while self._core.answers:
            camera, payload = self._core.answers.popleft()
            if camera in self._core.cameras:
                self._wz(camera).receive(payload, now)
        for lane, running in list(self._running.items()):
            if running.future.done():
                self._finish(self._running.pop(lane), lane, now)
        for exchange in self.wz.values():
            exchange.tend(now)
        for _, camera, supervisor in sorted(self._waiting(now), key=lambda job: job[:2]):
            if (lane := self._lane(camera)) not in self._running and supervisor.ready_at(now) <= now:
                future = self._workers.submit(lane, supervisor.take(now))
                self._running[lane] = _Running(camera, supervisor, future, now)
        if self._reorder and self._show:
            for due_frame in self._reorder.due(now):
                self._show(due_frame)

    def must_sync(self, now: float) -> bool:
        return any(now >= exchange.confirm_at for exchange in self.wz.values())

    def take_unconfirmed(self) -> list[Confirmation]:
        """The solved frames that have been stored. Give them to `confirm` once they are on disk."""
        return [(exchange, exchange.take_unconfirmed()) for exchange in self.wz.values()]

    def confirm(self, confirmations: list[Confirmation]) -> None:
        for exchange, records in confirmations:
            exchange.confirm(records)

    def next_time(self, now: float) -> float:
        times = [ready for ready, camera, _ in self._waiting(now) if self._lane(camera) not in self._running]
        times += [now for running in self._running.values() if running.future.done()]
        times += [exchange.next_time() for exchange in self.wz.values()]
        return min([*times, self._reorder.next_time() if self._reorder else math.inf])

    def _waiting(self, now: float) -> list[tuple[float, int, Supervisor]]:
        everyone: list[tuple[int, Supervisor]] = [*self.cs.items(), *self.wz.items()]
        return [
            (ready, camera, each) for camera, each in everyone if (ready := each.ready_at(now)) < math.inf
        ]

    def _wz(self, camera: int) -> WzSupervisor:
        if camera not in self.wz:
            self.wz[camera] = WzSupervisor(self._core.cameras[camera], self._core, self._reorder)
        return self.wz[camera]

    def _lane(self, camera: int) -> int:
        if camera not in self._lanes:
            self._lanes[camera] = min(range(self._workers.lanes), key=self._sharers)
        return self._lanes[camera]

    def _sharers(self, lane: int) -> int:
        cameras = (self._core.cameras.get(camera) for camera, own in self._lanes.items() if own == lane)
        return sum(c is not None and c.online and c.settings.mode in DISTRIBUTED_MODES for c in cameras)

    def _finish(self, running: _Running, lane: int, now: float) -> None:
        result = running.future.result()
        running.supervisor.finished(result, now - running.since, max(1, self._sharers(lane)), now)
        is_due = now // _THUMBNAIL_S != self._seen_at.setdefault(running.camera, now) // _THUMBNAIL_S
        if is_due and isinstance(result, Reconstructed | Finished):
            self._seen_at[running.camera] = now
            moment = Moment(round(now * 1000), _THUMBNAIL_SLACK_MS)
            self._core.director.planner.see(running.camera, features.thumbnail(result.picture), moment)
