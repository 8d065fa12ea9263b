"""Measures the camera's air against an RTSP stream of the same quality, by coding a sample now and then.

Only the camera can: decoded pictures have lost their noise, and code quite differently.
"""

import math
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple

from node_agent.modes.interface import CoderContext
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.measuring.plain import KEY_INTERVAL_S, PlainStream, squared_error
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture
from shared_proto.settings import MAX_QP
from shared_proto.wire.messages import Comparison
from shared_proto.wire.shards import air_cost

_MAX_PIXELS = 1280 * 720  # above this, a small board has no memory for one more encoder
_MAX_WAITING_BYTES = 16 << 20
_SETTLE_MS = 2000  # the frames after a start or a change are not typical
_RESTS_MS = (1000, 30_000)  # between samples: until enough are pooled, and from then on
_MAX_CREDIT, _CREDIT_MS = 10, 20_000  # however often things change, it earns one sample in this time
_LONGEST_REST_MS = 600_000
_POOLED = (3, 6)  # samples in a figure, at least and at most
_OLDEST_MS = 240_000
_REPEAT_MS = 10_000
_DB_PER_QP, _DB_PER_DOUBLING = 0.6, 4.0  # rough, so they bridge only small differences in quality
_BRIDGED_DB = 0.8
_LEAST_ERROR = 0.01  # for each sample, so that identical pictures have a finite quality


class _Result(NamedTuple):
    time_ms: int
    own: float  # bytes on air for each frame
    plain: float


class _Sample:
    """The same frames, as the camera sent them and as a plain stream. `measure` runs on the worker."""

    def __init__(self, plain: PlainStream, qp_offset: int, length: int) -> None:
        self.plain, self.qp_offset, self.room, self.length = plain, qp_offset, length, length
        self.own_bytes = self.own_error = 0.0
        self.jobs: deque[tuple[Future[None], int]] = deque()  # each with the bytes of its pictures
        self.is_abandoned = False

    def measure(self, captures: Sequence[TimedPicture], shown: Sequence[Picture], *, is_last: bool) -> None:
        for captured, picture in zip(captures, shown, strict=False):
            if not self.is_abandoned:
                self.plain.add(captured.picture)
                self.own_error += squared_error(captured.picture, picture)
        if is_last:
            self.plain.close()

    @property
    def lead_db(self) -> float:
        """How much better the camera's own pictures are."""
        least = _LEAST_ERROR * self.length
        return 10 * math.log10(max(self.plain.error, least) / max(self.own_error, least))


class Comparer:
    """It codes on the context's worker, so no frame waits. A simulation has none, and compares nothing."""

    def __init__(self, context: CoderContext) -> None:
        self._context = context
        self._basis: object = None
        self._sample: _Sample | None = None
        self._results: deque[_Result] = deque(maxlen=_POOLED[1])
        self._qp_offset = 0.0  # at which the plain stream comes out as good as the camera's
        self._due_ms = self._told_ms = self._paid_until_ms = 0
        self._patience_ms = _RESTS_MS[1]
        self._told = Comparison(0, 0)
        self._anchor_bytes = self._anchor_frames = 0

    def add(self, captures: Sequence[TimedPicture], sent: Decoded, qp: int) -> None:
        """Call with each record, and the pictures that it was made from."""
        context, time_ms = self._context, captures[-1].time_ms
        if context.worker is None or context.shape.width * context.shape.height > _MAX_PIXELS:
            return
        basis = context.orders.settings, context.references, context.live, context.shed_level
        if basis != self._basis:
            self._basis, self._due_ms = basis, time_ms + _SETTLE_MS
            self._abandon()
            self._results.clear()
        if not sent.record.follows:
            self._anchor_bytes, self._anchor_frames = air_cost(sent.record), len(captures)
        is_due = time_ms >= max(self._due_ms, self._paid_until_ms - _MAX_CREDIT * _CREDIT_MS)
        if is_due and self._sample is None and context.live and not context.shed_level:
            self._paid_until_ms = max(self._paid_until_ms, time_ms) + _CREDIT_MS
            self._begin(qp)
        if self._sample and self._sample.room:
            self._feed(self._sample, context.worker, captures, sent)
        elif self._sample and all(job.done() for job, _ in self._sample.jobs):
            self._finish(self._sample, time_ms)
        self._tell(time_ms)

    def _begin(self, qp: int) -> None:
        rate, preset = self._context.shape.rate, self._context.orders.settings.plain_preset
        plain_qp = min(max(round(qp + self._qp_offset), 1), MAX_QP)
        length = max(1, round(KEY_INTERVAL_S * rate))
        self._sample = _Sample(PlainStream(rate, plain_qp, preset), plain_qp - qp, length)

    def _feed(
        self, sample: _Sample, worker: Executor, captures: Sequence[TimedPicture], sent: Decoded
    ) -> None:
        if not sent.record.follows and not 0 < self._context.orders.settings.key_interval <= sample.length:
            self._abandon()  # a rare anchor would count as if it came in every sample
            return
        if sum(size for job, size in sample.jobs if not job.done()) > _MAX_WAITING_BYTES:
            self._abandon()  # the worker cannot keep up, so the CPU is better left to the video
            self._due_ms = captures[-1].time_ms + self._patience_ms
            self._patience_ms = min(2 * self._patience_ms, _LONGEST_REST_MS)
            return
        taken = captures[: sample.room]
        sample.room -= len(taken)
        sample.own_bytes += air_cost(sent.record) * len(taken) / len(captures)
        job = worker.submit(sample.measure, taken, sent.pictures, is_last=not sample.room)
        sample.jobs.append((job, 2 * len(taken) * taken[0].picture.nbytes))

    def _abandon(self) -> None:
        if self._sample:
            self._sample.is_abandoned, self._sample = True, None

    def _finish(self, sample: _Sample, time_ms: int) -> None:
        self._sample = None
        if not any(job.exception() for job, _ in sample.jobs):
            self._qp_offset = sample.qp_offset - sample.lead_db / _DB_PER_QP
            if abs(sample.lead_db) <= _BRIDGED_DB:
                plain = sample.plain.air_bytes / sample.length * 2 ** (sample.lead_db / _DB_PER_DOUBLING)
                self._results.append(_Result(time_ms, self._own_bytes(sample), plain))
        self._due_ms = time_ms + _RESTS_MS[len(self._results) == _POOLED[1]]

    def _own_bytes(self, sample: _Sample) -> float:
        """For each frame, with its part of the key frames that are too far apart to fall into samples."""
        usual, interval = sample.own_bytes / sample.length, self._context.orders.settings.key_interval
        if interval <= sample.length:
            return usual
        return usual + (self._anchor_bytes - usual * self._anchor_frames) / interval

    def _tell(self, time_ms: int) -> None:
        figure = _pooled([result for result in self._results if result.time_ms > time_ms - _OLDEST_MS])
        if figure != self._told or (figure.per_mille and time_ms >= self._told_ms + _REPEAT_MS):
            self._told, self._told_ms = figure, time_ms
            self._context.reports.append(figure)


def _pooled(results: Sequence[_Result]) -> Comparison:
    """The ratio of the sums, and the standard error of such a ratio."""
    if (count := len(results)) < _POOLED[0]:
        return Comparison(0, 0)
    own, plain = sum(result.own for result in results), sum(result.plain for result in results)
    scatter = sum((result.plain - result.own * plain / own) ** 2 for result in results)
    error = math.sqrt(scatter * count / (count - 1)) / plain
    return Comparison(round(1000 * plain / own), min(100, round(100 * error)))
