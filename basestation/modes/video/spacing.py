"""Decides in which periods checkpoints are stored.

A checkpoint is a lossless picture, and may weigh as much as half a minute of video.
The cameras of a site share one allowance and take their checkpoints together, since a seek must decode
a camera's references for as far back as it decodes the camera itself.
"""

from collections import OrderedDict
from dataclasses import dataclass, field

from shared_proto.modes.video.batch import CHECKPOINT_MS, period_start
from shared_proto.modes.video.skimming import skim_work
from shared_proto.wire.record import Record

LONGEST_MS = 300_000
_BYTES_PER_VIDEO_BYTE = 0.18  # with the index, that is under a fifth of the disk
_LEAST_BYTES_PER_MS = 0.5  # for each camera: 43 MB a day
_BYTES_PER_PIXEL = 0.6  # until a camera's first checkpoint has been seen
# Pictures that a seek may have to decode, whatever the checkpoints then cost. Live video is what people
# go back to, and gets one every period at 15 fps.
_MOST_WORK = 290
_HELD_SPAN_MS, _HELD_WEIGHT = 300, 0.25
_KEPT_PERIODS = 8


@dataclass
class _Chain:
    size: float  # of a checkpoint
    period_ms: int  # of its latest record
    time_ms: int
    work: float = 0  # since its last checkpoint
    work_in_period: float = 0
    is_owed: bool = False  # a checkpoint in this period
    is_dense: bool = False  # it needed a checkpoint of its own at the start of this period
    references: set[int] = field(default_factory=set)  # since its last checkpoint

    def begin(self) -> None:
        """A seek can start here."""
        self.work, self.references, self.is_owed = 0, set(), False


class Spacing:
    def __init__(self) -> None:
        self._chains: dict[int, _Chain] = {}
        self._credit = 0.0
        self._rounds: OrderedDict[int, bool] = OrderedDict()  # by period: whether all cameras take one
        self._last_round_ms: int | None = None

    def could_have(self, record: Record) -> bool:
        chain = self._chains.get(record.id.camera)
        return chain is not None and chain.period_ms != period_start(record.times_ms[0])

    def is_due(self, record: Record) -> bool:
        chain, period_ms = self._chains.get(record.id.camera), period_start(record.times_ms[0])
        if chain is None:
            return False
        if chain.period_ms != period_ms:
            references = (self._chains[camera] for camera in chain.references if camera in self._chains)
            drags = any(other.is_dense for other in references)
            chain.is_dense = drags or chain.work + chain.work_in_period > _MOST_WORK
            chain.period_ms, chain.work_in_period = period_ms, 0
            chain.is_owed = self._is_round(period_ms) or chain.is_dense
        return chain.is_owed and record.follows

    def stored(self, record: Record, size: int) -> None:
        chain = self._chains[record.id.camera]
        chain.size, self._credit = size, max(0.0, self._credit - size)
        if size:
            chain.begin()

    def decoded(self, record: Record, pixels: int) -> None:
        first_ms, last_ms = record.times_ms[0], record.times_ms[-1]
        fresh = _Chain(_BYTES_PER_PIXEL * pixels, period_start(first_ms), first_ms)
        chain = self._chains.setdefault(record.id.camera, fresh)
        if not record.follows:
            chain.begin()
        work = skim_work(record) * (_HELD_WEIGHT if last_ms - first_ms >= _HELD_SPAN_MS else 1)
        chain.work, chain.work_in_period = chain.work + work, chain.work_in_period + work
        chain.references.update(other.camera for other in record.references)
        passed_ms, chain.time_ms = min(max(0, last_ms - chain.time_ms), CHECKPOINT_MS), last_ms
        self._credit += max(_BYTES_PER_VIDEO_BYTE * len(record.payload), _LEAST_BYTES_PER_MS * passed_ms)

    def _is_round(self, period_ms: int) -> bool:
        if period_ms not in self._rounds:
            running = (c for c in self._chains.values() if abs(period_ms - c.period_ms) <= CHECKPOINT_MS)
            cost = sum(chain.size for chain in running)
            if self._last_round_ms is None:
                self._last_round_ms = period_ms - CHECKPOINT_MS
            is_round = self._credit >= cost or abs(period_ms - self._last_round_ms) >= LONGEST_MS
            self._rounds[period_ms] = is_round
            if is_round:
                self._last_round_ms, self._credit = period_ms, min(self._credit, 2 * cost)
            if len(self._rounds) > _KEPT_PERIODS:
                self._rounds.popitem(last=False)
        return self._rounds[period_ms]
