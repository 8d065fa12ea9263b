"""Video mode on a node: when to code a batch, against what, and at which QP."""

import math
from typing import Literal, TypeAlias

from node_agent.coder import Context
from node_agent.video.batcher import Batcher, Grid, Shot
from node_agent.video.cascade import Cascade, stillness
from node_agent.video.chooser import ALONE, WORTH_IT, Chooser, Kind, Layout
from node_agent.video.encoder import X264, Hints
from node_agent.video.gauge import Gauge
from node_agent.video.packer import Packer
from node_agent.video.rate import RateControl
from node_agent.video.restorer import Restorer
from node_agent.video.segments import EncoderChoice, Position, SegmentCoder
from node_agent.video.track import Take
from node_agent.video.views import Views
from shared_proto.decoding import Decoded
from shared_proto.messages import Quality
from shared_proto.picture import Picture
from shared_proto.record import Record
from shared_proto.settings import PRESETS
from shared_proto.video.batch import CHECKPOINT_MS, Source, period_start

_SEGMENT_FRAMES = 3  # each frame offered a view adds a reference to search
_MAX_RUN_FRAMES = 400
_TURN_MS = 130  # allowed to each camera ahead in the order
_ANCHOR_TURNS = 3  # an anchor has the most to gain, and the cameras ahead are slowest on theirs
_MAX_WAITING_BYTES = 48 << 20
_REFERRING_BYTES = 40  # the reference's id, a new warp or shading, and the restart that leads back
_MOVING = 0.5  # stillness below which the camera itself may be moving

_Plan: TypeAlias = list[tuple[list[Shot], Kind, list[Layout]]]  # a batch's segments, and layouts for each


