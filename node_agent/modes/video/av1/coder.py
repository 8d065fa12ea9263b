"""AV1 video on a node: when a run of the encoder begins and ends, and its records."""

from collections import deque

from node_agent.encoders import svt
from node_agent.modes.interface import CoderContext
from node_agent.modes.video.av1.chain import Chain
from node_agent.modes.video.av1.denoise import is_still
from node_agent.modes.video.av1.effort import Av1Effort
from node_agent.modes.video.av1.rate import Av1Rate
from node_agent.modes.video.av1.run import Av1Frame
from node_agent.modes.video.av1.structure import structure_within
from node_agent.modes.video.batcher import Grid, TimedPicture
from node_agent.modes.video.gear import LIVE_MS, hold_ms
from node_agent.modes.video.measuring.comparer import Comparer
from node_agent.modes.video.reference.restorer import Restorer
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture
from shared_proto.wire.messages import Quality
from shared_proto.wire.record import MAX_FRAMES, Record
from shared_proto.wire.shards import air_cost

_POLL_MS = 15
_SLACK_MS = 300  # beyond the hold, before a run is ended for the sake of its oldest frame
_BEHIND_MS = 2000  # of frames that the worker has yet to take
_MOVING_SHARE = 0.5
_QUALITY_MS = 10_000
_RESTART_QPS, _RESTART_MS = 3, 10_000  # for a library that needs a key frame to change its quality


def can_steer() -> bool:
    """Whether a running encoder can change its quality."""
    return svt.version() >= (4, 0)


