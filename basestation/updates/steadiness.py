"""For how long each camera has streamed without a break."""

from collections.abc import Iterable
from typing import NamedTuple

from basestation.camera import CameraState

_BREAK_S = 15.0  # with no newer frame stored; the slowest camera gives one every 10 s


class _Run(NamedTuple):
    stream: int | None
    since: float
    frame_ms: int | None
    frame_at: float


class Steadiness:
    def __init__(self) -> None:
        self._runs: dict[int, _Run] = {}

    def observe(self, cameras: Iterable[CameraState], now: float) -> None:
        before, self._runs = self._runs, {}
        for camera in cameras:
            if not camera.online or camera.reports.health.get("fault"):
                continue
            run, frame_ms = before.get(camera.id), camera.stored.last_frame_ms
            patience_s = _BREAK_S + camera.gear.hold_s + camera.settings.batch / (camera.fps or 1)
            if run is None or run.stream != camera.link.stream or now > run.frame_at + patience_s:
                run = _Run(camera.link.stream, now, frame_ms, now)
            elif frame_ms != run.frame_ms or not camera.mode.continuous:  # stills may be hours apart
                run = run._replace(frame_ms=frame_ms, frame_at=now)
            self._runs[camera.id] = run

    def seconds(self, camera: int) -> float:
        """Up to its latest frame, so that a camera which sends none earns nothing."""
        run = self._runs.get(camera)
        return run.frame_at - run.since if run else 0.0
