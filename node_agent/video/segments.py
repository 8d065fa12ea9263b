"""Codes a few frames in one layout, going on from where the camera's stream stands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from node_agent.coder import Shape
from node_agent.video.batcher import Shot
from node_agent.video.chooser import ALONE, Kind, Layout
from node_agent.video.encoder import Encoder, Hints
from node_agent.video.track import Primer, Take, Track, code_group
from node_agent.video.views import Views
from shared_proto.picture import without_zeros
from shared_proto.video.batch import Source
from shared_proto.video.stream import Frame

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
        shots: Sequence[Shot],
        kind: Kind,
        layouts: Sequence[Layout],
        qps: Sequence[int],
        *,
        drain: bool,
    ) -> dict[Layout, tuple[Take, Position]]:
        """`ALONE`, if it is among the layouts, comes first."""
        if ALONE not in layouts or kind is Kind.GROUP:
            at.end_track()
        if kind is Kind.GROUP:
            return {layout: self._code_group(at, shots, layout, qps) for layout in layouts}
        tried: dict[Layout, tuple[Take, Position]] = {}
        for layout in layouts:
            if self.shape.width * self.shape.height > _ROOMY_PIXELS:
                for _, after in tried.values():
                    after.end_track()
            tried[layout] = self._code(at, shots, layout, qps, drain)
        return tried

    def _code_group(
        self, at: Position, shots: Sequence[Shot], layout: Layout, qps: Sequence[int]
    ) -> tuple[Take, Position]:
        opening, _ = self._opening(at, shots[-1:] if layout.sparse else shots, layout)
        primers = [item for item in opening if isinstance(item, Primer)]
        take = code_group(self.shape, self.preset, primers, shots, qps)
        return take, Position(take.coded[-1].frame, None, at.frames + len(shots))

    def _code(
        self, at: Position, shots: Sequence[Shot], layout: Layout, qps: Sequence[int], drain: bool
    ) -> tuple[Take, Position]:
        """`qps` begins with these frames' and runs on for as long as a new track could."""
        track = at.track
        if layout == ALONE and track and track.upcoming_qps(len(shots)) == list(qps[: len(shots)]):
            take = track.feed(shots, drain=drain)
        else:
            opening, references = self._opening(at, shots, layout)
            # After a neighbour's picture, the frames that follow would lose their own as first reference.
            goes_on = layout == ALONE or at.last is None
            encoder = self.encoders(len(opening) > len(shots), references)
            if layout == ALONE and not encoder.can_prime:
                opening = list(shots)
            planned = qps[: None if goes_on else len(shots)]
            hints = self.hints._replace(anchor=at.last is None)
            track = Track(encoder, self.shape, self.preset, opening, planned, references, hints)
            take = track.feed(opening, drain=drain or layout != ALONE)
        last = take.coded[-1].frame if take.coded else at.last
        return take, replace(at, last=last, track=track, frames=at.frames + len(shots))

    def _opening(
        self, at: Position, shots: Sequence[Shot], layout: Layout
    ) -> tuple[list[Primer | Shot], int]:
        """The pictures to feed, and how far back the encoder must reach among them."""
        own = [Primer(without_zeros(at.last.picture), Source.OWN)] if at.last else []
        views = self.views
        offered = [[views.primer(shot, source) for source in layout.views] if views else [] for shot in shots]
        if layout.view_last:
            mixed: list[Primer | Shot] = [*own]
            for primers, shot in zip(offered, shots, strict=True):
                mixed += [*primers, shot]
            return mixed, len(layout.views) + len(own)
        # All views first, so that each frame finds its own predecessor at the head of the list.
        ahead = [primer for primers in offered for primer in primers]
        return [*ahead, *own, *shots], len(ahead) + 1
