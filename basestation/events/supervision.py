"""Raises and clears the alerts about cameras and the clock. A blip raises none."""

from collections.abc import Mapping

from basestation.camera import CameraState
from basestation.clock.site_clock import SiteClock, describe_span
from basestation.events.alerts import Alerts
from basestation.ingest.clones import Clones
from basestation.status import ClockSource

HOLD_OFF_S = 10.0
_START_S = 30.0  # after a power cut, cameras boot along with the base
_MIN_FRAMES = 3  # a slow camera may miss this many before it counts as sending nothing
_MISDATED_S = 60.0
_CLOCK_CAUSES = {
    ClockSource.NETWORK: "to the network's time",
    ClockSource.SYSTEM: "to the base's system clock",
    ClockSource.CAMERA: "to the time that a camera had kept",
    ClockSource.OPERATOR: "as the operator set it",
}


class Supervision:
    def __init__(self, cameras: Mapping[int, CameraState], alerts: Alerts, clones: Clones) -> None:
        self._cameras, self._alerts, self._clones = cameras, alerts, clones
        self._offline_due: dict[int, float] = {}
        self._video_expected: dict[int, float] = {}  # since when
        self._greeted: set[int] = set()
        self._misdated_at: dict[int, float] = {}

    def online(self, camera: CameraState, now: float) -> None:
        self._offline_due.pop(camera.id, None)
        if (
            not self._alerts.resolve("offline", "is online", now, camera.id)
            and camera.id not in self._greeted
        ):
            self._alerts.log("online", "is online", now, camera.id)
        self._greeted.add(camera.id)

    def offline(self, camera: CameraState, now: float) -> None:
        self._offline_due[camera.id] = now + HOLD_OFF_S

    def misdated(self, camera: CameraState, ahead_ms: int, now: float) -> None:
        self._misdated_at[camera.id] = now
        text = f"sent video that is dated {describe_span(ahead_ms)} ahead of site time, and is filed there"
        self._alerts.report("misdated", text, now, camera.id)

    def clock_moved(self, step_ms: int, source: ClockSource, now: float) -> None:
        self._alerts.log("clock", f"Site time {_moved(step_ms)}, {_CLOCK_CAUSES[source]}", now)

    def clock_set(self, step_ms: int, by: str, now: float, *, to_system: bool) -> None:
        text = "Site time was " + ("returned to the base's system clock" if to_system else "set")
        text += (f" by {by}" if by else "") + (f", and {_moved(step_ms)}" if step_ms else "")
        self._alerts.log("clock", text, now)

    def review(self, now: float, *, paused: bool) -> None:
        for camera in self._cameras.values():
            if not camera.online and now >= self._offline_due.setdefault(camera.id, now + _START_S):
                self._alerts.report("offline", self._why_offline(camera), now, camera.id)
            self._review_video(camera, paused, now)
            if (address := self._clones.address_of_clone(camera.id, now)) is not None:
                text = (
                    f"has a clone: a second camera, at {address}, uses the same key and is turned away. "
                    "Give that one a card of its own with `overhear card`"
                )
                self._alerts.report("clone", text, now, camera.id)
            elif self._alerts.is_confirmed("clone", camera.id):
                self._alerts.resolve("clone", "no longer has a clone", now, camera.id)
            if now >= self._misdated_at.get(camera.id, now) + _MISDATED_S:
                del self._misdated_at[camera.id]
                self._alerts.resolve("misdated", "sends video with the right time again", now, camera.id)

    def review_clock(self, clock: SiteClock, now: float) -> None:
        if leap_ms := clock.leap_ms:
            way = "ahead" if leap_ms > 0 else "back"
            cause = f"jumped {describe_span(leap_ms)} {way}, and site time has not followed"
        elif lag_ms := clock.lag_ms:
            cause = f"is {describe_span(lag_ms)} behind the recording, so site time goes on from there"
        else:
            self._alerts.resolve("clock", "Site time is no longer in doubt", now)
            return
        text = f"The base's system clock {cause}. Check the time, and set it in the dashboard"
        self._alerts.report("clock", text, now)

    def review_budget(self, needed: int | None, now: float) -> None:
        if needed is not None:
            text = f"The air budget cannot be met: the coarsest quality needs {needed / 1000:,.0f} kbit/s"
            self._alerts.report("budget", text, now)
        elif self._alerts.is_confirmed("budget"):
            self._alerts.resolve("budget", "The air budget is met again", now)

    def _why_offline(self, camera: CameraState) -> str:
        if (relay := cut_off_by(camera, self._cameras)) is not None:
            return f"is offline: it is cut off, because its relay {relay.name} is offline"
        if camera.link.stream is None and camera.stored.last_frame_ms is None:
            return "is offline: it has never joined this base"
        return "is offline"

    def _review_video(self, camera: CameraState, paused: bool, now: float) -> None:
        """A camera whose source has failed still answers the base."""
        fault = str(camera.reports.health.get("fault", ""))
        is_expected = (camera.online or now < self._offline_due.get(camera.id, 0)) and not paused
        if not is_expected or camera.link.stream is None:
            self._video_expected.pop(camera.id, None)
            return
        expected_at, video_at = self._video_expected.setdefault(camera.id, now), camera.link.video_at
        since = expected_at if video_at is None else max(expected_at, video_at)
        pause_s = (_MIN_FRAMES + camera.settings.batch) / camera.fps if camera.fps else 0
        if now < since + HOLD_OFF_S + pause_s:
            if video_at is not None and now < video_at + HOLD_OFF_S / 2 + pause_s and not fault:
                self._alerts.resolve("no_video", "sends video again", now, camera.id)
        # Stills may be hours apart, so there only the camera's own word counts.
        elif camera.online and (fault or camera.mode.continuous):
            text = f"sends no video: {fault or 'it is connected, but its source gives no pictures'}"
            self._alerts.report("no_video", text, now, camera.id)
        elif not fault and not camera.mode.continuous:
            self._alerts.resolve("no_video", "has its source again", now, camera.id)


def _moved(step_ms: int) -> str:
    return f"moved {'on' if step_ms > 0 else 'back'} by {describe_span(step_ms)}"


def cut_off_by(camera: CameraState, cameras: Mapping[int, CameraState]) -> CameraState | None:
    """Of the relays that an offline camera last used, the offline one that is nearest the base."""
    relays = (cameras.get(relay) for relay in reversed(camera.link.route))
    return None if camera.online else next((relay for relay in relays if relay and not relay.online), None)
