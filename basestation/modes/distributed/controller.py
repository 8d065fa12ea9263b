"""The base's logic for the distributed modes: it deals frames to the workers, and never waits for one."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from basestation.camera import CameraState
from basestation.camera.placement import Place
from basestation.control.planner.scenes import Moment
from basestation.ingest.tracker import Arrival
from basestation.modes.cs.salvage import salvage
from basestation.modes.cs.supervisor import CsSupervisor
from basestation.modes.distributed.jobs import Finished, JobRunner, Reconstructed, Result
from basestation.modes.distributed.neighbours import helpers
from basestation.modes.distributed.reorder import ReorderBuffer
from basestation.modes.interface import ModeController, ModeHost
from basestation.modes.wz.supervisor import WzSupervisor
from basestation.status import CameraStatus
from shared_proto.media import features
from shared_proto.modes.distributed import DISTRIBUTED_MODES
from shared_proto.wire.record import Mode

Supervisor: TypeAlias = CsSupervisor | WzSupervisor

_THUMBNAIL_S = 10.0
_THUMBNAIL_SLACK_MS = 2000  # workers finish their frames when they can


class _Running(NamedTuple):
    camera: int
    supervisor: Supervisor
    future: Future[Result]
    since: float


class DistributedController(ModeController):
    def __init__(self, host: ModeHost) -> None:
        super().__init__(host)
        self._reorder = ReorderBuffer() if host.show else None
        self.cs: dict[int, CsSupervisor] = {}
        self.wz: dict[int, WzSupervisor] = {}
        self._lanes: dict[int, int] = {}  # a camera keeps its lane, whose worker has learnt its noise
        self._running: dict[int, _Running] = {}
        self._seen_at: dict[int, float] = {}

    def stored(self, camera: CameraState, arrival: Arrival, now: float) -> bool:
        if arrival.record.mode is Mode.WZ:
            self._wz(camera).stored(arrival.record, arrival.live, now)
        elif arrival.live:
            if camera.id not in self.cs:
                self.cs[camera.id] = CsSupervisor(camera, self.host, self._reorder)
            self.cs[camera.id].stored(arrival.record, now)
        return False

    def command(self, camera: CameraState, payload: bytes, now: float) -> None:
        if camera.settings.mode is Mode.WZ:
            self._wz(camera).receive(payload, now)

    def clock_stepped(self) -> None:
        if self._reorder:
            self._reorder.clear()

    def place(self, camera: CameraState) -> Place | None:
        """A CS-view listens to nobody, but names its K-view in its records."""
        if camera.settings.mode is not Mode.CS:
            return None
        joined = (other for other in self.host.cameras.values() if other.link.session)
        return Place(helpers(camera, joined, self.host.planner))

    def awaits(self, camera: CameraState) -> tuple[int, ...]:
        is_alone = camera.settings.mode is Mode.WZ and camera.settings.values().get("side_info") == "mcti"
        return () if is_alone else helpers(camera, self.host.cameras.values(), self.host.planner)

    def describe(self, camera: CameraState, status: CameraStatus) -> CameraStatus:
        supervisor = (self.cs if camera.settings.mode is Mode.CS else self.wz).get(camera.id)
        if supervisor is None or camera.settings.mode not in DISTRIBUTED_MODES:
            return status
        return replace(status, health={**status.health, **supervisor.findings})

    def poll(self, now: float) -> None:
        for lane, running in list(self._running.items()):
            if running.future.done():
                self._finish(self._running.pop(lane), lane, now)
        for exchange in self.wz.values():
            exchange.tend(now)
        if workers := self.host.workers:
            for _, camera, supervisor in sorted(self._waiting(now), key=lambda job: job[:2]):
                if (lane := self._lane(camera)) not in self._running and supervisor.ready_at(now) <= now:
                    future = workers.submit(lane, JobRunner, supervisor.take(now))
                    self._running[lane] = _Running(camera, supervisor, future, now)
        if self._reorder and self.host.show:
            for due_frame in self._reorder.due(now):
                self.host.show(due_frame)
        for each in self.host.cameras.values():
            for arrival in salvage(each, now) if each.settings.mode is Mode.CS else ():
                self.host.store(arrival)

    def must_sync(self, now: float) -> bool:
        return any(now >= exchange.confirm_at for exchange in self.wz.values())

    def begin_sync(self) -> Callable[[], None]:
        """A camera holds a solved frame until it hears that the frame is on disk."""
        stored = [(exchange, exchange.take_unconfirmed()) for exchange in self.wz.values()]

        def confirm() -> None:
            for exchange, records in stored:
                exchange.confirm(records)

        return confirm

    def next_time(self, now: float) -> float:
        times = [ready for ready, camera, _ in self._waiting(now) if self._lane(camera) not in self._running]
        times += [now for running in self._running.values() if running.future.done()]
        times += [exchange.next_time() for exchange in self.wz.values()]
        return min([*times, self._reorder.next_time() if self._reorder else math.inf])

    def _waiting(self, now: float) -> list[tuple[float, int, Supervisor]]:
        everyone: list[tuple[int, Supervisor]] = (
            [*self.cs.items(), *self.wz.items()] if self.host.workers else []
        )
        return [
            (ready, camera, each) for camera, each in everyone if (ready := each.ready_at(now)) < math.inf
        ]

    def _wz(self, camera: CameraState) -> WzSupervisor:
        if camera.id not in self.wz:
            self.wz[camera.id] = WzSupervisor(camera, self.host, self._reorder)
        return self.wz[camera.id]

    def _lane(self, camera: int) -> int:
        if camera not in self._lanes:
            lanes = self.host.workers.lanes if self.host.workers else 1
            self._lanes[camera] = min(range(lanes), key=self._sharers)
        return self._lanes[camera]

    def _sharers(self, lane: int) -> int:
        cameras = (self.host.cameras.get(camera) for camera, own in self._lanes.items() if own == lane)
        return sum(c is not None and c.online and c.settings.mode in DISTRIBUTED_MODES for c in cameras)

    def _finish(self, running: _Running, lane: int, now: float) -> None:
        result = running.future.result()
        running.supervisor.finished(result, now - running.since, max(1, self._sharers(lane)), now)
        is_due = now // _THUMBNAIL_S != self._seen_at.setdefault(running.camera, now) // _THUMBNAIL_S
        if is_due and isinstance(result, Reconstructed | Finished):
            self._seen_at[running.camera] = now
            moment = Moment(round(now * 1000), _THUMBNAIL_SLACK_MS)
            self.host.planner.see(running.camera, features.thumbnail(result.picture), moment)
