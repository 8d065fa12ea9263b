"""How a batch is coded: its segments, each frame's QP, and what each segment predicts from."""

import math
from typing import Literal, NamedTuple, TypeAlias

from node_agent.encoders import grouping
from node_agent.encoders.h264 import FAST_PRESETS, X264, Hints
from node_agent.modes.interface import CoderContext
from node_agent.modes.video.batcher import Grid, TimedPicture
from node_agent.modes.video.decisions.cascade import Cascade, stillness
from node_agent.modes.video.decisions.chooser import ALONE, WORTH_IT, BatchKind, Chooser, Layout
from node_agent.modes.video.reference.views import Views
from node_agent.modes.video.segments import EncoderChoice, Position, SegmentCoder
from node_agent.modes.video.track import CodedSegment
from shared_proto.modes.video.batch import CHECKPOINT_MS, ReferenceSource, period_start
from shared_proto.settings import MAX_QP, PRESETS

Reach: TypeAlias = Literal["auto", "anchors", "every"]  # which frames are offered a neighbour

_SEGMENT_FRAMES = 3  # each frame offered a view adds a reference to search
_MAX_RUN_FRAMES = 400
_REFERRING_BYTES = 40  # the reference's id, a new warp or shading, and the restart that leads back
_MOVING = 0.5  # stillness below which the camera itself may be moving
_FAST_LOOK_MS = 550  # how often the fast presets measure it


class Segment(NamedTuple):
    captures: list[TimedPicture]
    kind: BatchKind
    layouts: list[Layout]  # several for a trial

    @property
    def needs_views(self) -> bool:
        return self.layouts != [ALONE]


