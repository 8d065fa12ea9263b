"""The frames that an export is to hold, and an account of those that it cannot."""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice

from basestation.export.coverage import Coverage, Note
from basestation.export.video_file import nominal_rate
from basestation.recording.reader import Recording
from basestation.recording.store.frame_search import shown_frame
from basestation.recording.store.index import STILLS_PAUSE_MS
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture

_RATE_SAMPLE = 120


class Selection:
    """If `marked`, the two times are instants, and the frames that playback shows at both are included."""

    def __init__(
        self,
        recording: Recording,
        cameras: Sequence[int] | None,
        start_ms: int | None,
        end_ms: int | None,
        marked: bool = False,
    ) -> None:
        known = {camera.id: camera for camera in recording.cameras()}
        chosen = list(known if cameras is None else dict.fromkeys(cameras))
        for camera in set(chosen) - known.keys():
            raise OverhearError(f"the recording has no camera {camera}")
        whole = start_ms is None and end_ms is None
        if start_ms is None:
            start_ms = min((time for c in chosen if (time := known[c].start_ms) is not None), default=0)
        if end_ms is None:
            ends = {camera: time for camera in chosen if (time := known[camera].end_ms) is not None}
            # Where two takes overlap, the record that starts last need not be the one that ends last.
            later = [time for camera, end in ends.items() for time in recording.frame_times(camera, end)]
            end_ms = max([*ends.values(), *later], default=-1) + 1
        self._recording, self._asked = recording, (start_ms, end_ms)
        self._coverage: dict[int, Coverage] = {}
        # These hold only the cameras that have video in the interval.
        self.names: dict[int, str] = {}
        self.bounds: dict[int, tuple[int, int]] = {}
        self.rates: dict[int, Fraction] = {}
        self.steps_ms: dict[int, float] = {}
        for camera in chosen:
            bounds = self._marks(camera) if marked else self._asked
            times = list(islice(recording.frame_times(camera, *bounds), _RATE_SAMPLE))
            step_ms = float(1000 / (rate := nominal_rate(times)))
            if len(times) == 1 and recording.still_times(camera, *bounds):
                step_ms = STILLS_PAUSE_MS
            self._coverage[camera] = Coverage(camera, known[camera].name, step_ms)
            if times:
                self.names[camera], self.bounds[camera] = known[camera].name, bounds
                self.rates[camera], self.steps_ms[camera] = rate, step_ms
        if not self.names:
            raise OverhearError("there is no video to export" + ("" if whole else " in that interval"))

    def frames(self, cameras: Sequence[int]) -> Iterator[tuple[int, int, Picture]]:
        """Camera, time and picture, in order of time. Each camera can be read once."""
        if not cameras:
            return
        starts, ends = zip(*(self.bounds[camera] for camera in cameras), strict=True)
        skipped: Counter[int] = Counter()
        for frame in self._recording.frames_of(cameras, min(starts), max(ends), skipped=skipped):
            camera, time_ms, _ = frame
            if self.bounds[camera][0] <= time_ms < self.bounds[camera][1]:
                self._account(camera, skipped[camera], time_ms)
                self.count(camera, time_ms, decoded=True)
                yield frame
        for camera in cameras:
            self._account(camera, skipped[camera], self.bounds[camera][1])

    def count(self, camera: int, time_ms: int, decoded: bool) -> None:
        """For a frame that is read in another way than through `frames`."""
        self._coverage[camera].add(time_ms, decoded)

    def notes(self) -> list[Note]:
        """Ask once, when all frames are read."""
        return [note for coverage in self._coverage.values() for note in coverage.finish(*self._asked)]

    def _account(self, camera: int, skipped: int, until_ms: int) -> None:
        """Find when the frames were taken that the decoder has skipped since the camera's last one."""
        coverage = self._coverage[camera]
        if (unplaced := skipped - coverage.undecodable) > 0:
            since_ms = self.bounds[camera][0] if coverage.last_ms is None else coverage.last_ms + 1
            for time_ms in islice(self._recording.frame_times(camera, since_ms, until_ms), unplaced):
                coverage.add(time_ms, decoded=False)

    def _marks(self, camera: int) -> tuple[int, int]:
        first, last = (shown_frame(self._recording, camera, mark) for mark in self._asked)
        return self._asked[0] if first is None else first, 1 + (self._asked[1] if last is None else last)
