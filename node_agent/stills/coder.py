"""Stills mode on a node: when to take a still, and when to send each of its stages."""

from collections import deque
from dataclasses import dataclass, field

from node_agent.coder import Context
from node_agent.stills import av1
from node_agent.stills.album import Album
from node_agent.stills.originals import Originals
from node_agent.stills.partner import Partner
from node_agent.stills.registration import shift
from node_agent.stills.stage import Offer, code_stage
from shared_proto.errors import MalformedError, OverhearError
from shared_proto.messages import Command, Sample
from shared_proto.picture import Picture
from shared_proto.record import Mode, Record
from shared_proto.stills.air import air_bytes, record_bytes
from shared_proto.stills.command import Expired, Refine
from shared_proto.stills.format import Region
from shared_proto.stills.schedule import LARGEST_STAGE, SMALLEST_STAGE, Schedule

_GROUP = 16  # stills in a chain, each predicted from the one before. Decoding any one starts at the first
_MAX_REQUESTS = 64
_PAIRING_MS = 300  # after each stage of the first still, from which the base pairs the cameras
_LEAVING_MS = 300
_RECORD_HEADER = 8
_CLOSING_BYTES = 110  # the base's confirmation of the last stage, which comes too late to be measured
_MAX_TRIM = 0.4


@dataclass
class _Still:
    time_ms: int
    group: int
    schedule: Schedule
    stages: list[Record] = field(default_factory=list)
    used: Record | None = None  # the partner's latest stage that went into it


@dataclass
class _Job:
    still: _Still
    stage: int
    request: Refine | None = None
    since_ms: int | None = None  # when it began to wait for the partner


