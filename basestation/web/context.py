"""What routes share. A route asks for it with a parameter of type `Shared`."""

from collections.abc import Iterable
from typing import Annotated

from fastapi import Depends, HTTPException
from starlette.requests import HTTPConnection

from basestation.recording import Recording
from basestation.status import Notice
from basestation.web.accounts import Cameras, Identity
from basestation.web.auth import Auth
from basestation.web.exports import Exports
from basestation.web.models import Alert, Camera, Event, Overlap, Site, site_saving
from basestation.web.service import Service
from basestation.web.video.comparison import Comparison
from basestation.web.video.hub import Hub
from basestation.web.video.replay import Replay


class Context:
    def __init__(
        self,
        service: Service,
        auth: Auth,
        recording: Recording,
        exports: Exports,
        title: str,
        synthetic: bool,
    ) -> None:
        self.service, self.auth, self.recording, self.exports = service, auth, recording, exports
        self.title, self.synthetic = title, synthetic
        self.hub, self.replay = Hub(service), Replay(recording)
        self.comparison = Comparison(service)
        self.output_alerts: dict[str, str] = {}  # by output, while it fails
        self._names = self._given_names()
        self._has_stills = recording.has_stills()
        self._disk_full: Notice | None = None
        self._last_event_ms: int | None = None
        self._messages: tuple[int, dict[Cameras, str]] = -1, {}
        service.on_notice(self._note)

    def cameras(self) -> list[Camera]:
        return [Camera.of(camera, self._names) for camera in self.service.status().cameras]

    def camera(self, camera_id: int) -> Camera:
        for camera in self.service.status().cameras:
            if camera.id == camera_id:
                return Camera.of(camera, self._names)
        raise HTTPException(404, f"there is no camera {camera_id}")

    def check_known(self, cameras: Iterable[int]) -> None:
        """Each must be enrolled, or be in the recording."""
        unknown = set(cameras) - {camera.id for camera in self.service.status().cameras}
        if unknown and (unknown := unknown - {camera.id for camera in self.recording.cameras()}):
            raise HTTPException(404, f"there is no camera {min(unknown)}")

    def rename(self, camera_id: int, name: str) -> None:
        self.recording.rename(camera_id, name)
        self._names = self._given_names()

    def events(self, notices: Iterable[Notice]) -> list[Event]:
        """The base writes a camera's enrolled name. These use the one that the operator knows it by."""
        cameras = {camera.id: camera for camera in self.cameras()}
        events = [Event(**vars(notice)) for notice in notices]
        for event in events:
            camera = None if event.camera is None else cameras.get(event.camera)
            if camera and event.text.startswith(f"{camera.enrolled_name} "):
                event.text = camera.name + event.text.removeprefix(camera.enrolled_name)
        return events

    def site(self) -> Site:
        status = self.service.status()
        cameras = [Camera.of(camera, self._names) for camera in status.cameras]
        saving, measured = site_saving(status)
        alerts = [
            Alert(kind="offline", text=f"{camera.name} is offline", camera=camera.id)
            for camera in cameras
            if not camera.online and not camera.revoked
        ]
        if disk_full := self._disk_full:
            alerts.append(Alert(kind=disk_full.kind, text=disk_full.text))
        alerts += [Alert(kind="output", text=text) for text in list(self.output_alerts.values())]
        self._has_stills |= any(camera.mode == "stills" for camera in cameras)
        seen = {camera.id for camera in cameras if camera.width}  # the others' overlap is unknown, not 0
        overlap = {pair: share for pair, share in status.overlap.items() if seen.issuperset(pair)}
        return Site(
            title=self.title,
            synthetic=self.synthetic,
            has_stills=self._has_stills,
            now_ms=status.now_ms,
            planner=status.planner,
            order=list(status.order),
            cameras=cameras,
            overlap=[Overlap(cameras=list(pair), share=share) for pair, share in overlap.items()],
            bit_rate=status.bit_rate,
            budget=status.budget,
            link_limit=status.link_limit,
            saving=saving,
            saving_measured=measured,
            saving_over_rtsp=self.comparison.saving(status.cameras),
            dropped=dict(status.dropped),
            alerts=alerts,
            last_event_ms=self._last_event_ms,
        )

    def site_message(self, caller: Identity) -> str:
        """The site as JSON, made at most once a second however many are watching."""
        if self._messages[0] != self.hub.second:
            self._messages = self.hub.second, {}
        made = self._messages[1]
        if caller.cameras not in made:
            made[caller.cameras] = self.site().seen_by(caller).model_dump_json()
        return made[caller.cameras]

    def _given_names(self) -> dict[int, str]:
        cameras = self.recording.cameras()
        return {camera.id: camera.name for camera in cameras if camera.name != camera.enrolled_name}

    def _note(self, notice: Notice) -> None:
        self._last_event_ms = notice.time_ms
        if notice.kind in ("disk_full", "disk_ok"):
            self._disk_full = notice if notice.kind == "disk_full" else None


def check_sight(caller: Identity, cameras: Iterable[int]) -> None:
    if not all(map(caller.may_see, cameras)):
        raise HTTPException(403, "this account is limited to some cameras")


async def _context(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context


async def _identity(connection: HTTPConnection) -> Identity:
    identity: Identity = connection.state.identity
    return identity


Shared = Annotated[Context, Depends(_context)]
Caller = Annotated[Identity, Depends(_identity)]
