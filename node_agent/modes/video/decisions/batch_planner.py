"""How a batch is coded: its segments, each frame's role and QP, and what each segment predicts from."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple, TypeAlias

from node_agent.encoders import libx264
from node_agent.encoders.h264 import FAST_PRESETS, Hints
from node_agent.encoders.libx264 import SliceType
from node_agent.modes.interface import CoderContext
from node_agent.modes.video.batcher import Grid, TimedPicture
from node_agent.modes.video.decisions.cascade import Cascade, stillness, stillness_in_fade
from node_agent.modes.video.decisions.chooser import ALONE, PLAIN, REFERRING_BYTES, WARPED, Chooser, Layout
from node_agent.modes.video.decisions.effort import Effort, effort_for
from node_agent.modes.video.decisions.hierarchy import STILL, Hierarchy, Target, b_frames, boosts, split
from node_agent.modes.video.groups import Form, Planned
from node_agent.modes.video.measuring.estimate import estimated_bytes
from node_agent.modes.video.reference.views import Views
from node_agent.modes.video.segments import EncoderChoice, Position, SegmentCoder
from node_agent.modes.video.track import CodedSegment
from shared_proto.modes.video.batch import CHECKPOINT_MS, ReferenceSource, period_start
from shared_proto.settings import MAX_QP

Reach: TypeAlias = Literal["auto", "anchors", "every"]  # which frames are offered a neighbour

_SEGMENT_FRAMES = 3  # of P frames: each that is offered a view adds a reference to search
_MAX_RUN_FRAMES = 400
_MOVING = 0.5  # stillness below which the camera itself may be moving
_FIT_AGES_MS = 1000, 10_000  # for which a warp or shading serves: if the camera may be moving, and if not
_STILL_WAIT_MS = 4000  # where little moves, a neighbour seldom helps again soon after an anchor
# Only P frames can weight their reference to follow a change of exposure, so groups are short for a while.
_FADE_FRAMES, _FADE_MS = 2, 3000
_LOOK_MS = 550  # how often stillness is measured
# For each pixel of a key. A thorough search takes time by the coefficient, so heavier video gets less.
_HEAVY_BITS = 0.7
_CASCADED_FRAMES = 5  # on a still scene, groups no longer than this have too many keys to favour them all
_CASCADED_B_OFFSETS = 5, 6


class Segment(NamedTuple):
    captures: list[TimedPicture]
    is_anchor: bool
    needs_views: bool


class BatchPlan(NamedTuple):
    segments: list[Segment]
    effort: Effort
    lag: int | None  # the most B frames in a row. None for P frames, in the board's own encoder

    @property
    def needs_views(self) -> bool:
        return any(segment.needs_views for segment in self.segments)

    def alone(self) -> "BatchPlan":
        return self._replace(segments=[segment._replace(needs_views=False) for segment in self.segments])


class BatchPlanner:
    def __init__(self, context: CoderContext, encoders: EncoderChoice, reach: Reach) -> None:
        self._context, self._encoders, self._reach = context, encoders, reach
        self._cascade, self._hierarchy = Cascade(), Hierarchy()
        self._choosers = {is_anchor: Chooser() for is_anchor in (False, True)}
        self._look_ms, self._first_ms, self._key_bytes = 0, 0, 0.0
        self._fade_until_ms, self._is_fading = 0, False
        self.views: Views | None = None

    @property
    def _stillness(self) -> float:
        return self._cascade.stillness or 0

    def observe(self, before: TimedPicture, after: TimedPicture, qp: int) -> None:
        if after.time_ms >= self._look_ms:
            self._look_ms = after.time_ms + _LOOK_MS
            orders = self._context.orders
            is_budgeted = bool(orders.share) and not orders.share_is_cap
            value = stillness(before.picture, after.picture, qp)
            if (matched := stillness_in_fade(before.picture, after.picture, qp, value)) is not None:
                value, self._fade_until_ms = matched, after.time_ms + _FADE_MS
            self._is_fading = after.time_ms < self._fade_until_ms
            self._cascade.observe(value, steady=is_budgeted)

    def plan(self, captures: list[TimedPicture], grid: Grid, *, anchor: bool, hurry: bool) -> BatchPlan:
        """In a `hurry`, the frames are stale and a viewer waits for those behind them."""
        self._follow_orders(captures[0])
        effort = effort_for(self._context, hurry=hurry)
        lag = self._lag(grid, effort, hurry) if self._is_software(grid) else None
        if lag is None and self.views is None:
            return BatchPlan([Segment(captures, anchor, False)], effort, lag)
        longest = lag + 1 if lag else _SEGMENT_FRAMES
        lengths = [1] * anchor + (split(len(captures) - anchor, longest) if len(captures) > anchor else [])
        parts = [captures[first:end] for first, end in pairwise(accumulate(lengths, initial=0))]
        segments = [
            Segment(part, is_anchor := anchor and not at, not hurry and self._needs_views(is_anchor, part[0]))
            for at, part in enumerate(parts)
        ]
        return BatchPlan(segments, effort, lag)

    def flat_qps(self, first: TimedPicture, position: int, qp: int, grid: Grid) -> list[int]:
        """For P frames from this one on: as many as one run of the encoder could take."""
        to_key = grid.slots_to_key(first.time_ms)
        to_checkpoint = math.ceil(
            (period_start(first.time_ms) + CHECKPOINT_MS - first.time_ms) / grid.frame_ms
        )
        count = min(to_key or to_checkpoint, to_checkpoint, _MAX_RUN_FRAMES) + 64
        return self._cascade.qps(qp, position, count, to_key)

    def code(
        self,
        plan: BatchPlan,
        at: Position,
        qp: int,
        grid: Grid,
        previous: TimedPicture | None,
        following: Sequence[TimedPicture],
    ) -> tuple[CodedSegment, Position, float]:
        """Also gives the bytes that the neighbour saved. `following` are the next batch's first frames."""
        frames = [] if plan.lag is None else self._planned(plan, at.frames, qp, grid, previous, following)
        whole, saved = CodedSegment(), 0.0
        for segment in plan.segments:
            count, chooser = len(segment.captures), self._choosers[segment.is_anchor]
            layout = self._layout(segment, plan, previous, frames[count - 1].target.qp if frames else qp)
            # A lone anchor says nothing of the long run, so there is no need to know what it saved.
            is_usual = not segment.is_anchor or self._context.orders.settings.key_interval
            is_trial = bool(layout != ALONE and chooser.wants_trial and is_usual and self._reach == "auto")
            tried = [
                self._code(plan, segment, at, each, frames, qp, grid)
                for each in ((ALONE, layout) if is_trial else (layout,))
            ]
            if is_trial:
                (alone, _), (helped, _) = tried
                saving = (alone.cost() - helped.cost() - REFERRING_BYTES) / alone.size
                chooser.learn(saving, alone.size)
                layout = layout if saving > 0 else ALONE
                tried[layout == ALONE][1].end_runs()
            take, at = tried[0 if layout == ALONE else -1]
            saving = min(max(chooser.saving, 0), 0.95) * (layout != ALONE)
            if complexities := [coded.complexity for coded in take.coded]:
                chooser.note(complexities)
                if not segment.is_anchor:
                    self._key_bytes += (take.coded[-1].size - self._key_bytes) / 2
                if plan.lag and self._stillness < STILL:
                    self._hierarchy.learn(complexities, saving * layout.sparse)
            if self.views and layout != ALONE:
                take.steps[1:1] = self.views.steps(layout.views)
                saved += take.size * saving / (1 - saving)
            whole.steps += take.steps
            whole.coded += take.coded
            frames, previous = frames[count:], segment.captures[-1]
        return whole, at, saved

    def _code(
        self,
        plan: BatchPlan,
        segment: Segment,
        at: Position,
        layout: Layout,
        frames: Sequence[Planned],
        qp: int,
        grid: Grid,
    ) -> tuple[CodedSegment, Position]:
        context = self._context
        coder, settings = SegmentCoder(context.shape, self.views), context.orders.settings
        if plan.lag is not None:
            form = Form(plan.effort, plan.lag, 1 if settings.low_power else context.threads)
            return coder.code_groups(at, frames, len(segment.captures), layout, form)
        hints = Hints(periodic=bool(settings.key_interval), moving=self._stillness < _MOVING)
        qps, how = (
            self.flat_qps(segment.captures[0], at.frames, qp, grid),
            (self._encoders, plan.effort.preset, hints),
        )
        return coder.code_flat(at, segment.captures, layout, qps, how, drain=plan.needs_views)

    def _is_software(self, grid: Grid) -> bool:
        """Hardware has no B frames, so held video goes to x264 if the board has CPU to spare."""
        context, encoder = self._context, self._encoders(False, 1)
        is_free = context.effort > 0 and not (encoder.is_wanted or context.orders.settings.low_power)
        return libx264.is_available() and (not encoder.has_hardware or (is_free and grid.is_held))

    def _lag(self, grid: Grid, effort: Effort, hurry: bool) -> int:
        longest = _FADE_FRAMES if self._is_fading else self._hierarchy.longest(self._stillness)
        if hurry:
            return 0
        if not grid.may_lag:  # each batch with B frames then costs a primer
            is_short = grid.length <= _CASCADED_FRAMES
            if is_short and (self._stillness >= STILL or effort.preset in FAST_PRESETS):
                return 0
        return split(grid.length, longest)[0] - 1

    def _planned(
        self,
        plan: BatchPlan,
        position: int,
        qp: int,
        grid: Grid,
        previous: TimedPicture | None,
        following: Sequence[TimedPicture],
    ) -> list[Planned]:
        length = (plan.lag or 0) + 1
        captures = [captured for segment in plan.segments for captured in segment.captures] + [*following]
        is_still = self._stillness >= STILL
        targets: list[Target] = []
        for segment in plan.segments:
            count, first, key = len(segment.captures), segment.captures[0], segment.captures[-1]
            to_key, since = grid.slots_to_key(key.time_ms), position + len(targets)
            if not plan.lag or segment.is_anchor:
                qps = self._cascade.qps(qp, since, count, grid.slots_to_key(first.time_ms))
                targets += [Target(SliceType.P, each) for each in qps]
            elif is_still and length <= _CASCADED_FRAMES:
                keys_left = to_key and -(-to_key // length)
                (key_qp,) = self._cascade.qps(qp, max(1, -(-since // length)), 1, keys_left)
                middle, other = (qp + offset for offset in _CASCADED_B_OFFSETS)
                targets += [*b_frames(count, middle, other), Target(SliceType.P, key_qp)]
            else:
                later = captures[len(targets) + count :][:length]
                boost = boosts(
                    key.picture, previous and previous.picture, later[-1].picture if later else None, qp
                )
                lasting = 1 if to_key is None else min(1, (to_key - 1) / (2 * length))
                targets += self._hierarchy.targets(count, qp, self._stillness, boost, lasting)
            previous = key
        known = {target.kind: target.qp for target in targets}
        other = known.get(SliceType.B, min(qp + 3, MAX_QP))
        targets += b_frames(length, known.get(SliceType.B_REFERENCE, other - 1), other)
        width, height, _ = self._context.shape
        is_heavy = 8 * self._key_bytes > _HEAVY_BITS * width * height
        return [
            Planned(captured, target, is_heavy=is_heavy)
            for captured, target in zip(captures, targets, strict=False)
        ]

    def _follow_orders(self, first: TimedPicture) -> None:
        context = self._context
        reference = context.references[0] if context.references and context.shed_level < 2 else None
        if reference != (self.views.camera if self.views else None):
            self.views = Views(context, reference) if reference is not None else None
            self._choosers = {is_anchor: Chooser() for is_anchor in self._choosers}
            self._first_ms = first.time_ms

    def _needs_views(self, is_anchor: bool, first: TimedPicture) -> bool:
        context, chooser = self._context, self._choosers[is_anchor]
        only_anchors = context.shed_level or context.orders.settings.low_power or self._reach == "anchors"
        if self.views is None or (only_anchors and not is_anchor):
            return False
        if chooser.layout != ALONE or self._reach == "every":
            return True
        is_early = self._stillness >= STILL and first.time_ms < self._first_ms + _STILL_WAIT_MS
        return chooser.is_due(first.time_ms) and (is_anchor or not is_early)

    def _layout(self, segment: Segment, plan: BatchPlan, previous: TimedPicture | None, qp: int) -> Layout:
        """Also brings warp and shading up to date."""
        views, chooser, key = self.views, self._choosers[segment.is_anchor], segment.captures[-1]
        if views is None or not segment.needs_views:
            return ALONE
        if chooser.is_due(segment.captures[0].time_ms):
            age_ms = _FIT_AGES_MS[self._stillness >= _MOVING]
            offers = [PLAIN] + [WARPED] * (chooser.wants_warp and views.fit(key, WARPED[0], age_ms))
            views.fit(key, PLAIN[0], age_ms)
            before = [] if previous is None or segment.is_anchor else [previous]
            nearest = [*before, *segment.captures][-2:-1]

            def estimate(sources: tuple[ReferenceSource, ...], is_key: bool) -> int:
                own = [each.picture for each in (before if is_key and plan.lag else nearest)]
                offered = [views.primer(key, source).picture for source in sources]
                return estimated_bytes(self._context.shape, offered + own, key.picture, qp)

            frames, is_fast = len(segment.captures) if plan.lag else 1, plan.effort.preset in FAST_PRESETS
            chooser.choose(estimate, offers, segment.captures[0].time_ms, frames=frames, is_fast=is_fast)
        elif ReferenceSource.WARPED in chooser.layout.views and self._stillness < _MOVING:
            views.register(key)
        if self._reach == "every":
            return Layout(PLAIN)
        return (
            ALONE if views.warp is None and ReferenceSource.WARPED in chooser.layout.views else chooser.layout
        )
