"""The reference camera's pictures for a batch, plain and registered."""

from collections.abc import Sequence
from itertools import zip_longest

from node_agent.coder import Context
from node_agent.video.batcher import Shot
from node_agent.video.registration import register
from node_agent.video.shade import fit_shading
from node_agent.video.track import Primer
from shared_proto.picture import Picture
from shared_proto.record import MAX_REFERENCES, Mode, Record
from shared_proto.video.batch import Source, Step
from shared_proto.video.decoder import plain_reference
from shared_proto.video.shading import Shader, Shading
from shared_proto.video.stream import unrestored
from shared_proto.video.warp import Warp, Warper

_MAX_SKEW_MS = 500
_RETRY_MS = 5000
_SAME_QUARTERS = 2
_SAME_LEVELS = 1.0  # mean change of a shading's offsets


class Views:
    def __init__(self, context: Context, camera: int) -> None:
        self._context, self.camera = context, camera
        self._size = context.shape.width, context.shape.height
        self._nearest: dict[int, tuple[Record, int]] = {}
        self._originals: dict[int, Picture] = {}
        self._primers: dict[tuple[int, Source], Primer] = {}
        self._warper: Warper | None = None
        self._shaders: dict[Source, Shader] = {}
        self._search_ms = 0

    @property
    def warp(self) -> Warp | None:
        return self._warper.warp if self._warper else None

    def have_arrived(self, shots: Sequence[Shot]) -> bool:
        """Whether no later record could hold a picture nearer to the last of these."""
        records = self._records()
        if not records:
            return False
        times = [time for record in records[-2:] for time in record.times_ms]
        step_ms = times[-1] - times[-2] if len(times) > 1 else 1000 / self._context.shape.rate
        return times[-1] + step_ms / 2 + 1 >= shots[-1].time_ms

    def gather(self, shots: Sequence[Shot]) -> bool:
        """Finds and decodes the nearest picture for each. False if any is not to be had."""
        self.release()
        recent = (each for each in self._records() if each.times_ms[-1] >= shots[0].time_ms - _MAX_SKEW_MS)
        frames = [(record, i) for record in recent for i in range(len(record.times_ms))]
        for shot in shots:
            nearest = min(frames, key=lambda f: abs(f[0].times_ms[f[1]] - shot.time_ms), default=None)
            if nearest is None or abs(nearest[0].times_ms[nearest[1]] - shot.time_ms) > _MAX_SKEW_MS:
                return False
            decoded = self._context.listener.decode(nearest[0], self._context.now)
            if decoded is None:
                return False
            self._nearest[shot.time_ms] = nearest
            self._originals[shot.time_ms] = unrestored(decoded.pictures, nearest[1])
        return len({record.id for record, _ in self._nearest.values()}) <= MAX_REFERENCES

    def release(self) -> None:
        for held in (self._nearest, self._originals, self._primers):
            held.clear()

    def register(self, shot: Shot) -> None:
        """Follows the last fit, or searches anew if there is none and no search has failed lately."""
        view, warp = self._unshaded(shot, Source.VIEW), self.warp
        warper = register(shot.picture, view, warp) if warp else None
        if warper is None and shot.time_ms >= self._search_ms:
            warper = register(shot.picture, view)
            self._search_ms = shot.time_ms + (_RETRY_MS if warper is None else _RETRY_MS // 10)
        if not (warp and warper and _alike(warp, warper.warp)):
            self._warper = warper
            self._forget(Source.WARPED)

    def shade(self, shot: Shot, source: Source, *, again: bool) -> None:
        old = self._shaders.get(source)
        if again or old is None:
            new = fit_shading(shot.picture, self._unshaded(shot, source), warped=source is Source.WARPED)
            if old is None or not _shade_alike(old.shading, new):
                self._shaders[source] = Shader(new, self._size)
                self._forget(source)

    def steps(self, sources: Sequence[Source]) -> list[Step]:
        """What a receiver needs to build these primers."""
        warps = [self.warp] if self.warp and Source.WARPED in sources else []
        return [*warps, *(self._shaders[source].shading for source in sources)]

    def primer(self, shot: Shot, source: Source) -> Primer:
        if (shot.time_ms, source) not in self._primers:
            record, frame = self._nearest[shot.time_ms]
            picture = self._shaders[source].apply(self._unshaded(shot, source))
            self._primers[shot.time_ms, source] = Primer(picture, source, record.id, frame)
        return self._primers[shot.time_ms, source]

    def _unshaded(self, shot: Shot, source: Source) -> Picture:
        original, warper = self._originals[shot.time_ms], self._warper if source is Source.WARPED else None
        return warper.apply(original) if warper else plain_reference(original, self._size)

    def _forget(self, source: Source) -> None:
        self._primers = {key: primer for key, primer in self._primers.items() if key[1] is not source}

    def _records(self) -> list[Record]:
        return [record for record in self._context.listener.records(self.camera) if record.mode is Mode.VIDEO]


def _alike(old: Warp, new: Warp) -> bool:
    pairs = zip((*old.corners, old.gain, *old.offsets), (*new.corners, new.gain, *new.offsets), strict=True)
    return all(abs(a - b) <= (_SAME_QUARTERS if i < 8 else 1) for i, (a, b) in enumerate(pairs))


def _shade_alike(old: Shading, new: Shading) -> bool:
    changes = [abs(a - b) for a, b in zip_longest(old.offsets, new.offsets, fillvalue=0)]
    return sum(changes) <= _SAME_LEVELS * len(changes)
