"""Live video: a WebSocket for the dashboard, and a stream for ordinary players."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import closing, suppress
from typing import Literal

from fastapi import APIRouter, Request, Response, WebSocket, WebSocketDisconnect
from fastapi.responses import StreamingResponse
from pydantic import Field, ValidationError

from basestation.web.api.cameras import Side
from basestation.web.context import Context, Shared
from basestation.web.downloads import Pipe
from basestation.web.models import Body, CameraId
from basestation.web.video.chunks import SIDES, Rendition
from basestation.web.video.hub import BusyError, Viewer
from basestation.web.video.remux import Remuxer

router = APIRouter(tags=["live"])

_POLICY_VIOLATION, _TRY_LATER = 1008, 1013


class Wish(Body):
    camera: CameraId
    format: Literal["h264", "jpeg"] = "h264"
    size: int = Field(SIDES[-1], ge=1)


class Watch(Body):
    watch: list[Wish] = Field(max_length=64)


@router.websocket("/live")
async def live(socket: WebSocket, shared: Shared) -> None:
    await socket.accept()
    with suppress(WebSocketDisconnect, RuntimeError):  # the second: sending after the other side has closed
        try:
            with shared.hub.viewer() as viewer:
                sender = asyncio.create_task(_send(socket, shared, viewer))
                try:
                    await _listen(socket, shared, viewer)
                finally:
                    sender.cancel()
        except BusyError as error:
            await socket.close(_TRY_LATER, str(error))
        except ValidationError:
            await socket.close(_POLICY_VIOLATION, "not a valid watch message")


async def _listen(socket: WebSocket, shared: Context, viewer: Viewer) -> None:
    while (message := await socket.receive())["type"] == "websocket.receive":
        wishes = Watch.model_validate_json(message.get("text") or "").watch
        by_camera = {wish.camera: Rendition(wish.camera, wish.format, wish.size) for wish in wishes}
        shared.hub.subscribe(viewer, by_camera.values())


async def _send(socket: WebSocket, shared: Context, viewer: Viewer) -> None:
    second = shared.hub.second
    with suppress(WebSocketDisconnect, RuntimeError):
        await socket.send_text(shared.site().model_dump_json())
        while not viewer.closed:
            if chunks := await viewer.take():
                await socket.send_bytes(b"".join(chunk.message for chunk in chunks))
            if second != shared.hub.second:
                second = shared.hub.second
                if shared.auth.identify(socket) is None:
                    return await socket.close(_POLICY_VIOLATION, "signed out")
                await socket.send_text(shared.site_message())
        await socket.close()
    return None


@router.get(
    "/cameras/{camera}/stream.ts", response_class=Response, responses={200: {"content": {"video/mp2t": {}}}}
)
async def stream(camera: CameraId, request: Request, shared: Shared, size: Side = SIDES[-1]) -> Response:
    """Live H.264 in MPEG-TS, without end. Takes an API token as `?token=`."""
    shared.camera(camera)
    shared.hub.check_room()

    async def transport_stream() -> AsyncIterator[bytes]:
        pipe, second = Pipe(), shared.hub.second
        with shared.hub.viewer() as viewer, closing(Remuxer(pipe, "mpegts")) as remuxer:
            shared.hub.subscribe(viewer, [Rendition(camera, "h264", size)])
            while not viewer.closed:
                remuxer.write(await viewer.take())
                if data := pipe.drain():
                    yield data
                if second != shared.hub.second and shared.auth.identify(request) is None:
                    return
                second = shared.hub.second

    return StreamingResponse(transport_stream(), media_type="video/mp2t")
