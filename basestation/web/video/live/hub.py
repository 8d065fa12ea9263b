"""Codes each watched camera once and shares the result. Apart from `_offer`, all runs on the event loop."""

import asyncio
import bisect
import logging
import os
from collections import deque
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress

from basestation.web.service import Service
from basestation.web.video.live.chunks import SIDES, Chunk, H264Coder, JpegCoder, Rendition
from shared_proto.errors import OverhearError
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture, size_of

MAX_VIEWERS = 100
MAX_WAITING_BYTES = 8 << 20
MAX_WAITING_SECONDS = 1.5

_MAX_WAITING_BATCHES = 4
_GATHER_SECONDS = 0.06
_CURRENT_MS = 400  # a new feed begins with pictures no older than this
_OPENING_SECONDS = 3.0  # unless the camera has sent none by then

log = logging.getLogger(__name__)


class BusyError(OverhearError):
    """A limit on work in progress is reached. Trying again later may succeed."""


class Viewer:
    """What waits to be sent to one connection. One that falls behind skips to the next key frame."""

    def __init__(self, accepts_delay: bool = False) -> None:
        self.accepts_delay = accepts_delay  # it takes video as it comes, and asks no camera to go live
        self.renditions: set[Rendition] = set()
        self.places: dict[Rendition, ExitStack] = {}  # in the cameras' audiences
        self.waiting_bytes = 0
        self.skips = 0
        self.closed = False
        self._started: set[Rendition] = set()
        self._chunks: list[Chunk] = []
        self._since = 0.0
        self._ready = asyncio.Event()

    def put(self, chunk: Chunk, now: float) -> bool:
        """Returns whether older video had to be dropped."""
        behind = bool(self._chunks) and (
            now - self._since > MAX_WAITING_SECONDS or self.waiting_bytes > MAX_WAITING_BYTES
        )
        if behind:
            self._chunks, self.waiting_bytes = [], 0
            self._started.clear()
            self.skips += 1
        if chunk.key:
            self._started.add(chunk.rendition)
        if chunk.rendition in self._started:
            if not self._chunks:
                self._since = now
            self._chunks.append(chunk)
            self.waiting_bytes += len(chunk.message)
        return behind

    def leave(self, rendition: Rendition) -> None:
        self.renditions.discard(rendition)
        self._started.discard(rendition)
        if place := self.places.pop(rendition, None):
            place.close()

    def wake(self) -> None:
        self._ready.set()

    def close(self) -> None:
        self.closed = True
        self.wake()

    async def take(self) -> list[Chunk]:
        """Returns at least once a second, if need be with nothing."""
        await self._ready.wait()
        self._ready.clear()
        chunks, self._chunks, self.waiting_bytes = self._chunks, [], 0
        return chunks


class _Feed:
    def __init__(self, rendition: Rendition, now: float) -> None:
        self.rendition = rendition
        self.opening_until = now + _OPENING_SECONDS
        self.viewers: set[Viewer] = set()
        self.batches: deque[tuple[Sequence[int], Sequence[Picture]]] = deque(maxlen=_MAX_WAITING_BATCHES)
        self.arrived = asyncio.Event()
        self.wants_key = True
        self.task: asyncio.Task[None] | None = None


