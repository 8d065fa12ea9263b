"""The reference camera's pictures for a batch, plain and registered."""

from collections.abc import Sequence
from itertools import zip_longest

from node_agent.modes.interface import CoderContext
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.reference.registration import register
from node_agent.modes.video.reference.shade import fit_shading
from node_agent.modes.video.track import Primer
from shared_proto.codecs.h264.shading import Shader, Shading
from shared_proto.codecs.h264.stream import unrestored
from shared_proto.codecs.h264.warp import Warp, Warper
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture
from shared_proto.modes.video.batch import ReferenceSource, Step
from shared_proto.modes.video.decoder import plain_reference
from shared_proto.wire.record import MAX_REFERENCES, Mode, Record, RecordId

_MAX_SKEW_MS = 500
_RETRY_MS = 5000
_SAME_QUARTERS = 2
_SAME_LEVELS = 1.0  # mean change of a shading's offsets


class Views:
    def __init__(self, context: CoderContext, camera: int) -> None:
        self._context, self.camera = context, camera
        self._size = context.shape.width, context.shape.height
        self._nearest: dict[int, tuple[Record, int]] = {}
        self._decoded: dict[RecordId, Decoded] = {}
        self._primers: dict[tuple[int, ReferenceSource], Primer] = {}
        self._warper: Warper | None = None
        self._shaders: dict[ReferenceSource, Shader] = {}
        self._fitted_ms: dict[ReferenceSource, int] = {}
        self._search_ms = 0

    @property
    def warp(self) -> Warp | None:
        return self._warper.warp if self._warper else None

    def have_arrived(self, captures: Sequence[TimedPicture]) -> bool:
        """Whether no later record could hold a picture nearer to the last of these."""
        records = self._records()
        if not records:
            return False
        times = [time for record in records[-2:] for time in record.times_ms]
        step_ms = times[-1] - times[-2] if len(times) > 1 else 1000 / self._context.shape.rate
        return times[-1] + step_ms / 2 + 1 >= captures[-1].time_ms

    def gather(self, captures: Sequence[TimedPicture]) -> bool:
        """Finds and decodes the nearest picture for each. False if any is not to be had."""
        self.release()
        recent = (each for each in self._records() if each.times_ms[-1] >= captures[0].time_ms - _MAX_SKEW_MS)
        frames = [(record, i) for record in recent for i in range(len(record.times_ms))]
        for captured in captures:
            nearest = min(frames, key=lambda f: abs(f[0].times_ms[f[1]] - captured.time_ms), default=None)
            if nearest is None or abs(nearest[0].times_ms[nearest[1]] - captured.time_ms) > _MAX_SKEW_MS:
                return False
            listener, record = self._context.listener, nearest[0]
            decoded = self._decoded.get(record.id) or listener.decode(record, self._context.now)
            if decoded is None:
                return False
            self._nearest[captured.time_ms] = nearest
            self._decoded[record.id] = decoded
        return len(self._decoded) <= MAX_REFERENCES

    def release(self) -> None:
        for held in (self._nearest, self._decoded, self._primers):
            held.clear()

    def fit(self, captured: TimedPicture, source: ReferenceSource, age_ms: int) -> bool:
        """Makes this kind of view ready, anew if its fit is older than that. False if there is no warp."""
        is_warped = source is ReferenceSource.WARPED
        if source not in self._fitted_ms or captured.time_ms > self._fitted_ms[source] + age_ms:
            if is_warped:
                self.register(captured)
            if self.warp or not is_warped:
                self._shade(captured, source)
                self._fitted_ms[source] = captured.time_ms
        return bool(self.warp or not is_warped)

    def register(self, captured: TimedPicture) -> None:
        """Follows the last fit, or searches anew if there is none and no search has failed lately."""
        view, warp = self._unshaded(captured, ReferenceSource.VIEW), self.warp
        warper = register(captured.picture, view, warp) if warp else None
        if warper is None and captured.time_ms >= self._search_ms:
            warper = register(captured.picture, view)
            self._search_ms = captured.time_ms + (_RETRY_MS if warper is None else _RETRY_MS // 10)
        if not (warp and warper and _alike(warp, warper.warp)):
            self._warper = warper
            self._forget(ReferenceSource.WARPED)

    def steps(self, sources: Sequence[ReferenceSource]) -> list[Step]:
        """What a receiver needs to build these primers."""
        warps = [self.warp] if self.warp and ReferenceSource.WARPED in sources else []
        return [*warps, *(self._shaders[source].shading for source in sources)]

    def primer(self, captured: TimedPicture, source: ReferenceSource) -> Primer:
        if (captured.time_ms, source) not in self._primers:
            record, frame = self._nearest[captured.time_ms]
            picture = self._shaders[source].apply(self._unshaded(captured, source))
            self._primers[captured.time_ms, source] = Primer(picture, source, record.id, frame)
        return self._primers[captured.time_ms, source]

    def _shade(self, captured: TimedPicture, source: ReferenceSource) -> None:
        view, old = self._unshaded(captured, source), self._shaders.get(source)
        new = fit_shading(captured.picture, view, warped=source is ReferenceSource.WARPED)
        if old is None or not _shade_alike(old.shading, new):
            self._shaders[source] = Shader(new, self._size)
            self._forget(source)

    def _unshaded(self, captured: TimedPicture, source: ReferenceSource) -> Picture:
        record, frame = self._nearest[captured.time_ms]
        original = unrestored(self._decoded[record.id].pictures, frame)
        warper = self._warper if source is ReferenceSource.WARPED else None
        return warper.apply(original) if warper else plain_reference(original, self._size)

    def _forget(self, source: ReferenceSource) -> None:
        self._primers = {key: primer for key, primer in self._primers.items() if key[1] is not source}

    def _records(self) -> list[Record]:
        return [record for record in self._context.listener.records(self.camera) if record.mode is Mode.VIDEO]


def _alike(old: Warp, new: Warp) -> bool:
    pairs = zip((*old.corners, old.gain, *old.offsets), (*new.corners, new.gain, *new.offsets), strict=True)
    return all(abs(a - b) <= (_SAME_QUARTERS if i < 8 else 1) for i, (a, b) in enumerate(pairs))


def _shade_alike(old: Shading, new: Shading) -> bool:
    changes = [abs(a - b) for a, b in zip_longest(old.offsets, new.offsets, fillvalue=0)]
    return sum(changes) <= _SAME_LEVELS * len(changes)
