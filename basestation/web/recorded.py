"""Stands in for a running base, so that the dashboard can show a recording. It writes nothing."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NoReturn

from basestation.activity.monitor import ActivityMonitor
from basestation.modes.stills.requests import State, StillKey
from basestation.recording import RecordedCamera, Recording
from basestation.status import CameraStatus, ClockSource, ClockStatus, Notice, SiteStatus, Value
from shared_proto.errors import OverhearError
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture, size_of
from shared_proto.modes.registry import DEFAULT_MODE, spec_of
from shared_proto.modes.stills.command import Refine
from shared_proto.wire.record import Mode


class RecordedSite:
    """Its time stands just after the last frame. `refresh` follows a base that still records there."""

    def __init__(self, recording: Recording, activity: ActivityMonitor) -> None:
        self.folder: Path = recording.folder
        self._recording, self.activity = recording, activity
        self._sizes: dict[int, tuple[int, int]] = {}
        self.refresh()

    def refresh(self) -> None:
        cameras = tuple(map(self._describe, self._recording.cameras()))
        self._status = SiteStatus(
            now_ms=max((camera.last_frame_ms or 0 for camera in cameras), default=0) + 1,
            cameras=cameras,
            planner="",
            order=(),
            overlap={},
            bit_rate=0.0,
            budget=None,
            link_limit=None,
            dropped={},
            clock=ClockStatus(ClockSource.RECORDING, trusted=True, system_offset_ms=0),
        )

    def now_ms(self) -> int:
        return self._status.now_ms

    def status(self) -> SiteStatus:
        return self._status

    def stalled_s(self) -> float:
        return 0.0

    def floor_bytes(self) -> int:
        return 0

    def watch(self, callback: Callable[[Decoded], None]) -> Callable[[], None]:
        return lambda: None

    def viewing(self, camera: int) -> AbstractContextManager[None]:
        return nullcontext()

    def latest(self, camera: int) -> tuple[int, Picture] | None:
        return None

    def on_notice(self, callback: Callable[[Notice], None]) -> Callable[[], None]:
        return lambda: None

    def refinements(self) -> Mapping[StillKey, State]:
        return {}

    def log(self, kind: str, text: str, camera: int | None = None) -> None:
        _refuse()

    def report(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> None:
        _refuse()

    def resolve(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> None:
        _refuse()

    def configure(self, camera: int, changes: Mapping[str, Value], *, by: str) -> None:
        _refuse()

    def refine(self, requests: Mapping[int, Refine]) -> None:
        _refuse()

    def set_budget(self, budget: int | None, *, fill: bool, by: str) -> None:
        _refuse()

    def set_clock(self, time_ms: int | None, *, by: str) -> None:
        _refuse()

    def enroll(self, name: str, highest: int, *, by: str) -> int:
        _refuse()

    def revoke(self, camera: int, *, by: str) -> None:
        _refuse()

    def _describe(self, camera: RecordedCamera) -> CameraStatus:
        if camera.start_ms is None or camera.end_ms is None:
            return CameraStatus(camera.id, camera.enrolled_name, online=False)
        last = self._recording.records(camera.id, camera.end_ms)
        mode = next((record.mode for record in last if record.mode is not Mode.GAP), DEFAULT_MODE)
        if camera.id not in self._sizes:  # from the first frame, which is the cheapest to decode
            first = self._recording.frame_at(camera.id, camera.start_ms)
            self._sizes[camera.id] = size_of(first[1]) if first else (0, 0)
        width, height = self._sizes[camera.id]
        return CameraStatus(
            camera.id,
            camera.enrolled_name,
            online=False,
            mode=spec_of(mode).name,
            width=width,
            height=height,
            last_frame_ms=camera.end_ms,
        )


def _refuse() -> NoReturn:
    raise OverhearError("this recording is open for viewing only")