class Hub:
    def __init__(self, service: Service) -> None:
        self.viewers: set[Viewer] = set()
        self.skips = 0  # times that a viewer fell behind
        self.second = 0  # counts up, for what viewers do once a second
        self._service = service
        self._feeds: dict[Rendition, _Feed] = {}
        self._gathered: set[_Feed] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._closing = False
        self._counted = 0
        self._workers = ThreadPoolExecutor(max(1, (os.cpu_count() or 1) - 1), "transcode")

    @property
    def encoders(self) -> int:
        return len(self._feeds)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._loop = asyncio.get_running_loop()
        unwatch, ticker = self._service.watch(self._offer), asyncio.create_task(self._tick())
        try:
            yield
        finally:
            unwatch()
            ticker.cancel()
            self._workers.shutdown(cancel_futures=True)

    def close_soon(self) -> None:
        """End every viewer's connection. May be called from any thread."""
        self._closing = True
        self._loop.call_soon_threadsafe(self._close_viewers)

    def _close_viewers(self) -> None:
        for viewer in self.viewers:
            viewer.close()

    @contextmanager
    def viewer(self, counted: bool = True, *, accepts_delay: bool = False) -> Iterator[Viewer]:
        """The base's own outputs are not counted, so that a crowd of viewers cannot shut them out."""
        if counted and self._counted >= MAX_VIEWERS:
            raise BusyError(f"this base serves at most {MAX_VIEWERS} live connections at a time")
        self._counted += counted
        self.viewers.add(viewer := Viewer(accepts_delay))
        if self._closing:
            viewer.close()
        try:
            yield viewer
        finally:
            self._counted -= counted
            self.subscribe(viewer, ())
            self.viewers.remove(viewer)

    def subscribe(self, viewer: Viewer, renditions: Iterable[Rendition]) -> None:
        """Replace what the viewer watches."""
        wanted = set(map(self._shared, renditions))
        for rendition in viewer.renditions - wanted:
            viewer.leave(rendition)
            feed = self._feeds[rendition]
            feed.viewers.remove(viewer)
            if not feed.viewers and feed.task:
                feed.task.cancel()
                del self._feeds[rendition]
        for rendition in wanted - viewer.renditions:
            if rendition not in self._feeds:
                feed = self._feeds[rendition] = _Feed(rendition, self._loop.time())
                feed.task = asyncio.create_task(self._code(feed))
            self._feeds[rendition].viewers.add(viewer)
            self._feeds[rendition].wants_key = True
            viewer.renditions.add(rendition)
            if not viewer.accepts_delay:
                place = viewer.places[rendition] = ExitStack()
                place.enter_context(self._service.viewing(rendition.camera))

    def _shared(self, rendition: Rendition) -> Rendition:
        """Pictures are never scaled up, so all sizes above the camera's own are one rendition."""
        latest = self._service.latest(rendition.camera)
        needed = min(rendition.side, max(size_of(latest[1]))) if latest else rendition.side
        return rendition._replace(side=next((side for side in SIDES if side >= needed), SIDES[-1]))

    def _offer(self, decoded: Decoded) -> None:
        for feed in list(self._feeds.values()):
            if feed.rendition.camera == decoded.record.id.camera and decoded.size != (0, 0):
                feed.batches.append((decoded.record.times_ms, decoded.pictures))
                with suppress(RuntimeError):  # the loop has just closed
                    self._loop.call_soon_threadsafe(feed.arrived.set)

    async def _code(self, feed: _Feed) -> None:
        new_coder = H264Coder if feed.rendition.format == "h264" else JpegCoder
        coder = new_coder(feed.rendition)
        while True:
            await feed.arrived.wait()
            feed.arrived.clear()
            while feed.batches:
                times, pictures = feed.batches.popleft()
                if (first := self._first_wanted(feed, times)) == len(times):
                    continue
                key, feed.wants_key, feed.opening_until = feed.wants_key, False, 0
                try:
                    chunk = await self._loop.run_in_executor(
                        self._workers, coder.code, times[first:], pictures[first:] if first else pictures, key
                    )
                except Exception:
                    log.exception("cannot code camera %d for its viewers", feed.rendition.camera)
                    coder = new_coder(feed.rendition)
                    continue
                if chunk:
                    self._share(feed, chunk)

    def _first_wanted(self, feed: _Feed, times: Sequence[int]) -> int:
        """A camera that goes live also sends what it held. Coding that would only delay the viewer."""
        is_opening = self._loop.time() < feed.opening_until
        if not is_opening or len(times) == 1 or any(viewer.accepts_delay for viewer in feed.viewers):
            return 0
        return bisect.bisect_left(times, self._service.now_ms() - _CURRENT_MS)

    def _share(self, feed: _Feed, chunk: Chunk) -> None:
        now = self._loop.time()
        self.skips += sum(viewer.put(chunk, now) for viewer in feed.viewers)
        # The cameras of one round arrive close together. One message for all of them costs a viewer
        # far less, and delays nothing, since views that are kept in step wait for the last anyway.
        self._gathered.add(feed)
        if len(self._gathered) >= len(self._feeds):
            self._flush()
        elif self._timer is None:
            self._timer = self._loop.call_later(_GATHER_SECONDS, self._flush)

    def _flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        self._gathered.clear()
        for viewer in self.viewers:
            if viewer.waiting_bytes:
                viewer.wake()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(1)
            self.second += 1
            for viewer in self.viewers:
                viewer.wake()
