"""Video mode on a node: when a batch is coded, how long it waits for a neighbour, and its record."""

from node_agent.encoders.h264 import X264
from node_agent.modes.interface import CoderContext
from node_agent.modes.video.batcher import Batcher, Grid, TimedPicture, is_steered
from node_agent.modes.video.decisions.batch_planner import BatchPlan, BatchPlanner, Reach
from node_agent.modes.video.decisions.rate import RateControl, on_air
from node_agent.modes.video.measuring.comparer import Comparer
from node_agent.modes.video.measuring.saving import SavingMeter
from node_agent.modes.video.packer import Packer
from node_agent.modes.video.reference.restorer import Restorer
from node_agent.modes.video.segments import EncoderChoice, Position
from node_agent.modes.video.track import CodedSegment
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture
from shared_proto.modes.video.batch import CHECKPOINT_MS, period_start
from shared_proto.wire.messages import Quality
from shared_proto.wire.record import Record

_TURN_MS = 130  # allowed to each camera ahead in the order
_ANCHOR_TURNS = 3  # an anchor has the most to gain, and the cameras ahead are slowest on theirs
_HELD_TURN_MS = 700
_WATCHED_TURN_MS, _WATCHED_WAIT_MS = 60, 180
_STALE_MS = 550  # for a viewer. It is longer than a new camera waits for its place in the plan
_MAX_LAG = 7
_MAX_WAITING_BYTES = 64 << 20


