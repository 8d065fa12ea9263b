"""Codes a few frames in one layout, going on from where the camera's stream stands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from node_agent.encoders.h264 import Encoder, Hints
from node_agent.modes.interface import Shape
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.decisions.chooser import ALONE, BatchKind, Layout
from node_agent.modes.video.reference.views import Views
from node_agent.modes.video.track import CodedSegment, Primer, Track, code_group
from shared_proto.codecs.h264.stream import Frame
from shared_proto.media.picture import without_zeros
from shared_proto.modes.video.batch import ReferenceSource

# Gives the encoder for a run, from whether it has primers and how many references it needs.
EncoderChoice: TypeAlias = Callable[[bool, int], Encoder]

# Above this, a Zero 2 W has memory for only one encoder at a time. A trial's winner then has to restart.
_ROOMY_PIXELS = 640 * 480


@dataclass(frozen=True)
class Position:
    """Where the stream stands. Trials branch off from one of these."""

    last: Frame | None = None  # None before an anchor
    track: Track | None = None  # one that can go on without restarting
    frames: int = 0  # since the anchor

    def end_track(self) -> None:
        """The stream can still go on from here, with a restart."""
        if self.track:
            self.track.end()


@dataclass(frozen=True)
class SegmentCoder:
    encoders: EncoderChoice
    shape: Shape
    preset: str
    views: Views | None
    hints: Hints

    def code_each(
        self,
        at: Position,
        captures: Sequence[TimedPicture],
        kind: BatchKind,
        layouts: Sequence[Layout],
        qps: Sequence[int],
        *,
        drain: bool,
    ) -> dict[Layout, tuple[CodedSegment, Position]]:
        """`ALONE`, if it is among the layouts, comes first."""
        if ALONE not in layouts or kind is BatchKind.GROUP:
            at.end_track()
        if kind is BatchKind.GROUP:
            return {layout: self._code_group(at, captures, layout, qps) for layout in layouts}
        tried: dict[Layout, tuple[CodedSegment, Position]] = {}
        for layout in layouts:
            if self.shape.width * self.shape.height > _ROOMY_PIXELS:
                for _, after in tried.values():
                    after.end_track()
            tried[layout] = self._code(at, captures, layout, qps, drain)
        return tried

    def _code_group(
        self, at: Position, captures: Sequence[TimedPicture], layout: Layout, qps: Sequence[int]
    ) -> tuple[CodedSegment, Position]:
        opening, _ = self._opening(at, captures[-1:] if layout.sparse else captures, layout)
        primers = [item for item in opening if isinstance(item, Primer)]
        take = code_group(self.shape, self.preset, primers, captures, qps)
        return take, Position(take.coded[-1].frame, None, at.frames + len(captures))

    def _code(
        self, at: Position, captures: Sequence[TimedPicture], layout: Layout, qps: Sequence[int], drain: bool
    ) -> tuple[CodedSegment, Position]:
        """`qps` begins with these frames' and runs on for as long as a new track could."""
        track = at.track
        if layout == ALONE and track and track.upcoming_qps(len(captures)) == list(qps[: len(captures)]):
            take = track.feed(captures, drain=drain)
        else:
            opening, references = self._opening(at, captures, layout)
            # After a neighbour's picture, the frames that follow would lose their own as first reference.
            goes_on = layout == ALONE or at.last is None
            encoder = self.encoders(len(opening) > len(captures), references)
            if layout == ALONE and not encoder.can_prime:
                opening = list(captures)
            planned = qps[: None if goes_on else len(captures)]
            hints = self.hints._replace(anchor=at.last is None)
            track = Track(encoder, self.shape, self.preset, opening, planned, references, hints)
            take = track.feed(opening, drain=drain or layout != ALONE)
        last = take.coded[-1].frame if take.coded else at.last
        return take, replace(at, last=last, track=track, frames=at.frames + len(captures))

    def _opening(
        self, at: Position, captures: Sequence[TimedPicture], layout: Layout
    ) -> tuple[list[Primer | TimedPicture], int]:
        """The pictures to feed, and how far back the encoder must reach among them."""
        own = [Primer(without_zeros(at.last.picture), ReferenceSource.OWN)] if at.last else []
        views = self.views
        offered = [
            [views.primer(captured, source) for source in layout.views] if views else []
            for captured in captures
        ]
        if layout.view_last:
            mixed: list[Primer | TimedPicture] = [*own]
            for primers, captured in zip(offered, captures, strict=True):
                mixed += [*primers, captured]
            return mixed, len(layout.views) + len(own)
        # All views first, so that each frame finds its own predecessor at the head of the list.
        ahead = [primer for primers in offered for primer in primers]
        return [*ahead, *own, *captures], len(ahead) + 1