class VideoCoder:
    """`reach` pins which frames are offered a neighbour, for benchmarks."""

    def __init__(
        self,
        context: Context,
        encoders: EncoderChoice = lambda primed, references: X264(),
        reach: Literal["auto", "anchors", "every"] = "auto",
    ) -> None:
        self._context, self._encoders, self._reach = context, encoders, reach
        self._batcher, self._cascade, self._rate = Batcher(), Cascade(), RateControl()
        self._grid_for = context.origin_ms, context.orders.settings
        self._current_grid = Grid(context.shape.rate, *self._grid_for)
        self._at = Position()
        self._previous: Shot | None = None
        self._period_ms: int | None = None  # in which the last batch began
        self._prepared: tuple[int, int] | None = None  # a waiting batch's first time, and its QP
        self._planned: tuple[object, _Plan] = None, []
        self._anchor_from: int | None = 0
        self._wake_ms: int | None = None
        self._views: Views | None = None
        self._choosers: dict[Kind, Chooser] = {}
        self._restorer, self._packer = Restorer(), Packer()
        self._preset, self._reported_qp = "", (0, 0)
        self._gauge: Gauge | None = None
        self._lagging_anchor = False
        self.latest: Decoded | None = None  # the camera's own reconstruction

    def capture(self, picture: Picture, time_ms: int) -> None:
        self._batcher.waiting.append(Shot(picture, time_ms))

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
        grid, now_ms = self._grid(), self._context.now_ms
        self._wake_ms = None
        while shots := self._batcher.first(grid, now_ms, flush=flush):
            qp, anchor = self._prepare(shots), self._is_anchor(shots[0], grid)
            # A batch that waits for its neighbour comes by here for every packet overheard.
            basis = shots[0].time_ms, len(shots), anchor, grid, self._context.references, self._context.strain
            if self._planned[0] != basis:
                self._planned = basis, self._plan(shots, qp, anchor, grid)
            plan = self._planned[1]
            with_views = any(layouts != [ALONE] for _, _, layouts in plan)
            arrived = self._await_views(shots, anchor, grid, flush) if with_views else True
            if arrived is None:
                return None
            if not arrived:
                plan, with_views = [(part, kind, [ALONE]) for part, kind, _ in plan], False
            restart = anchor or self._must_restart(shots[0])
            track = self._at.track
            if track and track.lags:
                qps = self._qps(qp, self._at.frames, shots[0], grid)[: len(shots)]
                if restart or with_views or track.upcoming_qps(len(shots)) != qps:
                    return self._drain()
            take, qp, saved = self._code(shots, plan, qp, grid, anchor=anchor, restart=restart)
            self._report(qp, take.size, saved, shots[0].time_ms, anchor=anchor, late=not arrived)
            self._lagging_anchor |= anchor
            if take.coded:
                return self._record(take)
        if self._at.track and self._at.track.lags and (flush or now_ms >= (self.wake_ms() or 0)):
            return None if self._batcher.waiting else self._drain()
        return None

    def _grid(self) -> Grid:
        context = self._context
        if self._grid_for != (basis := (context.origin_ms, context.orders.settings)):
            self._grid_for, self._current_grid = basis, Grid(context.shape.rate, *basis)
        return self._current_grid

    def _wanted_preset(self) -> str:
        steps = max(0, self._context.strain - 2)
        return PRESETS[max(0, PRESETS.index(self._context.orders.settings.preset) - steps)]

    def _prepare(self, shots: list[Shot]) -> int:
        """Once for each batch, however long it then waits."""
        if self._prepared is None or self._prepared[0] != shots[0].time_ms:
            context = self._context
            qp = self._rate.next_qp(context.orders, context.air_bytes, shots[0].time_ms)
            if (before := shots[-2] if len(shots) > 1 else self._previous) is not None:
                is_budgeted = bool(context.orders.share) and not context.orders.share_is_cap
                self._cascade.observe(stillness(before.picture, shots[-1].picture, qp), steady=is_budgeted)
            self._prepared = shots[0].time_ms, qp
        return self._prepared[1]

    def _is_anchor(self, first: Shot, grid: Grid) -> bool:
        if self._previous is None or grid.key_number(first.time_ms) != grid.key_number(
            self._previous.time_ms
        ):
            return True
        return self._anchor_from is not None and first.time_ms >= self._anchor_from

    def _must_restart(self, first: Shot) -> bool:
        return period_start(first.time_ms) != self._period_ms or self._preset != self._wanted_preset()

    def _qps(self, qp: int, position: int, first: Shot, grid: Grid) -> list[int]:
        to_key = grid.slots_to_key(first.time_ms)
        to_checkpoint = math.ceil(
            (period_start(first.time_ms) + CHECKPOINT_MS - first.time_ms) / grid.frame_ms
        )
        count = min(to_key or to_checkpoint, to_checkpoint, _MAX_RUN_FRAMES) + 64
        return self._cascade.qps(qp, position, count, to_key)

    def _plan(self, shots: list[Shot], qp: int, anchor: bool, grid: Grid) -> _Plan:
        context = self._context
        reference = context.references[0] if context.references and context.strain < 2 else None
        if reference != (self._views.camera if self._views else None):
            self._views = Views(context, reference) if reference is not None else None
            self._gauge = Gauge(reference, shots[0].time_ms) if reference is not None else None
            self._choosers = {kind: Chooser(kind) for kind in Kind}
        if self._views is None:
            return [(shots, Kind.ORDINARY, [ALONE])]
        rest = shots[anchor:]
        count = -(-len(rest) // _SEGMENT_FRAMES)
        parts = [shots[:1]] * anchor + [
            rest[i * len(rest) // count : (i + 1) * len(rest) // count] for i in range(count)
        ]
        plan, position = [], 0 if anchor else self._at.frames
        for part in parts:
            boosted = min(self._cascade.qps(qp, position, len(part), grid.slots_to_key(part[0].time_ms))) < qp
            kind = Kind.ANCHOR if position == 0 else Kind.BOOSTED if boosted else Kind.ORDINARY
            layouts = self._choosers[kind].contenders(part[0].time_ms, self._wanted_preset())
            if kind is not Kind.ANCHOR and (context.strain or self._reach == "anchors"):
                layouts = [ALONE]
            elif self._reach == "every" and ALONE in layouts:
                layouts = [layout for layout in layouts if layout != ALONE][:1] or [kind.value[0]]
            plan.append((part, kind, layouts))
            position += len(part)
        return plan

    def _await_views(self, shots: list[Shot], anchor: bool, grid: Grid, flush: bool) -> bool | None:
        """Whether the neighbour's pictures are ready; None to go on waiting for them."""
        context, views = self._context, self._views
        assert views is not None
        listener, arrived = context.listener, views.have_arrived(shots)
        turn_ms = max(_TURN_MS, 0.6 * grid.length * grid.frame_ms) * (_ANCHOR_TURNS if anchor else 1)
        ready_ms = grid.time_of(grid.last_slot(shots[0].time_ms))
        deadline_ms = round(ready_ms + turn_ms * (context.orders.depth + 0.5))
        held = len(self._batcher.waiting) * shots[0].picture.nbytes
        is_late = flush or context.now_ms >= deadline_ms or held > _MAX_WAITING_BYTES
        is_late |= not listener.expected(views.camera, context.now)
        if (arrived or is_late) and views.gather(shots):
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
        shots: list[Shot],
        plan: _Plan,
        qp: int,
        grid: Grid,
        *,
        anchor: bool,
        restart: bool,
    ) -> tuple[Take, int, float]:
        """Also gives the QP that it came to, and the bytes that the neighbour saved."""
        context, start = self._context, self._at
        self._preset = self._wanted_preset()
        coder = SegmentCoder(self._encoders, context.shape, self._preset, self._views, self._hints())
        at = start
        for attempt in range(3):
            if restart or attempt:
                at.end_track()
                at = Position() if anchor else Position(start.last, None, start.frames)
            whole, saved = Take(), 0.0
            for part, kind, layouts in plan:
                drain = len(plan) > 1 and any(layouts != [ALONE] for _, _, layouts in plan)
                qps = self._qps(qp, at.frames, part[0], grid)
                if kind is Kind.ANCHOR and layouts != [ALONE] and not coder.hints.periodic:
                    qps[0] -= 1  # at one QP a predicted picture has more error, and this one's will last
                take, at, saving = self._best(coder, at, part, kind, layouts, qps, drain)
                whole.steps += take.steps
                whole.coded += take.coded
                saved += take.size * saving / (1 - saving)
            lags = at.track is not None and at.track.lags
            if lags or attempt == 2:
                break
            if not (
                higher := self._rate.overshoot(context.orders, whole.size, len(shots) * grid.frame_ms / 1000)
            ):
                break
            qp = higher
        self._at, self._previous, self._period_ms = at, shots[-1], period_start(shots[0].time_ms)
        self._batcher.drop(len(shots))
        self._planned = None, []
        if anchor and (self._anchor_from or 0) <= shots[0].time_ms:
            self._anchor_from = None
        return whole, qp, saved

    def _best(
        self,
        coder: SegmentCoder,
        at: Position,
        shots: list[Shot],
        kind: Kind,
        layouts: list[Layout],
        qps: list[int],
        drain: bool,
    ) -> tuple[Take, Position, float]:
        """Codes a segment in each layout, and keeps the cheapest. Also gives the share that it saves."""
        views, chooser, is_trial = self._views, self._choosers.get(kind), len(layouts) > 1
        layouts = self._fit(shots[len(shots) // 2], kind, layouts)
        tried = coder.code_each(at, shots, layouts, qps, drain=drain or is_trial)
        best = layouts[0]
        saving = chooser.saving(best) if chooser else 0.0
        if is_trial and chooser:
            costs = {layout: take.cost() for layout, (take, _) in tried.items()}
            savings = {
                k: (costs[ALONE] - cost - _REFERRING_BYTES) / tried[ALONE][0].size
                for k, cost in costs.items()
                if k != ALONE
            }
            chooser.learn(savings, shots[0].time_ms)
            # Leaving a run of the camera's own frames also costs the way back into one.
            margin = 0 if kind is Kind.ANCHOR else WORTH_IT
            best = max((ALONE, *savings), key=lambda layout: savings.get(layout, margin))
            saving = savings.get(best, 0)
        take, at = tried[best]
        if chooser and take.coded:
            chooser.note(sum(coded.size * 2 ** (coded.qp / 6) for coded in take.coded) / len(take.coded))
        if views:
            take.steps[1:1] = views.steps(best.views)
        return take, at, min(max(saving, 0), 0.95)

    def _fit(self, shot: Shot, kind: Kind, layouts: list[Layout]) -> list[Layout]:
        """Brings warp and shading up to date, and gives the layouts that can then be built."""
        if (views := self._views) is None:
            return layouts
        is_trial, is_moving = len(layouts) > 1, self._is_moving()
        if any(Source.WARPED in layout.views for layout in layouts):
            if is_trial or is_moving or views.warp is None:
                views.register(shot)
            if views.warp is None:
                layouts = [layout for layout in layouts if Source.WARPED not in layout.views] or [ALONE]
        for source in {source for layout in layouts for source in layout.views}:
            views.shade(shot, source, again=is_trial or (is_moving and kind is Kind.ANCHOR))
        return layouts

    def _hints(self) -> Hints:
        return Hints(periodic=bool(self._context.orders.settings.key_interval), moving=self._is_moving())

    def _is_moving(self) -> bool:
        return (self._cascade.stillness or 0) < _MOVING

    def _drain(self) -> Record:
        assert self._at.track is not None
        take = self._at.track.feed((), drain=True)
        self._at = Position(take.coded[-1].frame, None, self._at.frames)
        return self._record(take)

    def _record(self, take: Take) -> Record:
        anchor, self._lagging_anchor = self._lagging_anchor, False
        if self._views:
            self._views.release()
        last = take.coded[-1]
        if self._restorer.is_due(last.shot.time_ms):
            qp = self._reported_qp[0]
            self._restorer.learn(last.shot.picture, last.frame.picture, qp, last.shot.time_ms)
        self.latest = self._packer.pack(self._context.next_id, take, self._restorer.current, anchor=anchor)
        return self.latest.record

    def _report(self, qp: int, size: int, saved: float, time_ms: int, *, anchor: bool, late: bool) -> None:
        context = self._context
        if qp != self._reported_qp[0] or time_ms > self._reported_qp[1] + CHECKPOINT_MS:
            context.reports.append(Quality(qp))
            self._reported_qp = qp, time_ms
        # Neither a one-off anchor nor a camera short of CPU shows what the pair is worth in the long run.
        is_typical = not context.strain and (not anchor or context.orders.settings.key_interval)
        if self._gauge and is_typical and (sample := self._gauge.add(size, saved, time_ms, late=late)):
            context.reports.append(sample)