class Av1Coder:
    """It keeps each picture until its record is made, so any run can be dropped and nothing is lost."""

    def __init__(self, context: CoderContext, effort: Av1Effort) -> None:
        self._context, self._effort = context, effort
        self._waiting: deque[TimedPicture] = deque()  # not yet given to a run
        self._chains: deque[Chain] = deque()  # the last may be open, and the others are being finished
        self._anchor_from: int | None = None
        self._times: deque[int] = deque(maxlen=32)
        self._pair: deque[Picture] = deque(maxlen=2)  # the latest
        self._fed_ms = 0
        self._rate, self._restorer, self._comparer = Av1Rate(), Restorer(), Comparer(context)
        self._reported = 0, 0
        self.latest: Decoded | None = None  # the camera's own reconstruction

    @property
    def is_over_share(self) -> bool:
        return self._rate.is_beaten

    def capture(self, picture: Picture, time_ms: int) -> None:
        self._waiting.append(TimedPicture(picture, time_ms))
        self._times.append(time_ms)
        self._pair.append(picture)

    def anchor(self, from_ms: int) -> None:
        self._anchor_from = from_ms if self._anchor_from is None else min(self._anchor_from, from_ms)

    def command(self, payload: bytes) -> None:
        """Video takes all that it needs from its orders."""

    def wake_ms(self) -> int | None:
        if any(chain.is_busy for chain in self._chains):
            return self._context.now_ms + _POLL_MS
        if self._waiting:
            return self._start_ms()
        return self._deadline_ms(self._chains[0]) if self._chains and self._chains[0].unsent else None

    def produce(self, *, flush: bool) -> Record | None:
        """Raises OverhearError if the encoder fails. `abandon` then gives all that is not in a record."""
        if self._chains and self._must_drop(self._chains[0]):
            self._waiting = deque(self.abandon())
        while self._waiting and (flush or self._context.now_ms >= self._start_ms()):
            self._feed(self._waiting[0])
            self._waiting.popleft()
        while self._chains:
            chain = self._chains[0]
            if frames := self._ready(chain, flush):
                return self._record(chain, frames)
            if chain.unsent or not chain.is_ended:
                break
            self._chains.popleft()
        return None

    def abandon(self) -> list[TimedPicture]:
        """Drops the work in hand without waiting for it, and gives the pictures that are in no record."""
        unsent = [captured for chain in self._chains for captured in chain.unsent] + list(self._waiting)
        for chain in self._chains:
            chain.drop()
        self._chains.clear()
        self._waiting.clear()
        return unsent

    def _start_ms(self) -> int:
        """Held video's first frame waits a little for the second, which shows how much moves."""
        is_alone = len(self._pair) < 2 and hold_ms(self._context) > LIVE_MS
        return self._waiting[0].time_ms + LIVE_MS if is_alone else self._context.now_ms

    def _must_drop(self, chain: Chain) -> bool:
        if chain.unsent and chain.has_records and self._is_anchor_due(chain.unsent[0]):
            return True
        if chain.is_too_slow:
            return True
        return bool(chain.unsent) and chain.hold_ms > hold_ms(self._context)

    def _is_anchor_due(self, first: TimedPicture) -> bool:
        return self._anchor_from is not None and first.time_ms >= self._anchor_from

    def _feed(self, captured: TimedPicture) -> None:
        context, qp = self._context, self._rate.qp(self._context.orders)
        chain = self._chains[-1] if self._chains and not self._chains[-1].is_ended else None
        if chain and self._must_end(chain, captured, qp):
            chain.end()
            chain = None
        if chain is None:
            hold = hold_ms(context)
            frames = hold / self._frame_ms() + 0.01 if hold > LIVE_MS else 0
            moving = not is_still(self._pair[0], self._pair[-1], _MOVING_SHARE)
            structure = structure_within(frames, moving=moving)
            chain = Chain(context, structure, self._effort, qp, hold, captured.time_ms)
            self._chains.append(chain)
        chain.feed(captured, qp if can_steer() else chain.first_qp)
        self._fed_ms = context.now_ms

    def _must_end(self, chain: Chain, upcoming: TimedPicture, qp: int) -> bool:
        context, grid = self._context, self._grid()
        if chain.hold_ms != hold_ms(context):
            return True
        if grid.key_number(upcoming.time_ms) != grid.key_number(chain.first_ms):
            return True
        if chain.has_records and chain.last_ms < (self._anchor_from or 0) <= upcoming.time_ms:
            return True
        if not can_steer() and qp != chain.first_qp:
            is_worth_it = abs(qp - chain.first_qp) >= _RESTART_QPS
            if not context.orders.share or (is_worth_it and upcoming.time_ms >= chain.first_ms + _RESTART_MS):
                return True
        return chain.needs_key(upcoming.time_ms)

    def _ready(self, chain: Chain, flush: bool) -> list[Av1Frame]:
        """The frames of the chain's next record, if it is complete."""
        now_ms = self._context.now_ms
        self._collect(chain, wait=False)
        if chain.structure.levels and not chain.coded and not chain.is_busy:
            # The frames that would push this group out have not come in time.
            is_slow = chain.unsent and chain.last_ms > chain.unsent[0].time_ms + chain.hold_ms + _SLACK_MS
            if is_slow or (chain.unsent and now_ms >= self._deadline_ms(chain)):
                chain.end()
        if flush:
            chain.end()
        self._collect(chain, wait=flush)
        if chain.structure.levels or not chain.coded:
            return chain.coded[: chain.structure.length + 1 + chain.structure.lookahead * chain.is_ended]
        grid = self._grid()
        last = grid.last_slot(chain.coded[0].captured.time_ms)
        frames = [frame for frame in chain.coded if grid.slot(frame.captured.time_ms) <= last][:MAX_FRAMES]
        is_whole = grid.slot(chain.coded[-1].captured.time_ms) >= last or len(frames) == MAX_FRAMES
        is_over = not chain.is_busy and (chain.is_ended or now_ms >= self._deadline_ms(chain))
        return frames if is_whole or is_over else []

    def _collect(self, chain: Chain, *, wait: bool) -> None:
        busy_s, count = chain.collect(wait=wait)
        frame_ms = self._frame_ms()
        behind = chain.backlog * frame_ms > _BEHIND_MS + chain.structure.delay * frame_ms
        if count or behind:
            chain.is_too_slow |= self._effort.observe(chain.preset, busy_s, count * frame_ms, behind=behind)

    def _deadline_ms(self, chain: Chain) -> int:
        first_ms = chain.unsent[0].time_ms
        if chain.structure.levels:
            return max(first_ms + chain.hold_ms, self._fed_ms) + _SLACK_MS
        grid = self._grid()
        return grid.time_of(grid.last_slot(first_ms) + 0.5) + 100

    def _frame_ms(self) -> float:
        """A camera may run below its nominal rate, as in the dark."""
        nominal, times = float(1000 / self._context.shape.rate), self._times
        measured = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 0
        return measured if measured > 1.1 * nominal else nominal

    def _grid(self) -> Grid:
        context = self._context
        return Grid(context)

    def _record(self, chain: Chain, frames: list[Av1Frame]) -> Record:
        context, first, middle = self._context, frames[0], frames[(len(frames) - 1) // 2]
        time_ms, is_anchor = middle.captured.time_ms, not chain.has_records
        if is_anchor and (self._anchor_from or 0) <= max(chain.last_ms, context.now_ms):
            self._anchor_from = None  # whoever asked before it is sent will hear it
        if self._restorer.is_due(time_ms):
            self._restorer.learn(middle.captured.picture, middle.decoded.picture, middle.qp, time_ms)
        self.latest = chain.pack(context.next_id, len(frames), self._restorer.current)
        record = self.latest.record
        if len(frames) > is_anchor:
            cost, seconds = air_cost(record) - is_anchor * first.size, len(frames) * self._frame_ms() / 1000
            self._rate.observe(context.orders, context.air_bytes, frames, cost, seconds)
        self._comparer.add([frame.captured for frame in frames], self.latest, middle.qp)
        if middle.qp != self._reported[0] or time_ms > self._reported[1] + _QUALITY_MS:
            context.reports.append(Quality(middle.qp))
            self._reported = middle.qp, time_ms
        return record