class StillsCoder:
    def __init__(self, context: Context) -> None:
        self._context, self._album = context, Album(context.listener)
        self._originals = Originals(context.shelf, context.shelf_bytes)
        self._stills: dict[int, _Still] = {}
        self._slot: tuple[float, int] | None = None
        self._unasked: deque[_Job] = deque()
        self._asked: deque[_Job] = deque(maxlen=_MAX_REQUESTS)  # the base repeats one that falls out
        self._previous: _Still | None = None
        self._partner: Partner | None = None
        self._anchor_from: int | None = None
        self._wake_ms = self._paired_ms = self._first_ms = 0
        self._sent_at_bytes, self._left_ms = 0, 0
        self._paid_bytes = context.air_bytes if context.next_id.sequence else 0
        self._skipped = 0

    def capture(self, picture: Picture, time_ms: int) -> None:
        context = self._context
        schedule = self._schedule()
        # Slots count from the site's origin, so all cameras take the same instant, give or take a frame.
        period_ms = self._period_ms(schedule)
        slot = int((time_ms - context.origin_ms + 500 / context.shape.rate) // period_ms)
        if schedule.interval and self._slot == (period_ms, slot):
            return
        self._slot, length = (period_ms, slot), context.orders.settings.key_interval or _GROUP
        self._originals.add(time_ms, picture)
        self._stills[time_ms] = still = _Still(time_ms, slot // length, schedule)
        self._unasked += (_Job(still, stage) for stage in range(schedule.unasked))
        self._expire(time_ms)
        self._album.forget_before(round(min(self._stills) - (length + 1) * period_ms))
        self._wake_ms = 0

    def anchor(self, from_ms: int) -> None:
        self._anchor_from = from_ms if self._anchor_from is None else min(self._anchor_from, from_ms)

    def command(self, payload: bytes) -> None:
        request, shape = Refine.unpack(payload), self._context.shape
        if request.region and not request.region.fits((shape.width, shape.height)):
            raise MalformedError("the region to refine is not inside the picture")
        self._expire(self._context.now_ms)
        if (still := self._stills.get(request.time_ms)) is None:
            self._context.reports.append(Command(Expired(request.time_ms).pack()))
        elif request.stage == len(still.stages) >= still.schedule.unasked and not any(
            job.still is still for job in self._asked
        ):
            self._asked.append(_Job(still, request.stage, request))
            self._wake_ms = 0

    def wake_ms(self) -> int | None:
        if not self._unasked and not self._asked:
            return None
        is_leaving = self._context.air_bytes < self._sent_at_bytes
        return max(self._wake_ms, self._left_ms * is_leaving, self._context.now_ms)

    def produce(self, *, flush: bool) -> Record | None:
        context, shape = self._context, self._context.shape
        self._album.gather(
            [peer.camera for peer in context.orders.peers], shape.width * shape.height * 3 // 2
        )
        if not flush and self._is_leaving():
            return None
        camera = context.references[0] if context.references else None
        if camera != (self._partner.camera if self._partner else None):
            self._partner = Partner(camera, context, self._album) if camera is not None else None
        waits = []
        for jobs in self._unasked, self._asked:
            while jobs:
                if not flush and (until_ms := self._wait_until(jobs[0])) is not None:
                    waits.append(until_ms)
                    break
                job = jobs.popleft()
                # In a hurry, only base layers: every still is kept, though not at its sharpest.
                if not (flush and job.stage) and (record := self._code(job)) is not None:
                    self._sent_at_bytes, self._left_ms = context.air_bytes + len(record.payload), 0
                    self._wake_ms = context.now_ms + 1
                    return record
        self._wake_ms = min(waits, default=0)
        return None

    def _schedule(self) -> Schedule:
        """Options that this version cannot follow must not stop the camera."""
        context, fault = self._context, av1.unavailable()
        try:
            schedule = Schedule.of(context.orders.settings.options)
        except OverhearError as error:
            schedule, fault = Schedule(), str(error)
        if fault or "stills" in context.health:
            context.health["stills"] = fault
        return schedule

    def _period_ms(self, schedule: Schedule) -> float:
        return max(1000 * schedule.interval, float(1000 / self._context.shape.rate))

    def _is_leaving(self) -> bool:
        """Coding holds up the radio, so the last stage gets time to leave, counted from when it was done."""
        now_ms = self._context.now_ms
        if self._context.air_bytes >= self._sent_at_bytes:
            return False
        if not self._left_ms and now_ms >= self._wake_ms:
            self._left_ms = now_ms + _LEAVING_MS
        return not self._left_ms or now_ms < self._left_ms

    def _expire(self, now_ms: int) -> None:
        waiting = {job.still.time_ms for job in self._unasked}
        keep_ms = 1000 * self._schedule().keep
        for time_ms in list(self._stills):
            if time_ms not in self._originals or (time_ms < now_ms - keep_ms and time_ms not in waiting):
                self._originals.remove(time_ms)
                if not self._stills.pop(time_ms).stages:
                    self._skipped += 1
                    self._context.health["skipped_stills"] = self._skipped
        self._unasked = deque(job for job in self._unasked if job.still.time_ms in self._stills)

    def _wait_until(self, job: _Job) -> int | None:
        context = self._context
        if context.now_ms < self._paired_ms:
            return self._paired_ms
        if self._partner is None:
            return None
        job.since_ms = job.since_ms or context.now_ms
        # The first camera of a pair builds on the other's stage before, and the other on its stage just sent.
        stages = job.request.after if job.request else job.stage + (context.orders.depth > 0)
        within_ms = self._period_ms(job.still.schedule) / 2
        return self._partner.wait_until(job.still.time_ms, within_ms, stages, self._size(job), job.since_ms)

    def _size(self, job: _Job) -> int:
        """In bytes on air."""
        if job.request:
            return max(job.request.size, SMALLEST_STAGE)
        context, still = self._context, job.still
        total = still.schedule.total(context.shape.width * context.shape.height, job.stage)
        size = total - sum(map(air_bytes, still.stages))
        if job.stage == still.schedule.stages - 1:
            # It also pays for joining, orders, confirmations and repairs, so all traffic keeps to the rate.
            left = total - (context.air_bytes + _CLOSING_BYTES - self._paid_bytes)
            size = min(size, max(left, round(size * (1 - _MAX_TRIM))))
        return min(max(size, SMALLEST_STAGE), LARGEST_STAGE)

    def _code(self, job: _Job) -> Record | None:
        context, still = self._context, job.still
        if job.stage != len(still.stages) or av1.unavailable():
            return None
        original = self._originals.get(still.time_ms)
        earlier = self._album.picture(still.stages[-1]) if still.stages else None
        if original is None or (still.stages and earlier is None):
            self._originals.remove(still.time_ms)
            context.reports += [Command(Expired(still.time_ms).pack())] * bool(job.request)
            return None
        offers = [] if job.stage else self._from_previous(still)
        within_ms = self._period_ms(still.schedule) / 2
        helped = (
            self._partner.offer(original, still.time_ms, within_ms, still.used) if self._partner else None
        )
        offers += [helped] if helped else []
        size, region = self._size(job), job.request.region if job.request else None
        coded = code_stage(
            original,
            job.stage,
            earlier,
            [offer for offer, _ in offers],
            record_bytes(size) - _RECORD_HEADER,
            region,
            context.padding,
        )
        sources = still.stages[-1:] + [source for index in coded.savings for source in offers[index][1]]
        references = tuple(source.id for source in sources)
        record = Record(context.next_id, Mode.STILLS, (still.time_ms,), coded.payload, False, references)
        self._album.add(record, coded.picture)
        still.stages.append(record)
        if helped:
            self._note_help(still, record, helped[1][0], coded.savings.get(len(offers) - 1), region)
        if not job.request and job.stage == still.schedule.unasked - 1:
            self._paid_bytes = context.air_bytes + air_bytes(record) + _CLOSING_BYTES
        self._first_ms = self._first_ms or still.time_ms
        if (
            still.time_ms == self._first_ms
            and context.orders.settings.inter_view
            and not context.orders.depth
        ):
            self._paired_ms = context.now_ms + _PAIRING_MS
        if job.stage == 0:
            self._previous = still
        return record

    def _from_previous(self, still: _Still) -> list[tuple[Offer, list[Record]]]:
        previous = self._previous
        is_anchor = self._anchor_from is not None and still.time_ms >= self._anchor_from
        if is_anchor or previous is None or previous.group != still.group:
            self._anchor_from = None if is_anchor else self._anchor_from
            if self._partner:
                self._partner.doubt()
            return []
        picture = self._album.picture(previous.stages[-1])
        return [] if picture is None else [(Offer([picture], shift(0, 0)), previous.stages[-1:])]

    def _note_help(
        self, still: _Still, record: Record, source: Record, saved: int | None, region: Region | None
    ) -> None:
        context = self._context
        if context.orders.depth and len(still.stages) >= still.schedule.unasked:
            size = len(record.payload)
            context.reports.append(Sample(source.id.camera, size + (saved or 0), size))
        if saved is None:
            return
        still.used = still.used if region else source
        # Should the partner have died before the base had these, the listener supplies them.
        for other in self._album.behind(record)[0]:
            if other.id.camera != record.id.camera and context.listener.find(other.id) is None:
                context.listener.add_own(other, context.now)
