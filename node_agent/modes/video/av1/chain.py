"""The records that follow from one key frame. Their encoder runs on the worker, so the radio never waits."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from node_agent.modes.interface import CoderContext
from node_agent.modes.video.av1.effort import Av1Effort
from node_agent.modes.video.av1.run import Av1Frame, Av1Output, Av1Run
from node_agent.modes.video.av1.structure import Structure, parameters
from node_agent.modes.video.batcher import TimedPicture
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.codecs.h264.stream import Pictures
from shared_proto.media.decoding import Decoded
from shared_proto.modes.video.av1 import Av1Packer
from shared_proto.wire.record import Mode, Record, RecordId

# A seek decodes from the last key frame. So one is sent when it costs little, or the way back is long.
_KEY_SHARE = 0.04
_KEY_INTERVALS_MS = (10_000, 300_000)
_MAX_PIXELS = 480e6  # most of a second for dav1d, on one core of a PC


class Chain:
    def __init__(
        self,
        context: CoderContext,
        structure: Structure,
        effort: Av1Effort,
        qp: int,
        hold_ms: int,
        first_ms: int,
    ) -> None:
        self.structure, self.first_qp, self.hold_ms = structure, qp, hold_ms
        self.preset = effort.preset
        self.first_ms = self.last_ms = first_ms
        self.unsent: deque[TimedPicture] = deque()
        self.coded: list[Av1Frame] = []  # the first of `unsent`
        self.is_ended = self.is_too_slow = False
        self._worker, self._size = context.worker, context.shape[:2]
        chosen = parameters(context.shape, structure, self.preset, qp, effort.threads)
        self._run = Av1Run(chosen, structure, crowded=context.worker is None)
        self._jobs: deque[Future[Av1Output]] = deque()
        self._packer: Av1Packer | None = None
        self._fed = self._key_bytes = self._bytes = 0

    @property
    def has_records(self) -> bool:
        return self._packer is not None

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    @property
    def backlog(self) -> int:
        """Frames that the worker has yet to take."""
        return sum(not job.done() for job in self._jobs)

    def needs_key(self, time_ms: int) -> bool:
        """Whether the frame at this time should begin a new chain. This one ends with a whole group."""
        if (self._fed - 1) % self.structure.length or time_ms < self.first_ms + _KEY_INTERVALS_MS[0]:
            return False
        is_far = self._fed * self._size[0] * self._size[1] >= _MAX_PIXELS
        is_cheap = self._key_bytes < _KEY_SHARE * self._bytes
        return is_far or is_cheap or time_ms >= self.first_ms + _KEY_INTERVALS_MS[1]

    def feed(self, captured: TimedPicture, qp: int) -> None:
        self._start(partial(self._run.feed, captured, qp))
        self.unsent.append(captured)
        self._fed, self.last_ms = self._fed + 1, captured.time_ms

    def end(self) -> None:
        if not self.is_ended:
            self.is_ended = True
            self._start(self._run.finish)

    def drop(self) -> None:
        for job in self._jobs:
            job.cancel()
        if self._worker:
            self._worker.submit(self._run.close)
        else:
            self._run.close()

    def collect(self, *, wait: bool) -> tuple[float, int]:
        """Takes in finished work, and gives how long it took and how many frames it gave."""
        seconds, count = 0.0, 0
        while self._jobs and (wait or self._jobs[0].done()):
            output = self._jobs.popleft().result()
            self.coded += output.frames
            seconds, count = seconds + output.seconds, count + len(output.frames)
        return seconds, count

    def pack(self, record_id: RecordId, count: int, restoration: Restoration) -> Decoded:
        """The record of the first coded frames, with the pictures that every receiver will get from it."""
        frames, self.coded, follows = self.coded[:count], self.coded[count:], self.has_records
        if self._packer is None:
            assert self._run.header is not None
            self._packer, self._key_bytes = Av1Packer(self._run.header), frames[0].size
        payload = self._packer.pack([unit for frame in frames for unit in frame.units], restoration)
        self._bytes += len(payload)
        times = tuple(self.unsent.popleft().time_ms for _ in frames)
        pictures = Pictures([frame.decoded for frame in frames], restoration)
        return Decoded(Record(record_id, Mode.VIDEO, times, payload, follows), pictures, self._size)

    def _start(self, work: Callable[[], Av1Output]) -> None:
        job: Future[Av1Output] = self._worker.submit(work) if self._worker else Future()
        if not self._worker:
            job.set_result(work())
        self._jobs.append(job)
