"""The base's side of one camera's exchange of parity."""

import math
import statistics
from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import count, groupby, takewhile

from basestation.camera import CameraState
from basestation.ingest.tracker import Arrival
from basestation.modes.distributed.jobs import Finished, Result, Short, Solve
from basestation.modes.distributed.neighbours import helpers
from basestation.modes.distributed.reorder import ReorderBuffer
from basestation.modes.interface import ModeHost
from shared_proto.modes.distributed import METHODS, Method
from shared_proto.modes.wz import exchange
from shared_proto.modes.wz.exchange import Announce, Ask, Done, Item, Pace, Parity, Refuse, between
from shared_proto.modes.wz.ldpca import PLANES
from shared_proto.settings import Value
from shared_proto.wire.record import Record, RecordId

_NEIGHBOURS_S = 0.8  # a frame waits this long for its neighbours' video
_START_S = 2.0  # a frame not begun by then would hardly be finished while its camera still holds it
_GIVE_UP_S = 6.0
_DEADLINE_S = 1.5  # for the live view
_ASK_AGAIN_S = 0.1
_CONFIRM_S = 0.7  # frames are confirmed in bunches, since each time costs a sync and a packet
_MAX_LOAD = 0.8
_MAX_OPEN = 128


@dataclass
class _Frame:
    announce: Announce
    since: float
    method: Method
    neighbours: tuple[int, ...]
    wanted: tuple[int, ...] = ()  # empty until the first job has estimated it
    parity: list[dict[int, bytes]] = field(default_factory=lambda: [{} for _ in range(PLANES)])
    ask_at: float = math.inf  # while parity is outstanding
    seconds: float = 0.0

    def missing(self) -> list[Ask]:
        asks = []
        for plane, wanted in enumerate(self.wanted):
            for is_held, run in groupby(range(wanted), self.parity[plane].__contains__):
                numbers = list(run)
                asks += [] if is_held else [Ask(self.announce.frame, plane, numbers[0], len(numbers))]
        return asks


