"""Stills mode on a node: when to take a still, and when to send each of its stages."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field

from node_agent.encoders import av1
from node_agent.modes.interface import CoderContext
from node_agent.modes.stills.originals import Originals
from node_agent.modes.stills.partner import Partner
from node_agent.modes.stills.stage_cache import StageCache
from node_agent.modes.stills.turn import Played, Turn, play
from shared_proto.errors import MalformedError, OverhearError
from shared_proto.media.picture import Picture
from shared_proto.modes.stills.air import air_bytes, record_bytes
from shared_proto.modes.stills.command import Expired, Refine
from shared_proto.modes.stills.format import MAX_STAGES, Heading, Region
from shared_proto.modes.stills.schedule import LARGEST_STAGE, SMALLEST_STAGE, Schedule
from shared_proto.wire.messages import Command, Sample
from shared_proto.wire.record import Mode, Record

_GROUP = 16  # stills in a chain, each predicted from the one before. Decoding any one starts at the first
_MAX_REQUESTS = 64
_PAIRING_MS = 300  # after each stage of the first still, from which the base pairs the cameras
_POLL_MS = 25  # while the worker codes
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
    refined: list[Region] = field(default_factory=list)  # in it, or in the stills that it was predicted from


@dataclass
class _Job:
    still: _Still
    stage: int
    request: Refine | None = None
    since_ms: int | None = None  # when it began to wait for the partner


class StillsCoder:
    """While the context's worker codes a stage, the stage cache and the partner are the worker's."""

    def __init__(self, context: CoderContext) -> None:
        self._context, self._stage_cache = context, StageCache(context.listener)
        self._originals = Originals(context.storage, context.storage_bytes)
        self._stills: dict[int, _Still] = {}
        self._slot: tuple[float, int] | None = None
        self._unasked: deque[_Job] = deque()
        self._asked: deque[_Job] = deque(maxlen=_MAX_REQUESTS)  # the base repeats one that falls out
        self._running: tuple[_Job, Future[Played | None]] | None = None
        self._previous: _Still | None = None
        self._partner: Partner | None = None
        self._anchor_from: int | None = None
        self._wake_ms = self._rest_until_ms = self._first_ms = self._useful_from_ms = 0
        # Both on the scale of `context.air_bytes`: once all stages have left, and at the last still's end.
        self._committed = 0
        self._paid = context.air_bytes if context.next_id.sequence else 0
        self._skipped = 0

    def capture(self, picture: Picture, time_ms: int) -> None:
        context, schedule = self._context, self._schedule()
        # Slots count from the site's origin, so all cameras take the same instant, give or take a frame.
        period_ms = self._period_ms(schedule)
        slack_ms = min(500 / float(context.shape.rate), 500.0)
        slot = int((time_ms - context.origin_ms + slack_ms) // period_ms)
        if schedule.interval and self._slot == (period_ms, slot):
            return
        self._slot, length = (period_ms, slot), context.orders.settings.key_interval or _GROUP
        crowded_out = self._originals.add(time_ms, picture)
        if crowded_out is not None and crowded_out >= time_ms - 1000 * schedule.keep:
            self._refuse(crowded_out)  # or the base would go on offering to refine it
        self._stills[time_ms] = still = _Still(time_ms, slot // length, schedule)
        self._unasked += (_Job(still, stage) for stage in range(schedule.unasked))
        self._expire(time_ms)
        self._useful_from_ms = round(min(self._stills) - (length + 1) * period_ms)
        self._wake_ms = 0

    def anchor(self, from_ms: int) -> None:
        self._anchor_from = from_ms if self._anchor_from is None else min(self._anchor_from, from_ms)

    def command(self, payload: bytes) -> None:
        request, shape = Refine.unpack(payload), self._context.shape
        self._expire(self._context.now_ms)
        if (still := self._stills.get(request.time_ms)) is None:
            self._refuse(request.time_ms)
        elif request.region and not request.region.fits((shape.width, shape.height)):
            raise MalformedError("the region to refine is not inside the picture")
        elif request.stage == len(still.stages) and all(job.still is not still for job in self._jobs()):
            self._asked.append(_Job(still, request.stage, request))
            self._wake_ms = 0

    def wake_ms(self) -> int | None:
        is_idle = not (self._running or self._unasked or self._asked)
        return None if is_idle else max(self._wake_ms, self._context.now_ms)

    def produce(self, *, flush: bool) -> Record | None:
        while self._running or self._begin_next(flush):
            assert self._running is not None
            job, outcome = self._running
            if not flush and not outcome.done():
                self._wake_ms = self._context.now_ms + _POLL_MS
                return None
            self._running = None
            if played := outcome.result():
                return self._finish(job, played)
            self._give_up(job)
        return None

    def _jobs(self) -> list[_Job]:
        return [*self._unasked, *self._asked, *(self._running[:1] if self._running else ())]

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

    def _expire(self, now_ms: int) -> None:
        waiting = {job.still.time_ms for job in self._jobs()}
        oldest_ms = now_ms - 1000 * self._schedule().keep
        for time_ms in list(self._stills):
            if time_ms not in self._originals or (time_ms < oldest_ms and time_ms not in waiting):
                self._originals.remove(time_ms)
                still = self._stills.pop(time_ms)
                if not still.stages and not (self._running and self._running[0].still is still):
                    self._skipped += 1
                    self._context.health["skipped_stills"] = self._skipped
        self._unasked = deque(job for job in self._unasked if job.still.time_ms in self._stills)

    def _refuse(self, time_ms: int) -> None:
        self._context.reports.append(Command(Expired(time_ms).pack()))

    def _give_up(self, job: _Job) -> None:
        self._originals.remove(job.still.time_ms)
        if job.request:
            self._refuse(job.still.time_ms)

    def _begin_next(self, flush: bool) -> bool:
        context, shape = self._context, self._context.shape
        self._stage_cache.gather([peer.camera for peer in context.orders.peers], shape.width * shape.height)
        camera = context.references[0] if context.references else None
        if camera != (self._partner.camera if self._partner else None):
            self._partner = Partner(camera, context, self._stage_cache) if camera is not None else None
        waits = []
        for jobs in self._unasked, self._asked:
            while jobs:
                if not flush and (until_ms := self._wait_until(jobs[0])) is not None:
                    waits.append(until_ms)
                    break
                job = jobs.popleft()
                # In a hurry, only base layers: every still is kept, though not at its sharpest.
                if not (flush and job.stage) and self._begin(job):
                    return True
        self._wake_ms = min(waits, default=0)
        return False

    def _wait_until(self, job: _Job) -> int | None:
        context = self._context
        if context.now_ms < self._rest_until_ms:
            return self._rest_until_ms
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
            left = total - (max(context.air_bytes, self._committed) + _CLOSING_BYTES - self._paid)
            size = min(size, max(left, round(size * (1 - _MAX_TRIM))))
        return min(max(size, SMALLEST_STAGE), LARGEST_STAGE)

    def _begin(self, job: _Job) -> bool:
        context, still = self._context, job.still
        if job.stage != len(still.stages) or av1.unavailable():
            return False
        if (original := self._originals.get(still.time_ms)) is None:
            self._give_up(job)
            return False
        self._stage_cache.forget_before(min(self._useful_from_ms, still.time_ms))
        turn = Turn(
            original,
            still.time_ms,
            context.padding,
            job.stage,
            size=record_bytes(self._size(job)) - _RECORD_HEADER,
            region=job.request.region if job.request else None,
            own=still.stages[-1] if job.stage else self._still_before(still),
            partner=self._partner,
            within_ms=self._period_ms(still.schedule) / 2,
            used=still.used,
            whole=[heading for record in still.stages if (heading := Heading.of(record.payload)).whole],
            refined=still.refined,
        )
        if context.worker:
            self._running = job, context.worker.submit(play, turn, self._stage_cache)
        else:
            self._running = job, Future()
            self._running[1].set_result(play(turn, self._stage_cache))
        return True

    def _still_before(self, still: _Still) -> Record | None:
        """Its sharpest stage, unless this still must stand without it."""
        previous = self._previous
        is_anchor = self._anchor_from is not None and still.time_ms >= self._anchor_from
        if previous and previous.group == still.group and not is_anchor:
            return previous.stages[-1]
        self._anchor_from = None if is_anchor else self._anchor_from
        if self._partner:
            self._partner.doubt()
        return None

    def _finish(self, job: _Job, played: Played) -> Record:
        context, still = self._context, job.still
        references = tuple(source.id for source in played.sources)
        record = Record(context.next_id, Mode.STILLS, (still.time_ms,), played.payload, False, references)
        self._stage_cache.add(record, played.picture)
        still.stages.append(record)
        if played.offered:
            self._note_help(job, record, played.offered, played.saved)
        self._committed = max(context.air_bytes, self._committed) + air_bytes(record)
        if job.request:
            self._paid += air_bytes(record)
        elif job.stage == still.schedule.unasked - 1:
            self._paid = self._committed + _CLOSING_BYTES
        if job.request and job.request.region:
            still.refined.append(job.request.region)
        if job.stage == 0:
            if self._previous and self._previous.stages[-1] in played.sources:
                still.refined += self._previous.refined[-MAX_STAGES:]
            self._previous = still
        self._first_ms = self._first_ms or still.time_ms
        is_pairing = still.time_ms == self._first_ms and context.orders.settings.inter_view
        # At least a moment, so that this stage leaves before the next is begun.
        self._rest_until_ms = context.now_ms + (_PAIRING_MS if is_pairing and not context.orders.depth else 1)
        return record

    def _note_help(self, job: _Job, record: Record, offered: Record, saved: int | None) -> None:
        context, still = self._context, job.still
        is_whole = not (job.request and job.request.region)
        # The planner would part a good pair over a base layer, or over a stage that the partner has not sent.
        is_telling = is_whole and Heading.of(offered.payload).stage >= job.stage >= min(
            1, still.schedule.stages - 1
        )
        if context.orders.depth and is_telling and len(still.stages) >= still.schedule.unasked:
            size = len(record.payload)
            context.reports.append(Sample(offered.id.camera, size + (saved or 0), size))
        if saved is None:
            return
        if is_whole:
            still.used = offered
        # Should the partner have died before the base had these, the listener supplies them.
        for other in self._stage_cache.behind(record)[0]:
            if other.id.camera != record.id.camera and context.listener.find(other.id) is None:
                context.listener.add_own(other, context.now)
