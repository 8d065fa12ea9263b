"""The camera that this one takes turns with: how long to wait for it, and what it has to offer."""

from collections.abc import Sequence

from node_agent.modes.interface import CoderContext
from node_agent.modes.stills.fitting.registration import Features, Matrix, features, register, shift
from node_agent.modes.stills.stage import ReferencePicture
from node_agent.modes.stills.stage_cache import StageCache
from shared_proto.media.picture import Picture, luma
from shared_proto.modes.stills.format import Heading
from shared_proto.modes.stills.schedule import deepest
from shared_proto.wire.record import Record

_TURN_MS = 1500
_TURN_MS_PER_MEGAPIXEL = 6000  # allows for a board ten times as slow as a desktop
_TURN_MS_PER_KB = 50  # and for a link of 160 kbit/s
_ASK_AGAIN_MS = 500
_SHARPER_DB = 1.5
_WORTH_TRYING_DB = 3.0  # how much sharper a stage must be that is no further on than the camera's own
_SHARP_ENOUGH_DB = 28.0  # a sharper picture than this registers no better


class Partner:
    def __init__(self, camera: int, context: CoderContext, stage_cache: StageCache) -> None:
        self.camera, self._context, self._stage_cache = camera, context, stage_cache
        self._own = context.next_id.camera
        self._matrix: Matrix = shift(0, 0)  # worth a try even unregistered: a coarse picture has few features
        self._registered_db = 0.0  # the sharpness of its picture at the last registration that held
        self._missed: tuple[int, int] | None = None  # all that it had sent when a wait for it ran out
        self._asked_ms = 0
        self._features: tuple[int, Features] | None = None  # of this camera's still at that time

    def wait_until(self, time_ms: int, within_ms: float, stages: int, size: int, since_ms: int) -> int | None:
        """When to look again, or None to go ahead: it has sent so many stages of this still, or will not."""
        context, stage_cache = self._context, self._stage_cache
        sent = stage_cache.stages(self.camera, time_ms, within_ms)
        latest_ms = stage_cache.latest_ms(self.camera)
        progress = latest_ms, len(stage_cache.stages(self.camera, latest_ms, 0))
        if not stages or progress == self._missed or (not sent and latest_ms > time_ms):
            return None
        has_sent = max(sent, default=-1) + 1 >= stages
        missing = stage_cache.behind(sent[max(sent)])[1] if has_sent else []
        if has_sent and not (missing and all(context.listener.ask_for(key, context.now) for key in missing)):
            return None
        megapixels = context.shape.width * context.shape.height / 1e6
        turn_ms = _TURN_MS + _TURN_MS_PER_MEGAPIXEL * megapixels + _TURN_MS_PER_KB * size / 1000
        deadline_ms = round(since_ms + turn_ms * max(1, context.orders.depth))
        if context.now_ms >= deadline_ms:
            self._missed = progress
            return None
        if has_sent or not context.listener.is_lossy(self.camera):
            return deadline_ms
        if context.now_ms >= max(self._asked_ms, since_ms) + _ASK_AGAIN_MS:
            self._asked_ms = context.now_ms
            context.listener.ask_for_next(self.camera, context.now)
        return min(deadline_ms, max(self._asked_ms, since_ms) + _ASK_AGAIN_MS)

    def offer(
        self, original: Picture, time_ms: int, within_ms: float, used: Record | None, whole: Sequence[Heading]
    ) -> tuple[ReferencePicture, list[Record]] | None:
        """Its best stage that can be decoded here, unless that is the one already `used` for this still.

        `whole` are this camera's stages so far, but for those of a region.
        """
        sent = self._stage_cache.stages(self.camera, time_ms, within_ms)
        for stage, record in sorted(sent.items(), reverse=True):
            psnr = Heading.of(record.payload).psnr
            # Fitting a prediction is half of a stage's work.
            is_futile = stage < len(whole) and psnr < whole[-1].psnr + _WORTH_TRYING_DB
            if is_futile or (used and record.id == used.id):
                break
            others = {behind.id.camera for behind in (record, *self._stage_cache.behind(record)[0])}
            if len(others - {self._own}) > deepest(luma(original).size):
                break
            earlier = self._stage_cache.picture(used) if used and used.id[:2] == record.id[:2] else None
            if (picture := self._stage_cache.picture(record)) is None:
                continue
            if self._registered_db < min(psnr - _SHARPER_DB, _SHARP_ENOUGH_DB):
                found = register(self._features_of(original, time_ms), features(luma(picture)))
                if found is not None:
                    self._matrix, self._registered_db = found, psnr
            if used is None or earlier is None or earlier.shape != picture.shape:
                return ReferencePicture([picture], self._matrix), [record]
            return ReferencePicture([picture, earlier], self._matrix), [record, used]
        return None

    def doubt(self) -> None:
        """Register again, in case either camera has moved."""
        self._registered_db = 0.0

    def _features_of(self, original: Picture, time_ms: int) -> Features:
        if self._features is None or self._features[0] != time_ms:
            self._features = time_ms, features(luma(original))
        return self._features[1]
