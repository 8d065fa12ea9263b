"""Live video: a WebSocket for the dashboard, and a stream for ordinary players."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import ExitStack, closing, suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response, WebSocket, WebSocketDisconnect
from pydantic import Field, ValidationError

from basestation.web.access.accounts import Identity
from basestation.web.api.cameras import Side
from basestation.web.context import Caller, Context, Shared
from basestation.web.downloads import HeldStream, Pipe
from basestation.web.models import Body, CameraId
from basestation.web.video.live.ceiling import Ceiling
from basestation.web.video.live.chunks import SIDES, Rendition
from basestation.web.video.live.hub import BusyError, Viewer
from basestation.web.video.remux import Remuxer

router = APIRouter(tags=["live"])

_POLICY_VIOLATION, _TRY_LATER = 1008, 1013


class Wish(Body):
    camera: CameraId
    format: Literal["h264", "jpeg"] = "h264"
    size: int = Field(SIDES[-1], ge=1)


class Watch(Body):
    watch: list[Wish] = Field(max_length=64)


class _Connection:
    def __init__(self, socket: WebSocket, shared: Context, caller: Identity, viewer: Viewer) -> None:
        self._socket, self._shared, self._caller, self._viewer = socket, shared, caller, viewer
        self._wishes: dict[int, Wish] = {}
        self._ceiling = Ceiling()

    async def listen(self) -> None:
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            wishes = Watch.model_validate_json(message.get("text") or "").watch
            self._wishes = {wish.camera: wish for wish in wishes}
            self._subscribe()

    async def send(self) -> None:
        socket, shared, viewer = self._socket, self._shared, self._viewer
        second = shared.hub.second
        with suppress(WebSocketDisconnect, RuntimeError):
            await socket.send_text(shared.site(self._caller).model_dump_json())
            while not viewer.closed:
                if chunks := await viewer.take():
                    await socket.send_bytes(b"".join(chunk.message for chunk in chunks))
                if second == shared.hub.second:
                    continue
                second = shared.hub.second
                if shared.auth.identify(socket) != self._caller:
                    await socket.close(_POLICY_VIOLATION, "signed out, or given other rights")
                    return
                if self._ceiling.adapt(second, viewer.skips, (side for *_, side in viewer.renditions)):
                    self._subscribe()
                await socket.send_text(shared.site_message(self._caller))
            await socket.close()

    def _subscribe(self) -> None:
        wanted = [
            Rendition(camera, wish.format, min(wish.size, self._ceiling.side))
            for camera, wish in self._wishes.items()
            if self._caller.may_see(camera)
        ]
        self._shared.hub.subscribe(self._viewer, wanted)


@router.websocket("/live")
async def live(socket: WebSocket, shared: Shared, caller: Caller) -> None:
    await socket.accept()
    with suppress(WebSocketDisconnect, RuntimeError):  # the second: sending after the other side has closed
        try:
            with shared.hub.viewer() as viewer:
                connection = _Connection(socket, shared, caller, viewer)
                sender = asyncio.create_task(connection.send())
                try:
                    await connection.listen()
                finally:
                    sender.cancel()
        except BusyError as error:
            await socket.close(_TRY_LATER, str(error))
        except ValidationError:
            await socket.close(_POLICY_VIOLATION, "not a valid watch message")


@router.get(
    "/cameras/{camera}/stream.ts", response_class=Response, responses={200: {"content": {"video/mp2t": {}}}}
)
async def stream(
    camera: CameraId,
    request: Request,
    shared: Shared,
    caller: Caller,
    size: Side = SIDES[-1],
    accept_delay: Annotated[
        bool, Query(description="Let the camera go on holding its video, which saves air.")
    ] = False,
) -> Response:
    """Live H.264 in MPEG-TS, without end. Takes an API token as `?token=`."""
    shared.camera(camera)
    place = ExitStack()
    viewer = place.enter_context(shared.hub.viewer(accepts_delay=accept_delay))

    async def transport_stream() -> AsyncIterator[bytes]:
        pipe, second = Pipe(), shared.hub.second
        with closing(Remuxer(pipe, "mpegts")) as remuxer:
            shared.hub.subscribe(viewer, [Rendition(camera, "h264", size)])
            while not viewer.closed:
                remuxer.write(frame for chunk in await viewer.take() for frame in chunk.frames)
                if data := pipe.drain():
                    yield data
                if second != shared.hub.second and shared.auth.identify(request) != caller:
                    return
                second = shared.hub.second

    return HeldStream(place, transport_stream(), "video/mp2t")
