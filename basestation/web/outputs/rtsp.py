"""Publishes every online camera to an operator's RTSP server, as <url>/<camera id>."""

import asyncio
import logging
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import av

from basestation.web.context import Context
from basestation.web.video.chunks import SIDES, Rendition
from basestation.web.video.hub import BusyError
from basestation.web.video.remux import Remuxer

_TIMEOUT_MICROSECONDS = "5000000"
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
    remuxer = Remuxer(target, "rtsp", rtsp_transport="tcp", timeout=_TIMEOUT_MICROSECONDS)
    # A thread of its own: the server may block it, and closing must wait its turn after a write.
    thread, loop = ThreadPoolExecutor(1, "rtsp"), asyncio.get_running_loop()
    alerts, alert, pause = context.output_alerts, f"rtsp {camera}", 1
    try:
        while True:
            try:
                with context.hub.viewer() as viewer:
                    context.hub.subscribe(viewer, [Rendition(camera, "h264", SIDES[-1])])
                    while not viewer.closed:
                        if chunks := await viewer.take():
                            await loop.run_in_executor(thread, remuxer.write, chunks)
                            alerts.pop(alert, None)
                            pause = 1
                    return
            except (av.FFmpegError, OSError, BusyError) as error:
                # Not the error's full text, which holds the URL and its password.
                cause = error if isinstance(error, BusyError) else error.strerror
                text = f"Camera {camera} is not reaching the RTSP server: {cause}"
                if alerts.get(alert) != text:
                    log.warning(text)
                alerts[alert] = text
            await loop.run_in_executor(thread, remuxer.close)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
    finally:
        alerts.pop(alert, None)
        thread.submit(remuxer.close)
        thread.shutdown(wait=False)