class BatchPlanner:
    def __init__(self, context: CoderContext, encoders: EncoderChoice, reach: Reach) -> None:
        self._context, self._encoders, self._reach = context, encoders, reach
        self._cascade, self._grouping = Cascade(), grouping.Grouping()
        self._choosers: dict[BatchKind, Chooser] = {}
        self._look_ms = 0
        self.views: Views | None = None

    @property
    def preset(self) -> str:
        steps = max(0, self._context.shed_level - 2)
        return PRESETS[max(0, PRESETS.index(self._context.orders.settings.plain_preset) - steps)]

    @property
    def _stillness(self) -> float:
        return self._cascade.stillness or 0

    def observe(self, before: TimedPicture, after: TimedPicture, qp: int) -> None:
        if after.time_ms >= self._look_ms:
            self._look_ms = after.time_ms + _FAST_LOOK_MS * (self.preset in FAST_PRESETS)
            orders = self._context.orders
            is_budgeted = bool(orders.share) and not orders.share_is_cap
            self._cascade.observe(stillness(before.picture, after.picture, qp), steady=is_budgeted)

    def plan(self, captures: list[TimedPicture], position: int, qp: int, grid: Grid) -> list[Segment]:
        """`position` counts the frames since the anchor, and is 0 if the first of these is one."""
        self._follow_orders()
        anchors = [captures[:1]] * (position == 0)
        rest = captures[len(anchors) :]
        is_grouped = len(rest) >= grouping.MIN_FRAMES and self._may_group(captures[0])
        if self.views is None and not is_grouped:
            return [Segment(captures, BatchKind.ORDINARY, [ALONE])]
        count = -(-len(rest) // (grouping.MAX_FRAMES if is_grouped else _SEGMENT_FRAMES))
        plan = []
        for part in anchors + [
            rest[i * len(rest) // count : (i + 1) * len(rest) // count] for i in range(count)
        ]:
            if position == 0 or is_grouped:
                kind = BatchKind.GROUP if position else BatchKind.ANCHOR
            else:
                qps = self._cascade.qps(qp, position, len(part), grid.slots_to_key(part[0].time_ms))
                kind = BatchKind.BOOSTED if min(qps) < qp else BatchKind.ORDINARY
            plan.append(Segment(part, kind, self._layouts(kind, part[0])))
            position += len(part)
        return plan

    def qps(self, segment: Segment, position: int, qp: int, grid: Grid) -> list[int]:
        """The segment's own, and those of as many later frames as one run of the encoder could take."""
        if segment.kind is BatchKind.GROUP:
            offsets = grouping.offsets(len(segment.captures), grid.slots_to_key(segment.captures[-1].time_ms))
            return [min(max(qp + offset, 4), MAX_QP) for offset in offsets]
        time_ms = segment.captures[0].time_ms
        to_key = grid.slots_to_key(time_ms)
        to_checkpoint = math.ceil((period_start(time_ms) + CHECKPOINT_MS - time_ms) / grid.frame_ms)
        count = min(to_key or to_checkpoint, to_checkpoint, _MAX_RUN_FRAMES) + 64
        return self._cascade.qps(qp, position, count, to_key)

    def code(
        self, segment: Segment, at: Position, qp: int, grid: Grid, *, drain: bool
    ) -> tuple[CodedSegment, Position, float]:
        """In each of its layouts, keeping the cheapest. Also gives the share of bytes that this saves."""
        context, (captures, kind, _), is_trial = self._context, segment, len(segment.layouts) > 1
        hints = Hints(periodic=bool(context.orders.settings.key_interval), moving=self._stillness < _MOVING)
        coder = SegmentCoder(self._encoders, context.shape, self.preset, self.views, hints)
        layouts, qps = self._fit(segment, hints), self.qps(segment, at.frames, qp, grid)
        tried = coder.code_each(at, captures, kind, layouts, qps, drain=drain or is_trial)
        best, saving = layouts[0], 0.0
        if chooser := self._choosers.get(kind):
            saving = chooser.saving(best)
            if is_trial:
                savings = _savings({layout: take for layout, (take, _) in tried.items()})
                chooser.learn(savings, tried[ALONE][0].size, captures[0].time_ms)
                # Leaving a run of the camera's own frames also costs the way back into one.
                margin = 0 if kind is BatchKind.ANCHOR else WORTH_IT
                best = max((ALONE, *savings), key=lambda layout: savings.get(layout, margin))
                saving = savings.get(best, 0)
        take, at = tried[best]
        complexities = [coded.complexity for coded in take.coded]
        if chooser and complexities:
            chooser.note(sum(complexities) / len(complexities))
        if kind is BatchKind.GROUP:
            self._grouping.learn(complexities, self._stillness, captures[0].time_ms)
        if self.views:
            take.steps[1:1] = self.views.steps(best.views)
        return take, at, min(max(saving, 0), 0.95)

    def _follow_orders(self) -> None:
        context = self._context
        reference = context.references[0] if context.references and context.shed_level < 2 else None
        if reference != (self.views.camera if self.views else None):
            self.views = Views(context, reference) if reference is not None else None
            self._choosers = {kind: Chooser(kind) for kind in BatchKind} if self.views else {}

    def _may_group(self, first: TimedPicture) -> bool:
        """Each group needs a primer, which only the slower presets have the CPU for, and x264."""
        if self._context.shed_level or self.preset in FAST_PRESETS:
            return False
        is_x264 = self._encoders(False, 1).name == X264.name
        return is_x264 and self._grouping.pays(self._stillness, first.time_ms)

    def _layouts(self, kind: BatchKind, first: TimedPicture) -> list[Layout]:
        is_left_out = kind is not BatchKind.ANCHOR and (self._context.shed_level or self._reach == "anchors")
        if self.views is None or is_left_out:
            return [ALONE]
        layouts = self._choosers[kind].contenders(first.time_ms, self.preset)
        if self._reach == "every" and ALONE in layouts:
            return [layout for layout in layouts if layout != ALONE][:1] or [kind.value[0]]
        return layouts

    def _fit(self, segment: Segment, hints: Hints) -> list[Layout]:
        """Brings warp and shading up to date, and gives the layouts that can then be built."""
        captures, kind, layouts = segment
        if (views := self.views) is None:
            return layouts
        captured, is_trial = captures[-1 if kind is BatchKind.GROUP else len(captures) // 2], len(layouts) > 1
        if any(ReferenceSource.WARPED in layout.views for layout in layouts):
            if is_trial or hints.moving or views.warp is None:
                views.register(captured)
            if views.warp is None:
                layouts = [layout for layout in layouts if ReferenceSource.WARPED not in layout.views] or [
                    ALONE
                ]
        for source in {source for layout in layouts for source in layout.views}:
            views.shade(captured, source, again=is_trial or (hints.moving and kind is BatchKind.ANCHOR))
        return layouts


def _savings(trials: dict[Layout, CodedSegment]) -> dict[Layout, float]:
    """Against coding alone, as shares of its bytes."""
    alone = trials.pop(ALONE)
    budget = alone.cost() - _REFERRING_BYTES
    return {layout: (budget - trial.cost()) / alone.size for layout, trial in trials.items()}