class WzSupervisor:
    def __init__(self, camera: CameraState, host: ModeHost, reorder: ReorderBuffer | None) -> None:
        self._camera, self._host, self._reorder = camera, host, reorder
        self.findings: dict[str, Value] = {}  # shown with its health
        self._open: dict[RecordId, _Frame] = {}
        self._running: RecordId | None = None
        self._unconfirmed: set[RecordId] = set()
        self.confirm_at = math.inf
        self._costs: deque[float] = deque(maxlen=5)
        self._pace_ms = 0
        self._recent: deque[bool] = deque(maxlen=100)  # whether each frame was solved from parity
        self.counts: Counter[str] = Counter()

    def receive(self, payload: bytes, now: float) -> None:
        """Raises MalformedError."""
        for item in exchange.unpack(payload):
            if isinstance(item, Announce):
                self._announced(item, now)
            elif isinstance(item, Parity) and (frame := self._open.get(self._id_of(item.frame))):
                self._take_parity(frame, item, now)

    def stored(self, record: Record, live: bool, now: float) -> None:
        self._open.pop(record.id, None)
        self.counts["solved" if record.references else "intra"] += 1
        self._recent.append(bool(record.references))
        self.findings = {"parity_frames_percent": round(100 * statistics.fmean(self._recent))}
        if record.references:
            self._confirm_soon(record.id, now)
        elif self._reorder and live:
            self._reorder.preview(record, now)
        elif self._reorder:
            self._reorder.fill(record, None, now)

    def take_unconfirmed(self) -> set[RecordId]:
        records, self._unconfirmed, self.confirm_at = self._unconfirmed, set(), math.inf
        return records

    def confirm(self, records: set[RecordId]) -> None:
        self._say(
            [Done(record.sequence) for record in sorted(records) if record == self._id_of(record.sequence)]
        )

    def tend(self, now: float) -> None:
        for record, frame in list(self._open.items()):
            limit_s = _GIVE_UP_S if frame.wanted or record == self._running else _START_S
            if now >= frame.since + limit_s or record != self._id_of(record.sequence):
                self._refuse(record)
            elif now >= frame.ask_at:
                self._ask(frame, now)

    def next_time(self) -> float:
        return min([self.confirm_at, *(frame.ask_at for frame in self._open.values())])

    def ready_at(self, now: float) -> float:
        """When its next job became ready, or will at the latest."""
        return min(map(self._ready_at, self._open), default=math.inf)

    def take(self, now: float) -> Solve:
        self._running = record = next(each for each in self._open if self._ready_at(each) <= now)
        frame = self._open[record]
        parity = tuple(
            b"".join(held[number] for number in takewhile(held.__contains__, count()))
            for held in frame.parity
        )
        return Solve(record, frame.announce, frame.method, frame.neighbours, parity)

    def finished(self, result: Result, seconds: float, sharers: int, now: float) -> None:
        """`sharers` is how many cameras its worker serves."""
        record, self._running = self._running, None
        if record is None or (frame := self._open.get(record)) is None:
            return
        frame.seconds += seconds
        if isinstance(result, Short):
            frame.wanted = result.wanted
            self.counts["requests"] += 1
            self._ask(frame, now)
        elif isinstance(result, Finished):
            del self._open[record]
            self._costs.append(frame.seconds)
            pace_s = statistics.median_low(self._costs) * sharers / _MAX_LOAD
            self._pace_ms = min(round(1000 * pace_s), exchange.MAX_PACE_MS)
            self._host.store(Arrival(result.record, False, record.camera, now))
            if self._reorder:
                self._reorder.fill(result.record, result.picture, now)
        else:
            self._refuse(record)

    def _id_of(self, frame: int) -> RecordId:
        session = self._camera.link.session
        return between(RecordId(self._camera.id, session.stream if session else 0, frame))

    def _announced(self, announce: Announce, now: float) -> None:
        record, camera = self._id_of(announce.frame), self._camera
        if self._host.is_stored(record):
            self._confirm_soon(record, now)
        elif record not in self._open and len(self._open) < _MAX_OPEN:
            method = METHODS[METHODS.index(camera.settings.values().get("side_info", "fused"))]
            cameras, planner = self._host.cameras.values(), self._host.planner
            neighbours = () if method == "mcti" else helpers(camera, cameras, planner)
            self._open[record] = _Frame(announce, now, method, neighbours)
            if self._reorder:
                self._reorder.reserve(camera.id, announce.time_ms, now + _DEADLINE_S)

    def _take_parity(self, frame: _Frame, parity: Parity, now: float) -> None:
        if frame.ask_at == math.inf or parity.first + parity.increments > frame.wanted[parity.plane]:
            return
        size = len(parity.data) // parity.increments
        for number in range(parity.increments):
            frame.parity[parity.plane][parity.first + number] = parity.data[number * size :][:size]
        self.counts["parity_bytes"] += len(parity.data)
        frame.ask_at = now + self._patience_s() if frame.missing() else math.inf

    def _ready_at(self, record: RecordId) -> float:
        frame, before = self._open[record], between(record)
        if frame.ask_at < math.inf or not all(map(self._host.is_stored, (before, before.step(1)))):
            return math.inf
        # Their pictures must reach to the intra picture after this frame.
        after_ms = frame.announce.time_ms + (500 / self._camera.fps if self._camera.fps else 0)
        others = filter(None, map(self._host.cameras.get, frame.neighbours))
        is_late = not frame.wanted and any((other.stored.last_frame_ms or 0) < after_ms for other in others)
        return frame.since + (_NEIGHBOURS_S if is_late else 0)

    def _ask(self, frame: _Frame, now: float) -> None:
        asks = frame.missing()
        frame.ask_at = now + 2 * self._patience_s() if asks else math.inf
        self._say([*asks, Pace(self._pace_ms)])

    def _patience_s(self) -> float:
        return _ASK_AGAIN_S + self._camera.intake.collector.patience

    def _refuse(self, record: RecordId) -> None:
        del self._open[record]
        self.counts["refused"] += 1
        if record == self._id_of(record.sequence):
            self._say([Refuse(record.sequence)])

    def _confirm_soon(self, record: RecordId, now: float) -> None:
        self._unconfirmed.add(record)
        self.confirm_at = min(self.confirm_at, now + _CONFIRM_S)

    def _say(self, items: list[Item]) -> None:
        for payload in exchange.pack(items):
            self._host.send(self._camera.id, payload)
