"""Recorded pictures for playback: all cameras at one instant, or over one short interval."""

import asyncio
from collections.abc import Callable, Sequence
from typing import TypeVar

from basestation.recording import Recording
from basestation.recording.store.frame_search import NEAR_MS, nearest_frame
from basestation.recording.store.index import STILLS_PAUSE_MS
from basestation.web.video.live.chunks import Part, part
from basestation.web.video.live.hub import BusyError
from basestation.web.video.pictures import fitted, jpeg
from basestation.web.video.playback.recent import RecentCheckpoints
from basestation.web.video.playback.seeker import Seeker
from basestation.web.video.track import CodedFrame, OutputTrack
from shared_proto.media.picture import Picture, size_of
from shared_proto.modes.registry import spec_of
from shared_proto.wire.record import Record

T = TypeVar("T")

ROUGH_MS = 10_000

_MAX_WAITING = 32
_IDLE_SECONDS = 60
_QUICK_PICTURES = 40  # for each camera
_BEHIND_MS = 2000
_CARRY_MS = 2000  # a picture from this long before an interval is still shown at its start


class Replay:
    """One job runs at a time, so that however many people play back, the cameras keep their share."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.recent = RecentCheckpoints()
        self._pool: Seeker | None = None
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._idle: asyncio.TimerHandle | None = None

    async def run(self, job: Callable[[Seeker], T]) -> T:
        """Run a job on a worker thread, with decoders that stand where the last job left them."""
        if self._waiting >= _MAX_WAITING:
            raise BusyError("too many requests for recorded video are waiting")
        self._waiting += 1
        try:
            async with self._turn:
                # Taken, not borrowed: if this request is cancelled, its thread runs on with the pool.
                pool, self._pool = self._pool or Seeker(self._recording, self.recent), None
                result = await asyncio.to_thread(job, pool)
                self._keep(pool)
                return result
        finally:
            self._waiting -= 1

    def within_reach(
        self, pool: Seeker, cameras: Sequence[int], at_ms: int, earlier_ms: int = ROUGH_MS
    ) -> int:
        """This time if it takes little decoding, or else one up to `earlier_ms` before that takes less."""
        nearest = self._nearest(cameras, at_ms)
        route = pool.route(record.id for record in nearest)
        if (work := route.pictures) <= _QUICK_PICTURES * len(nearest):
            return at_ms
        entries = (route.entry(record) for record in nearest if record.id in route.records)
        entry_ms = max((record.times_ms[0] for record in entries), default=at_ms)
        if not 0 < at_ms - entry_ms <= earlier_ms:
            return at_ms
        shorter = pool.route(record.id for record in self._nearest(cameras, entry_ms))
        return entry_ms if 2 * shorter.pictures <= work else at_ms

    def pictures(
        self, pool: Seeker, cameras: Sequence[int], at_ms: int, side: int, *, backwards: bool = False
    ) -> bytes:
        """Going `backwards`, the frames just before are made ready too."""
        self._wind_to(pool, cameras, at_ms, at_ms - _BEHIND_MS if backwards else None)
        parts = []
        for camera in cameras:
            nearest = nearest_frame(self._recording, camera, at_ms)
            if found := self._recording.frame_at(camera, at_ms if nearest is None else nearest, pool):
                parts.append(part(Part.JPEG, camera, found[0], jpeg(found[1], side)))
        return b"".join(parts)

    def video(
        self,
        pool: Seeker,
        cameras: Sequence[int],
        start_ms: int,
        end_ms: int,
        side: int,
        spacing_ms: int,
    ) -> bytes:
        """For each camera, an MP4 that fills the interval exactly, so that the next one joins on.

        Stills go as pictures, because a video would lose the time at which they were taken.
        """
        stills: list[bytes] = []
        due: dict[int, int] = {}
        clips: dict[int, tuple[OutputTrack, list[CodedFrame]]] = {}

        def add(camera: int, time_ms: int, picture: Picture) -> None:
            if camera not in clips:
                clips[camera] = OutputTrack(fitted(size_of(picture), side), start_ms), []
            track, frames = clips[camera]
            if not frames or time_ms - frames[-1].time_ms >= max(1, spacing_ms):
                frames.append(track.encode(time_ms, picture))

        def add_still(camera: int, time_ms: int, picture: Picture) -> None:
            if time_ms >= due.get(camera, 0):
                due[camera] = time_ms + max(1, spacing_ms)
                stills.append(part(Part.JPEG, camera, time_ms, jpeg(picture, side)))

        taken: dict[int, set[int]] = {}  # the times of each camera's stills
        self._wind_to(pool, cameras, start_ms, start_ms - NEAR_MS)
        for camera in cameras:
            before = list(self._recording.frame_times(camera, start_ms - _CARRY_MS, start_ms + 1))
            # Looking far back reads every record on the way, so it is kept for a camera that is quiet.
            since_ms = start_ms - (_CARRY_MS if before else STILLS_PAUSE_MS)
            taken[camera] = set(self._recording.still_times(camera, since_ms, end_ms))
            if (before or taken[camera]) and (found := self._recording.frame_at(camera, start_ms, pool)):
                if found[0] in taken[camera]:
                    add_still(camera, *found)
                elif before:
                    add(camera, start_ms, found[1])
        for camera, time_ms, picture in self._recording.frames_of(cameras, start_ms, end_ms, pool):
            (add_still if time_ms in taken[camera] else add)(camera, time_ms, picture)
        return b"".join(stills) + b"".join(
            part(Part.HEADER, camera, start_ms, track.header)
            + part(Part.FRAGMENT, camera, frames[-1].time_ms, track.fragment(frames, end_ms))
            for camera, (track, frames) in clips.items()
        )

    def _wind_to(
        self, pool: Seeker, cameras: Sequence[int], at_ms: int, whole_from_ms: int | None = None
    ) -> None:
        pool.prepare((record.id for record in self._nearest(cameras, at_ms)), whole_from_ms)

    def _nearest(self, cameras: Sequence[int], at_ms: int) -> list[Record]:
        """Each camera's video record that lies nearest to this time."""

        def distance(record: Record) -> int:
            return min(abs(time - at_ms) for time in record.times_ms)

        near = (list(self._recording.records(c, at_ms - NEAR_MS, at_ms + NEAR_MS)) for c in cameras)
        nearest = [min(records, key=distance) for records in near if records]
        return [record for record in nearest if spec_of(record.mode).chained]

    def _keep(self, pool: Seeker) -> None:
        self._pool = pool
        if self._idle:
            self._idle.cancel()
        self._idle = asyncio.get_running_loop().call_later(_IDLE_SECONDS, setattr, self, "_pool", None)
