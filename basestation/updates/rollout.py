"""Brings one update to the cameras, one at a time, in the air that live video can spare."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from basestation.camera import CameraState
from basestation.control.director import Director
from basestation.events.alerts import Alerts
from basestation.updates.steadiness import Steadiness
from basestation.updates.transfer import ChunkSender
from shared_proto.settings.capabilities import Capabilities
from shared_proto.updates.file import UpdateFile
from shared_proto.updates.installer import Standing, UpdateState, UpdateStep
from shared_proto.wire import messages as m
from shared_proto.wire.sealing import LINK_OVERHEAD, MAX_DATAGRAM, MAX_PLAINTEXT

MAX_AIR = 50_000  # bytes per second, counted at every hop
BUDGET_PART = 0.2

_FIRST_WITH_UPDATES = 2  # the revision
_SLOW_LINK_PART = 0.15  # of what a link that has choked is trusted with
_YIELD_S = 3.0  # for the cameras to come down to their smaller shares
_ASK_S = 1.0
_CHOKED_S = 12.0  # after a camera's last video, what was learnt of its link no longer counts
_UNDER_WAY = (UpdateState.INSTALLING, UpdateState.ON_TRIAL)
_ENDED = (UpdateState.DONE, UpdateState.REFUSED, UpdateState.ROLLED_BACK)


def needs_flash(capabilities: Capabilities | None) -> bool:
    return capabilities is not None and capabilities.revision < _FIRST_WITH_UPDATES


@dataclass
class _Job:
    standing: Standing
    contact_at: float = -math.inf  # when the camera was last asked, or last answered


class Rollout:
    """Cameras are only asked whether they could take the update until `installing` is set."""

    def __init__(self, cameras: Mapping[int, CameraState], director: Director, alerts: Alerts) -> None:
        self._cameras, self._director, self._alerts = cameras, director, alerts
        self.steadiness = Steadiness()
        self.installing = False
        self.target: int | None = None
        self._file: UpdateFile | None = None
        self._tag = self._attempt = 0
        self._jobs: dict[int, _Job] = {}
        self._sender: ChunkSender | None = None
        self._air = 0.0
        self._send_at = self._chunks_from = -math.inf

    def begin(self, file: UpdateFile | None, attempt: int, standings: Mapping[int, Standing]) -> None:
        """For the cameras in `standings`. Without a file, it ends the rollout."""
        self._file, self._tag, self._attempt = file, file.tag if file else 0, attempt
        self._jobs = {camera: _Job(standing) for camera, standing in standings.items()} if file else {}
        self.installing, self.target, self._sender = False, None, None

    @property
    def standings(self) -> dict[int, Standing]:
        return {camera: job.standing for camera, job in self._jobs.items() if camera in self._cameras}

    @property
    def is_halted(self) -> bool:
        """What has failed on one camera is not tried on the next."""
        return any(each.state is UpdateState.ROLLED_BACK for each in self.standings.values())

    @property
    def lacks_air(self) -> bool:
        return self._sender is not None and not self._air

    def share_done(self, camera: int) -> float | None:
        """Of its transfer or of its trial."""
        if camera != self.target or self._file is None:
            return None
        if self._jobs[camera].standing.state is UpdateState.ON_TRIAL:
            return min(1, self.steadiness.seconds(camera) / self._file.manifest.trial_s)
        return self._sender.share_done if self._sender else None

    def review(self, now: float) -> None:
        self.steadiness.observe(self._cameras.values(), now)
        if (target := self._choose() if self.installing else None) != self.target:
            self.target, self._sender = target, None
        budget = self._director.budget
        allowed = min(MAX_AIR, BUDGET_PART * budget / 8) if budget else MAX_AIR
        reserved = allowed if budget and self._sender else 0
        if reserved > self._director.reserved:
            self._chunks_from = now + _YIELD_S
        self._director.reserved = reserved
        self._air = self._spare(allowed, now) if self._jobs else 0

    def hear(self, camera: CameraState, status: m.UpdateStatus, now: float) -> None:
        job, file = self._jobs.get(camera.id), self._file
        if not job or not file or (status.tag, status.attempt) != (self._tag, self._attempt):
            return
        if job.standing.state in _ENDED:
            return
        job.standing, job.contact_at = Standing(status.state, status.detail), now
        if camera.id == self.target and status.state is UpdateState.RECEIVING:
            self._sender = self._sender or ChunkSender(file)
            self._sender.learn(status, now)
        elif camera.id == self.target:
            self._sender = None
        version = file.manifest.version
        if status.state is UpdateState.DONE and camera.id == self.target:
            self._alerts.log("updated", f"now runs Overhear {version}", now, camera.id)
        elif status.state in (UpdateState.REFUSED, UpdateState.ROLLED_BACK) and self.installing:
            verb = "refused" if status.state is UpdateState.REFUSED else "rolled back"
            text = f"{verb} Overhear {version}: {status.detail}"
            self._alerts.log("update_failed", text, now, camera.id, "alert")

    def poll(self, now: float) -> None:
        """Queues at most one message on a camera's link, and then waits until its air is paid for."""
        if not self._air or now < self._send_at or not (due := self._due(now)):
            return
        camera, message = due
        camera.link.send(message)
        size = len(m.pack(message)) + MAX_DATAGRAM - MAX_PLAINTEXT + LINK_OVERHEAD
        self._send_at = now + size * camera.link.hops / self._air

    def next_time(self, now: float) -> float:
        """Questions can wait for the core's next round."""
        if not self._air or self._sender is None or self._sender.due() is None:
            return math.inf
        due_at = max(self._send_at, self._chunks_from)
        return due_at if due_at > now else math.inf

    def _reachable(self, camera_id: int | None) -> CameraState | None:
        camera = None if camera_id is None else self._cameras.get(camera_id)
        if camera is None or not camera.online or not camera.link.can_send or not camera.link.session:
            return None
        return None if needs_flash(camera.link.session.capabilities) else camera

    def _choose(self) -> int | None:
        states = {camera: each.state for camera, each in self.standings.items() if each.state not in _ENDED}
        # One that is silent after its restart holds the others up, since the update may be the cause.
        if under_way := [camera for camera, state in states.items() if state in _UNDER_WAY]:
            return self.target if self.target in under_way else under_way[0]
        waiting = [] if self.is_halted else [camera for camera in states if self._reachable(camera)]
        if self.target in waiting:
            return self.target
        # The farthest first: a fault in the update then shows on a camera that relays for nobody.
        return max(waiting, key=lambda camera: self._cameras[camera].link.hops, default=None)

    def _spare(self, allowed: float, now: float) -> float:
        if self._sender is None:
            return allowed
        if self._director.budget_unmet:
            return 0
        for camera in self._cameras.values():
            link = camera.link
            if camera.online and link.video_at is not None and now < link.video_at + _CHOKED_S:
                if link.congestion.is_choked:
                    return 0
                allowed = min(allowed, _SLOW_LINK_PART * (link.congestion.limit or math.inf) * link.hops)
        return allowed

    def _due(self, now: float) -> tuple[CameraState, m.Message] | None:
        for camera_id, job in self._jobs.items():
            state = job.standing.state
            is_open = state is UpdateState.WAITING or (camera_id == self.target and state not in _ENDED)
            if is_open and now >= job.contact_at + _ASK_S and (camera := self._reachable(camera_id)):
                job.contact_at = now
                return camera, self._offer(camera_id, state)
        sender, camera = self._sender, self._reachable(self.target)
        if sender and camera and now >= self._chunks_from and (index := sender.due()) is not None:
            return camera, sender.take(index, now)
        return None

    def _offer(self, camera: int, state: UpdateState) -> m.UpdateOffer:
        assert self._file is not None
        step = UpdateStep.INSTALL if camera == self.target else UpdateStep.CHECK
        if state is UpdateState.ON_TRIAL and self.steadiness.seconds(camera) >= self._file.manifest.trial_s:
            step = UpdateStep.KEEP
        head = self._file.head if state is UpdateState.WAITING else b""
        return m.UpdateOffer(self._tag, self._attempt, step, head)
