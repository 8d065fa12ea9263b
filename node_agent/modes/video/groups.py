"""A run of x264 with B frames, and the decoder that mirrors it.

x264 holds back as many pictures as a group may have B frames, and flushing it ends the run. So the first
frames of the next group are fed early, to push this one out. Without them the run ends, and the next one
must begin with a primer.
"""

from collections.abc import Sequence
from typing import NamedTuple

from node_agent.encoders.libx264 import AccessUnit, SliceType, X264Stream
from node_agent.modes.interface import Shape
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.decisions.effort import Effort, Options
from node_agent.modes.video.decisions.hierarchy import Target
from node_agent.modes.video.track import Coded, CodedSegment, Primer, slices_of, stream_for
from shared_proto.codecs.h264.stream import Stream
from shared_proto.modes.video.batch import Group, Restart

# Every QP is given, so rate control matters only for its coarse motion search, which seeds the real one.
# Offsets for macroblocks need adaptive quantisation to be on, however weakly.
_OPTIONS: Options = {
    "keyint": "infinite",
    "scenecut": 0,
    "stitchable": 1,
    "force-cfr": 1,
    "b-adapt": 0,
    "crf": 23,
    "mbtree": 0,
    "rc-lookahead": 0,
    "sync-lookahead": 0,
    "aq-mode": 1,
    "aq-strength": 1e-6,
    "b-pyramid": "normal",
    "sliced-threads": 1,
}
# A primer's bits are thrown away, so no effort goes into saving them.
_PRIMER: Options = {"subme": 1, "trellis": 0, "partitions": "none", "me": "dia", "ref": 1}
# The encoder never learns of a primer's error, so it stays in all that is predicted from it.
_PRIMER_QP_BELOW, _ANCHOR_PRIMER_QP_BELOW = 18, 24
_PIXELS_A_THREAD = 100_000  # each thread codes a slice, and each slice costs a little air
_KEYS = SliceType.IDR, SliceType.P


class Planned(NamedTuple):
    captured: TimedPicture
    target: Target
    reach: int = 0  # how many of a neighbour's pictures it must search through to find its own
    is_heavy: bool = False  # it is expected to take many bytes


class Form(NamedTuple):
    """What is fixed for the length of a run."""

    effort: Effort
    lag: int  # the most B frames in a row
    threads: int = 1


class GroupRun:
    def __init__(self, shape: Shape, form: Form, primers: Sequence[Primer], *, anchor: bool) -> None:
        self._form, self._size = form, (shape.width, shape.height)
        self._primers, self._is_anchor = list(primers), anchor
        self._has_views = len(primers) > 1
        # With B frames, x264 drops the oldest references to make room for a group's two.
        references = max(form.effort.references, len(primers) + 3 * (form.lag > 1) + (form.lag == 1))
        options = {
            **_OPTIONS,
            **form.effort.usual,
            "bframes": form.lag,
            "ref": references if len(primers) > 1 else form.effort.references,
            "threads": max(1, min(form.threads, shape.width * shape.height // _PIXELS_A_THREAD)),
        }
        self._session: X264Stream | None = X264Stream(self._size, form.effort.preset, options)
        self._stream: Stream | None = None
        self._ahead: list[Planned] = []  # fed already, to push out the frames before them
        self._done = 0

    def can_take(self, frames: Sequence[Planned], form: Form) -> bool:
        """Whether these begin with the frames that were fed early, in the same roles."""
        if self._session is None or form != self._form or len(frames) < len(self._ahead):
            return False
        pairs = zip(self._ahead, frames, strict=False)
        return all(a.captured is b.captured and a.target.kind is b.target.kind for a, b in pairs)

    def end(self) -> None:
        """Frees encoder and decoder, which weigh 20 to 40 pictures."""
        if self._session:
            self._session.close()
        self._session, self._stream, self._ahead = None, None, []

    def code(self, frames: Sequence[Planned], count: int) -> CodedSegment:
        """The first `count` frames, which end with a key. The run goes on if enough others follow them."""
        assert self._session is not None
        goes_on = len(frames) >= count + self._form.lag
        frames = [*self._ahead, *frames[len(self._ahead) : count + self._form.lag * goes_on]]
        primers, self._primers = self._primers, []
        packets = self._prime(primers, frames[:count])
        for at, planned in enumerate(frames):
            if at >= len(self._ahead):
                packets += self._encode(planned, is_first=not primers and not self._done + at)
        if not goes_on:
            packets += self._session.flush()
        take = CodedSegment()
        if self._stream is None:
            self._stream = stream_for(packets[0].units, self._size)
            take.steps += [Restart(self._stream.format), *primers]
        for primer in primers:
            self._stream.splice(primer.picture)
        self._done += len(primers)
        self._mirror(self._stream, packets[len(primers) : len(primers) + count], frames[:count], take)
        self._done, self._ahead = self._done + count, list(frames[count:])
        if not goes_on:
            self.end()
        return take

    def _prime(self, primers: Sequence[Primer], frames: Sequence[Planned]) -> list[AccessUnit]:
        assert self._session is not None
        below = _ANCHOR_PRIMER_QP_BELOW if self._is_anchor else _PRIMER_QP_BELOW
        qp = max(1, min(planned.target.qp for planned in frames) - below)
        kinds = [SliceType.IDR] + [SliceType.P] * len(primers)
        return [
            packet
            for primer, kind in zip(primers, kinds, strict=False)
            for packet in self._session.encode(primer.picture, kind, qp, None, _PRIMER)
        ]

    def _encode(self, planned: Planned, *, is_first: bool) -> list[AccessUnit]:
        assert self._session is not None
        effort, (kind, qp, offsets) = self._form.effort, planned.target
        options = effort.heavy if planned.is_heavy else effort.key if kind in _KEYS else {}
        options = effort.anchor if self._is_anchor else options
        options = {"ref": 1 + planned.reach if planned.reach else effort.references, **options}
        if self._has_views:  # vectors into a neighbour's picture say nothing of motion
            options = {**options, "direct": "spatial", **(effort.viewed if kind in _KEYS else {})}
        self._is_anchor = False
        kind = SliceType.IDR if is_first else kind
        return self._session.encode(planned.captured.picture, kind, qp, offsets, options)

    def _mirror(
        self, stream: Stream, packets: Sequence[AccessUnit], frames: Sequence[Planned], take: CodedSegment
    ) -> None:
        slices = {packet.index - self._done: slices_of(packet.units) for packet in packets}
        in_coding_order, first = list(slices.values()), 0
        for last, planned in enumerate(frames):
            if planned.target.kind not in _KEYS:
                continue
            if self._form.lag:
                take.steps.append(group := Group(tuple(in_coding_order[first : last + 1]), goes_on=True))
                decoded = stream.decode_group(group)
            else:
                take.steps.append(slices[last])
                decoded = [stream.decode(slices[last])]
            for at, frame in enumerate(decoded, first):
                take.coded.append(
                    Coded(frames[at].captured, frame, frames[at].target.qp, len(slices[at]) + 1)
                )
            first = last + 1