class VideoCoder:
    """`reach` pins which frames are offered a neighbour, for benchmarks."""

    def __init__(
        self,
        context: CoderContext,
        encoders: EncoderChoice = lambda primed, references: X264(),
        reach: Reach = "auto",
    ) -> None:
        self._context, self._batch_planner = context, BatchPlanner(context, encoders, reach)
        self._batcher, self._rate = Batcher(), RateControl()
        self._grid_for: object = None
        self._current_grid = Grid(context)
        self._at = Position()
        self._previous: TimedPicture | None = None
        self._period_ms: int | None = None  # in which the last batch began
        self._prepared: tuple[int, int] | None = None  # a waiting batch's first time, and its QP
        self._planned: tuple[object, BatchPlan] | None = None
        self._anchor_from: int | None = 0
        self._wake_ms: int | None = None
        self._restorer, self._packer = Restorer(), Packer()
        self._preset, self._reported_qp = "", (0, 0)
        self._gauge: SavingMeter | None = None
        self._comparer = Comparer(context)
        self._lagging_anchor = False
        self.latest: Decoded | None = None  # the camera's own reconstruction

    def capture(self, picture: Picture, time_ms: int) -> None:
        self._batcher.waiting.append(TimedPicture(picture, time_ms))

    def anchor(self, from_ms: int) -> None:
        self._anchor_from = from_ms if self._anchor_from is None else min(self._anchor_from, from_ms)

    def command(self, payload: bytes) -> None:
        """Video takes all that it needs from its orders."""

    def wake_ms(self) -> int | None:
        if self._batcher.waiting:
            return self._wake_ms or self._batcher.due_ms(self._grid())
        lags = self._at.track and self._at.track.lags
        return self._previous.time_ms + 1000 if lags and self._previous else None

    def produce(self, *, flush: bool) -> Record | None:
        context, grid, now_ms = self._context, self._grid(), self._context.now_ms
        self._wake_ms = None
        while True:
            stale = self._batcher.stale(grid, now_ms - _STALE_MS) if context.orders.watched else []
            if not (captures := stale or self._batcher.first(grid, now_ms, flush=flush)):
                break
            qp, anchor = self._prepare(captures), self._is_anchor(captures[0], grid)
            plan = self._plan(captures, grid, anchor=anchor, hurry=bool(stale))
            arrived = self._await_views(captures, anchor, grid, flush) if plan.needs_views else True
            if arrived is None:
                return None
            plan = plan if arrived else plan.alone()
            if (following := self._await_following(captures, plan, grid, flush)) is None:
                return None
            restart = anchor or self._must_restart(captures[0], plan)
            track = self._at.track
            if track and track.lags:
                qps = self._batch_planner.flat_qps(captures[0], self._at.frames, qp, grid)[: len(captures)]
                is_flat = plan.lag is None and not plan.needs_views
                if restart or not is_flat or track.upcoming_qps(len(captures)) != qps:
                    return self._drain()
            take, qp, saved = self._code(captures, following, plan, qp, grid, anchor=anchor, restart=restart)
            self._report(qp, on_air(take.size), saved, captures[0].time_ms, anchor=anchor, late=not arrived)
            self._lagging_anchor |= anchor
            if take.coded:
                return self._record(take)
        if self._at.track and self._at.track.lags and (flush or now_ms >= (self.wake_ms() or 0)):
            return None if self._batcher.waiting else self._drain()
        return None

    def _grid(self) -> Grid:
        context, orders = self._context, self._context.orders
        basis = context.origin_ms, orders.settings, orders.watched, is_steered(context)
        if self._grid_for != basis:
            self._grid_for = basis
            self._current_grid = Grid(context)
        return self._current_grid

    def _plan(self, captures: list[TimedPicture], grid: Grid, *, anchor: bool, hurry: bool) -> BatchPlan:
        """A batch that waits for its neighbour comes by here for every packet overheard."""
        context = self._context
        basis = (
            captures[0].time_ms,
            len(captures),
            anchor,
            hurry,
            grid,
            context.references,
            context.shed_level,
        )
        if self._planned is None or self._planned[0] != basis:
            self._planned = basis, self._batch_planner.plan(captures, grid, anchor=anchor, hurry=hurry)
        return self._planned[1]

    def _await_following(
        self, captures: list[TimedPicture], plan: BatchPlan, grid: Grid, flush: bool
    ) -> list[TimedPicture] | None:
        """The frames that push this batch's B frames out of the encoder; None to go on waiting for them."""
        lag = plan.lag or 0
        following = self._batcher.after(len(captures), lag)
        if len(following) == lag or flush or not grid.may_lag or plan.segments[-1].needs_views:
            return following
        if grid.slots_to_key(captures[-1].time_ms) == 1:
            return following
        self._wake_ms = self._batcher.given_up_ms(grid, grid.slot(captures[-1].time_ms) + lag)
        return following if self._context.now_ms >= self._wake_ms else None

    def _prepare(self, captures: list[TimedPicture]) -> int:
        """Once for each batch, however long it then waits."""
        if self._prepared is None or self._prepared[0] != captures[0].time_ms:
            context = self._context
            qp = self._rate.next_qp(context.orders, context.air_bytes, captures[0].time_ms)
            if (before := captures[-2] if len(captures) > 1 else self._previous) is not None:
                self._batch_planner.observe(before, captures[-1], qp)
            self._prepared = captures[0].time_ms, qp
        return self._prepared[1]

    def _is_anchor(self, first: TimedPicture, grid: Grid) -> bool:
        if self._previous is None or grid.key_number(first.time_ms) != grid.key_number(
            self._previous.time_ms
        ):
            return True
        return self._anchor_from is not None and first.time_ms >= self._anchor_from

    def _must_restart(self, first: TimedPicture, plan: BatchPlan) -> bool:
        return period_start(first.time_ms) != self._period_ms or self._preset != plan.effort.preset

    def _await_views(
        self, captures: list[TimedPicture], anchor: bool, grid: Grid, flush: bool
    ) -> bool | None:
        """Whether the neighbour's pictures are ready; None to go on waiting for them."""
        context, views = self._context, self._batch_planner.views
        assert views is not None
        listener, arrived = context.listener, views.have_arrived(captures)
        turn_ms = max(_TURN_MS, 0.6 * grid.length * grid.frame_ms) * (_ANCHOR_TURNS if anchor else 1)
        last_slot, depth = grid.last_slot(captures[0].time_ms), context.orders.depth
        # The cameras ahead may themselves wait for the frames that follow the batch.
        ready_ms = grid.time_of(last_slot + grid.may_lag * min(grid.length - 1, _MAX_LAG))
        deadline_ms = round(ready_ms + turn_ms * (depth + 0.5))
        if grid.is_held:
            deadline_ms = max(ready_ms, grid.time_of(last_slot - grid.length + 1) + grid.hold_ms)
            deadline_ms += _HELD_TURN_MS * depth  # an AV1 neighbour's groups do not follow this grid
        elif context.orders.watched:
            deadline_ms = ready_ms + min(_WATCHED_TURN_MS * (depth + 1), _WATCHED_WAIT_MS)
        held = len(self._batcher.waiting) * captures[0].picture.nbytes
        is_late = flush or context.now_ms >= deadline_ms or held > _MAX_WAITING_BYTES
        is_late |= not listener.expected(views.camera, context.now)
        if (arrived or is_late) and views.gather(captures):
            return True
        if is_late or (arrived and listener.is_stranded(views.camera)):
            return False
        ask_ms = round(ready_ms + _TURN_MS * context.orders.depth / 2)
        lossy = not arrived and listener.is_lossy(views.camera)
        if lossy and context.now_ms >= ask_ms:
            listener.ask_for_next(views.camera, context.now)
        self._wake_ms = ask_ms if lossy and context.now_ms < ask_ms else deadline_ms
        return None

    def _code(
        self,
        captures: list[TimedPicture],
        following: list[TimedPicture],
        plan: BatchPlan,
        qp: int,
        grid: Grid,
        *,
        anchor: bool,
        restart: bool,
    ) -> tuple[CodedSegment, int, float]:
        """Also gives the QP that it came to, and the bytes that the neighbour saved."""
        context, start = self._context, self._at
        self._preset, at = plan.effort.preset, start
        for attempt in range(3):
            if restart or attempt:
                at.end_runs()
                at = Position() if anchor else Position(start.last, start.frames)
            whole, at, saved = self._batch_planner.code(plan, at, qp, grid, self._previous, following)
            lags = at.track is not None and at.track.lags
            if lags or attempt == 2:
                break
            if not (
                higher := self._rate.overshoot(
                    context.orders, whole.size, len(captures) * grid.frame_ms / 1000
                )
            ):
                break
            qp = higher
        self._at, self._previous, self._period_ms = at, captures[-1], period_start(captures[0].time_ms)
        self._batcher.drop(len(captures))
        self._planned = None
        if anchor and (self._anchor_from or 0) <= captures[0].time_ms:
            self._anchor_from = None
        return whole, qp, saved

    def _drain(self) -> Record:
        assert self._at.track is not None
        take = self._at.track.feed((), drain=True)
        self._at = Position(take.coded[-1].frame, self._at.frames)
        return self._record(take)

    def _record(self, take: CodedSegment) -> Record:
        anchor, self._lagging_anchor = self._lagging_anchor, False
        if views := self._batch_planner.views:
            views.release()
        last = take.coded[-1]
        if self._restorer.is_due(last.captured.time_ms):
            qp = self._reported_qp[0]
            self._restorer.learn(last.captured.picture, last.frame.picture, qp, last.captured.time_ms)
        self.latest = self._packer.pack(self._context.next_id, take, self._restorer.current, anchor=anchor)
        self._comparer.add([coded.captured for coded in take.coded], self.latest, self._reported_qp[0])
        return self.latest.record

    def _report(self, qp: int, size: int, saved: float, time_ms: int, *, anchor: bool, late: bool) -> None:
        context = self._context
        if qp != self._reported_qp[0] or time_ms > self._reported_qp[1] + CHECKPOINT_MS:
            context.reports.append(Quality(qp))
            self._reported_qp = qp, time_ms
        if (views := self._batch_planner.views) is None:
            self._gauge = None
        elif self._gauge is None or self._gauge.reference != views.camera:
            self._gauge = SavingMeter(views.camera, time_ms)
        # Neither a one-off anchor nor a camera short of CPU shows what the pair is worth in the long run.
        is_typical = not context.shed_level and (not anchor or context.orders.settings.key_interval)
        if self._gauge and is_typical and (sample := self._gauge.add(size, saved, time_ms, late=late)):
            context.reports.append(sample)
