"""What routes share. A route asks for it with a parameter of type `Shared`."""

import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated

from fastapi import Depends, HTTPException
from starlette.requests import HTTPConnection

from basestation.recording import Recording, labels
from basestation.status import Notice
from basestation.updates.manager import UpdateManager
from basestation.web.access.accounts import Cameras, Identity, Role
from basestation.web.access.auth import Auth
from basestation.web.access.sight import may_know, status_for
from basestation.web.exports import Exports
from basestation.web.models import Alert, Camera, Clock, Event, Overlap, Site, site_saving
from basestation.web.service import Service, SiteFolder
from basestation.web.video.comparison import saving_over_rtsp
from basestation.web.video.live.hub import Hub
from basestation.web.video.playback.replay import Replay
from shared_proto.errors import OverhearError

_EVERYTHING = Identity("", "admin")
_FOREVER_MS = 2**62


class Context:
    """`cameras`, `camera`, `events` and `site` answer from memory, so the event loop may call them."""

    def __init__(
        self,
        service: Service,
        auth: Auth,
        recording: Recording,
        exports: Exports,
        title: str,
        synthetic: bool,
        read_only: bool,
    ) -> None:
        self.service, self.auth, self.recording, self.exports = service, auth, recording, exports
        self.title, self.synthetic, self.read_only = title, synthetic, read_only
        self.hub, self.replay = Hub(service), Replay(recording)
        self.output_alerts: dict[str, str] = {}  # by output, while it fails
        self.folder: SiteFolder | None = None
        self.updates: UpdateManager | None = None
        self._names: dict[int, str] = {}
        self._with_stills: set[int] = set()
        self._searched: set[int] = set()  # for stills, once: later ones show in the camera's mode
        self._reading = threading.Lock()
        self.refresh()
        self._notices: deque[Notice] = deque(maxlen=1000)  # the newest, of which a caller may see only some
        self._messages: tuple[int, dict[tuple[Role, Cameras], str]] = -1, {}
        self.close = service.on_notice(self._notices.append)

    def refresh(self) -> None:
        """Reads what is kept in memory of the recording, whose disk may come late or fail."""
        with self._reading, suppress(OverhearError):
            cameras = self.recording.cameras()
            self._names = labels.load(self.recording.folder)  # also of a camera that has sent nothing yet
            unread = {each.id for each in cameras if each.end_ms is not None} - self._searched
            if unread and self.recording.has_stills():
                self._with_stills |= {c for c in unread if self.recording.still_times(c, None, None, 1)}
            self._searched |= unread

    def site_folder(self) -> SiteFolder:
        if self.folder is None:
            raise HTTPException(409, "this needs a site from `overhear init`, and the demo has none")
        return self.folder

    def cameras(self, caller: Identity = _EVERYTHING) -> list[Camera]:
        return [
            Camera.of(camera, self._names) for camera in status_for(caller, self.service.status()).cameras
        ]

    def camera(self, camera_id: int, caller: Identity = _EVERYTHING) -> Camera:
        for camera in status_for(caller, self.service.status()).cameras:
            if camera.id == camera_id:
                return Camera.of(camera, self._names)
        raise HTTPException(404, f"there is no camera {camera_id}")

    def check_known(self, cameras: Iterable[int]) -> None:
        """Each must be enrolled, or be in the recording."""
        unknown = set(cameras) - {camera.id for camera in self.service.status().cameras}
        if unknown and (unknown := unknown - {camera.id for camera in self.recording.cameras()}):
            raise HTTPException(404, f"there is no camera {min(unknown)}")

    def recording_bytes(self, caller: Identity) -> int:
        if caller.cameras is None:
            return self.recording.size_bytes()
        activity = self.recording.activity(0, _FOREVER_MS, _FOREVER_MS)
        return sum(size for camera in caller.cameras for *_, size in activity.get(camera, ()))

    def rename(self, camera_id: int, name: str, caller: Identity) -> None:
        before = self.camera(camera_id)
        self.recording.rename(camera_id, name)
        self.refresh()
        if (after := self.camera(camera_id).name) != before.name:
            self.service.log(
                "renamed", f"was renamed from “{before.name}” to “{after}” by {caller.title}", camera_id
            )

    def events(self, notices: Iterable[Notice]) -> list[Event]:
        """The base writes a camera's enrolled name. These use the one that the operator knows it by."""
        cameras = {camera.id: camera for camera in self.cameras()}
        events = [Event.model_validate(notice, from_attributes=True) for notice in notices]
        for event in events:
            camera = None if event.camera is None else cameras.get(event.camera)
            if camera and event.text.startswith(f"{camera.enrolled_name} "):
                event.predicate = event.text.removeprefix(f"{camera.enrolled_name} ")
                event.text = f"{camera.name} {event.predicate}"
        return events

    def site(self, caller: Identity = _EVERYTHING) -> Site:
        status = status_for(caller, self.service.status())
        cameras = [Camera.of(camera, self._names) for camera in status.cameras]
        saving, measured = site_saving(status)
        alerts = [
            Alert(kind=event.kind, text=event.text, camera=event.camera, since_ms=event.time_ms)
            for event in self.events(status.alerts)
        ]
        if caller.cameras is None:
            alerts += [Alert(kind="output", text=text) for text in list(self.output_alerts.values())]
        self._with_stills |= {camera.id for camera in cameras if camera.mode == "stills"}
        newest = next((each for each in reversed(self._notices.copy()) if may_know(caller, each)), None)
        seen = {camera.id for camera in cameras if camera.width}  # the others' overlap is unknown, not 0
        overlap = {pair: share for pair, share in status.overlap.items() if seen.issuperset(pair)}
        return Site(
            title=self.title,
            synthetic=self.synthetic,
            read_only=self.read_only,
            limited=caller.cameras is not None,
            has_stills=any(map(caller.may_see, self._with_stills.copy())),
            now_ms=status.now_ms,
            clock=Clock.model_validate(status.clock, from_attributes=True),
            planner=status.planner,
            order=list(status.order),
            cameras=cameras,
            overlap=[Overlap(cameras=list(pair), share=share) for pair, share in overlap.items()],
            bit_rate=status.bit_rate,
            budget=status.budget,
            budget_fill=status.budget_fill,
            link_limit=status.link_limit,
            saving=saving,
            saving_measured=measured,
            saving_over_rtsp=saving_over_rtsp(status.cameras),
            dropped=dict(status.dropped),
            alerts=alerts,
            last_event_ms=newest.time_ms if newest else None,
        )

    def site_message(self, caller: Identity) -> str:
        """The site as JSON, made at most once a second however many are watching."""
        if self._messages[0] != self.hub.second:
            self._messages = self.hub.second, {}
        made, sight = self._messages[1], (caller.role, caller.cameras)
        if sight not in made:
            made[sight] = self.site(caller).model_dump_json()
        return made[sight]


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
