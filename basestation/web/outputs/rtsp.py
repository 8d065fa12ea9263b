"""Publishes every online camera to an operator's RTSP server, as <url>/<camera id>."""

import asyncio
import logging
import sys
from asyncio.subprocess import PIPE
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from urllib.parse import urlsplit

from basestation.web.context import Context
from basestation.web.video import remux
from basestation.web.video.chunks import SIDES, Rendition
from basestation.web.video.hub import BusyError, Viewer

_LONGEST_PAUSE_SECONDS = 30

log = logging.getLogger(__name__)


@asynccontextmanager
async def publishing(context: Context, url: str) -> AsyncIterator[None]:
    publishers: dict[int, asyncio.Task[None]] = {}

    async def follow_cameras() -> None:
        while True:
            online = {camera.id for camera in context.service.status().cameras if camera.online}
            for camera in publishers.keys() - online:
                publishers.pop(camera).cancel()
            for camera in online - publishers.keys():
                publishers[camera] = asyncio.create_task(_publish(context, camera, url))
            await asyncio.sleep(1)

    follower = asyncio.create_task(follow_cameras())
    try:
        yield
    finally:
        for task in (tasks := [follower, *publishers.values()]):
            task.cancel()
        await asyncio.wait(tasks)


async def _publish(context: Context, camera: int, url: str) -> None:
    parts = urlsplit(url)
    target = parts._replace(path=f"{parts.path.rstrip('/')}/{camera}").geturl()
    alerts, alert, pause = context.output_alerts, f"rtsp {camera}", 1

    def connected() -> None:
        nonlocal pause
        pause = 1
        alerts.pop(alert, None)

    try:
        while True:
            try:
                with context.hub.viewer() as viewer:
                    context.hub.subscribe(viewer, [Rendition(camera, "h264", SIDES[-1])])
                    cause = await _relay(viewer, target, connected)
                if viewer.closed:
                    return
            except (BusyError, OSError) as error:
                cause = str(error)
            text = f"Camera {camera} is not reaching the RTSP server: {cause}"
            if alerts.get(alert) != text:
                log.warning(text)
            alerts[alert] = text
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
    finally:
        alerts.pop(alert, None)


async def _relay(viewer: Viewer, target: str, connected: Callable[[], None]) -> str:
    """Feeds a publishing process until it fails, and returns the cause."""
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", remux.__file__, stdin=PIPE, stdout=PIPE
    )
    assert process.stdin and process.stdout

    async def feed(pipe: asyncio.StreamWriter) -> None:
        with closing(pipe), suppress(ConnectionError):
            pipe.write(f"{target}\n".encode())
            while not viewer.closed:
                pipe.write(remux.packed(frame for chunk in await viewer.take() for frame in chunk.frames))
                await pipe.drain()

    feeder = asyncio.create_task(feed(process.stdin))
    try:
        while (line := (await process.stdout.readline()).decode().strip()) == remux.CONNECTED:
            connected()
        return line or "the publisher ended"
    finally:
        feeder.cancel()
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
