"""Publishes every online camera to an operator's RTSP server, as <url>/<camera id>."""

import asyncio
import logging
import sys
import time
from asyncio.subprocess import PIPE
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from urllib.parse import urlsplit

from basestation.web.context import Context
from basestation.web.video import remux
from basestation.web.video.live.chunks import SIDES, Rendition
from basestation.web.video.live.hub import Viewer

HOLD_OFF_SECONDS = 10.0  # for which attempts must fail before they raise the alert
STEADY_SECONDS = 5.0  # for which a connection must last to count as working

_LONGEST_PAUSE_SECONDS = 30

log = logging.getLogger(__name__)


class OutputHealth:
    """One verdict on all cameras' streams, since a server that stops fails them all at once."""

    def __init__(self) -> None:
        self.cause: str | None = None  # while the alert is due
        self._failing_since: dict[int, float] = {}
        self._connected_since: dict[int, float] = {}

    def connected(self, camera: int, now: float) -> None:
        self._connected_since[camera] = now

    def failed(self, camera: int, cause: str, now: float) -> float:
        """Returns for how long this camera's attempts have been failing."""
        self._settle(now)
        self._connected_since.pop(camera, None)
        failing = now - self._failing_since.setdefault(camera, now)
        if failing >= HOLD_OFF_SECONDS:
            self.cause = cause
        return failing

    def forget(self, camera: int) -> None:
        self._failing_since.pop(camera, None)
        self._connected_since.pop(camera, None)

    def works(self, now: float) -> bool:
        """That takes a stream that runs: cameras that go offline do not mend the server."""
        if not self._settle(now) or self._failing_since:
            return False
        self.cause = None
        return True

    def _settle(self, now: float) -> bool:
        steady = [camera for camera, since in self._connected_since.items() if now - since >= STEADY_SECONDS]
        for camera in steady:
            self._failing_since.pop(camera, None)
        return bool(steady)


@asynccontextmanager
async def publishing(context: Context, url: str, accept_delay: bool = False) -> AsyncIterator[None]:
    """Unless it accepts the delay, this keeps every camera live."""
    publishers: dict[int, asyncio.Task[None]] = {}
    health, service = OutputHealth(), context.service

    async def follow_cameras() -> None:
        while True:
            online = {camera.id for camera in service.status().cameras if camera.online}
            for camera in publishers.keys() - online:
                publishers.pop(camera).cancel()
            for camera in online - publishers.keys():
                publishers[camera] = asyncio.create_task(_publish(context, camera, url, health, accept_delay))
            await asyncio.sleep(1)

    async def follow_health() -> None:
        told = ""
        while True:
            await asyncio.sleep(0.5)
            if health.works(time.monotonic()):
                tell, text = service.resolve, "Video is reaching the RTSP server again"
            elif health.cause:
                tell, text = service.report, f"Video is not reaching the RTSP server: {health.cause}"
            else:
                continue
            if text != told:
                await asyncio.to_thread(tell, "output", told := text, subject="rtsp")

    followers = [asyncio.create_task(follow_cameras()), asyncio.create_task(follow_health())]
    try:
        yield
    finally:
        for task in (tasks := [*followers, *publishers.values()]):
            task.cancel()
        await asyncio.wait(tasks)


async def _publish(context: Context, camera: int, url: str, health: OutputHealth, accept_delay: bool) -> None:
    parts = urlsplit(url)
    target = parts._replace(path=f"{parts.path.rstrip('/')}/{camera}").geturl()
    try:
        while True:
            with context.hub.viewer(counted=False, accepts_delay=accept_delay) as viewer:
                context.hub.subscribe(viewer, [Rendition(camera, "h264", SIDES[-1])])
                try:
                    cause = await _relay(viewer, target, lambda: health.connected(camera, time.monotonic()))
                except OSError as error:
                    cause = f"its publisher cannot start: {error.strerror}"
            if viewer.closed:
                return
            failing_seconds = health.failed(camera, cause, time.monotonic())
            if not failing_seconds:
                log.info("camera %d is not reaching the RTSP server: %s", camera, cause)
            await asyncio.sleep(min(max(1.0, failing_seconds / 2), _LONGEST_PAUSE_SECONDS))
    finally:
        health.forget(camera)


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
