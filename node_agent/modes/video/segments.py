"""Codes a few frames in one layout, going on from where the camera's stream stands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from node_agent.encoders.h264 import Encoder, Hints
from node_agent.encoders.libx264 import SliceType
from node_agent.modes.interface import Shape
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.decisions.chooser import ALONE, Layout
from node_agent.modes.video.groups import Form, GroupRun, Planned
from node_agent.modes.video.reference.views import Views
from node_agent.modes.video.track import CodedSegment, Primer, Track
from shared_proto.codecs.h264.stream import Frame
from shared_proto.media.picture import without_zeros
from shared_proto.modes.video.batch import ReferenceSource

# Gives the encoder for a run, from whether it has primers and how many references it needs.
EncoderChoice: TypeAlias = Callable[[bool, int], Encoder]


@dataclass(frozen=True)
class Position:
    """Where the stream stands. A trial branches off from one of these."""

    last: Frame | None = None  # None before an anchor
    frames: int = 0  # since the anchor
    track: Track | None = None  # a run of P frames that can go on without restarting
    run: GroupRun | None = None  # or one of groups

    def end_runs(self) -> None:
        """The stream can still go on from here, with a restart."""
        for each in (self.track, self.run):
            if each:
                each.end()


@dataclass(frozen=True)
class SegmentCoder:
    shape: Shape
    views: Views | None

    def code_groups(
        self, at: Position, frames: Sequence[Planned], count: int, layout: Layout, form: Form
    ) -> tuple[CodedSegment, Position]:
        """In x264. Frames after the first `count` are those that follow, as far as they are at hand."""
        run = at.run
        if layout != ALONE or not (run and run.can_take(frames, form)):
            at.end_runs()
            offered = [planned.captured for planned in frames[count - 1 if layout.sparse else 0 : count]]
            if layout != ALONE:
                frames = _reaching(frames[:count], layout, has_own=at.last is not None)
                form = form._replace(lag=form.lag if at.last else 0)
            run = GroupRun(self.shape, form, self._primers(at, offered, layout), anchor=at.last is None)
        take = run.code(frames, count)
        if layout != ALONE:
            run.end()
        return take, Position(take.coded[-1].frame, at.frames + count, run=run)

    def code_flat(
        self,
        at: Position,
        captures: Sequence[TimedPicture],
        layout: Layout,
        qps: Sequence[int],
        how: tuple[EncoderChoice, str, Hints],
        *,
        drain: bool,
    ) -> tuple[CodedSegment, Position]:
        """As P frames, in any encoder. `qps` begins with theirs and runs on as long as a new track could."""
        track, (encoders, preset, hints) = at.track, how
        if layout == ALONE and track and track.upcoming_qps(len(captures)) == list(qps[: len(captures)]):
            take = track.feed(captures, drain=drain)
        else:
            at.end_runs()
            primers = self._primers(at, captures, layout)
            encoder = encoders(bool(primers), references := max(1, len(primers)))
            opening = [*(primers if layout != ALONE or encoder.can_prime else ()), *captures]
            # After a neighbour's picture, the frames that follow would search it for nothing.
            planned = qps[: None if layout == ALONE or at.last is None else len(captures)]
            hints = hints._replace(anchor=at.last is None)
            track = Track(encoder, self.shape, preset, opening, planned, references, hints)
            take = track.feed(opening, drain=drain or layout != ALONE)
        last = take.coded[-1].frame if take.coded else at.last
        return take, Position(last, at.frames + len(captures), track)

    def _primers(self, at: Position, captures: Sequence[TimedPicture], layout: Layout) -> list[Primer]:
        """H.264 skips blocks only from the latest reference, so the camera's own picture comes last."""
        views = self.views
        offered = (
            [views.primer(each, source) for each in captures for source in layout.views] if views else []
        )
        own = [Primer(without_zeros(at.last.picture), ReferenceSource.OWN)] if at.last else []
        return offered + own


def _reaching(frames: Sequence[Planned], layout: Layout, *, has_own: bool) -> list[Planned]:
    """Tells each frame how far back its view lies. x264 lists references from the nearest in time."""
    result = []
    for at, planned in enumerate(frames):
        is_key = at == len(frames) - 1
        kept = (SliceType.B_REFERENCE, SliceType.P) if not is_key else (SliceType.P,)
        between = sum(earlier.target.kind in kept for earlier in frames[:at])
        views = len(layout.views) * (is_key if layout.sparse else len(frames) - at)
        # A frame without a view of its own may still find something in its key's.
        result.append(planned._replace(reach=views + between - (not has_own) if views else 1))
    return result
