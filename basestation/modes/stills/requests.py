"""The operator's requests to refine. Each is repeated until its stage is stored or its camera refuses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from basestation.camera import CameraState
from basestation.modes.stills.retention import Kept, Retention
from shared_proto.errors import OverhearError
from shared_proto.modes.stills.command import Expired, Refine
from shared_proto.modes.stills.format import Heading
from shared_proto.wire.record import Mode, Record

State: TypeAlias = Literal["waiting", "expired", "unanswered"]
StillKey: TypeAlias = tuple[int, int]  # camera, and time of capture

MAX_WAITING = 128
PATIENCE_S = 300.0
_REMEMBERED = 4096
_FIRST_REPEAT_S = 2.0


@dataclass
class _Waiting:
    request: Refine
    since: float
    repeat_at: float


class Refinements:
    def __init__(self, cameras: Mapping[int, CameraState], send: Callable[[int, bytes], None]) -> None:
        self._cameras, self._send = cameras, send
        self._waiting: dict[StillKey, _Waiting] = {}
        self._failed: dict[StillKey, State] = {}
        self._retentions: dict[int, Retention] = {}

    def kept(self, camera: CameraState) -> Kept | None:
        """None until the camera has joined."""
        retention = self._retention(camera.id)
        return retention.kept if retention else None

    def states(self) -> dict[StillKey, State]:
        return self._failed | dict.fromkeys(self._waiting, "waiting")

    def ask(self, requests: Mapping[int, Refine], now: float) -> None:
        """By camera. Those asked together take turns. A still that is waiting already stays as it is."""
        for camera in requests:
            if camera not in self._cameras or self._cameras[camera].settings.mode is not Mode.STILLS:
                raise OverhearError(f"camera {camera} is no longer in stills mode, so it has no originals")
        if len(self._waiting) + len(requests) > MAX_WAITING:
            raise OverhearError(f"at most {MAX_WAITING} stills can wait to be refined")
        for camera, request in requests.items():
            orders = self._cameras[camera].orders
            ahead = requests.get(orders.references[0]) if orders.depth and orders.references else None
            in_turn = replace(request, after=ahead.stage + 1 if ahead else 0)
            self._waiting.setdefault((camera, request.time_ms), _Waiting(in_turn, now, repeat_at=now))
            self._failed.pop((camera, request.time_ms), None)

    def stored(self, record: Record, heading: Heading) -> None:
        key = record.id.camera, record.times_ms[0]
        self._failed.pop(key, None)
        retention = self._retention(key[0])
        if retention and heading.stage == 0 and record.id.stream == retention.kept.first.stream:
            retention.taken(record, self._cameras[key[0]])
        if key in self._waiting and heading.stage >= self._waiting[key].request.stage:
            del self._waiting[key]

    def refused(self, camera: int, payload: bytes) -> bool:
        """Whether that is news. Raises MalformedError."""
        key = camera, Expired.unpack(payload).time_ms
        is_unasked = key not in self._waiting and key not in self._failed
        if is_unasked and (retention := self._retention(camera)):  # it has run out of room
            retention.dropped(key[1])
        return self._fail(key, "expired")

    def tend(self, now: float) -> Sequence[CameraState]:
        """Sends what is due, and returns the cameras just given up on."""
        silent = []
        for each in self._cameras.values():
            if retention := self._retentions.get(each.id):
                retention.check_mode(each)
        for key, waiting in list(self._waiting.items()):
            camera = self._cameras.get(key[0])
            if camera is None or now > waiting.since + PATIENCE_S:
                self._fail(key, "unanswered")
                silent += [camera] if camera else []
            elif camera.online and now >= waiting.repeat_at:
                self._send(camera.id, waiting.request.pack())
                waiting.repeat_at = now + min(max(_FIRST_REPEAT_S, now - waiting.since), 30)
        return silent

    def _retention(self, camera_id: int) -> Retention | None:
        if (camera := self._cameras.get(camera_id)) is None or camera.link.stream is None:
            return None
        retention = self._retentions.get(camera_id)
        if retention is None or retention.kept.first.stream != camera.link.stream:
            retention = self._retentions[camera_id] = Retention(camera_id, camera.link.stream)
        return retention

    def _fail(self, key: StillKey, state: State) -> bool:
        if self._waiting.pop(key, None) is None:
            return False
        self._failed[key] = state
        if len(self._failed) > _REMEMBERED:
            del self._failed[next(iter(self._failed))]
        return True
