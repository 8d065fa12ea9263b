"""Which stills a camera can still refine, so that nothing is promised that it has dropped."""

from typing import NamedTuple

from basestation.camera import CameraState
from shared_proto.errors import OverhearError
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.wire.record import Mode, Record, RecordId


class Kept(NamedTuple):
    """A camera has no originals but those of stills from this record on, and taken after this time."""

    first: RecordId
    after_ms: int

    def holds(self, base_layer: Record) -> bool:
        is_since = base_layer.id[:2] == self.first[:2] and base_layer.id.sequence >= self.first.sequence
        return is_since and base_layer.times_ms[0] > self.after_ms


class Retention:
    """For one run of one camera. A restart begins a new stream, and drops all originals."""

    def __init__(self, camera: int, stream: int) -> None:
        self.kept = Kept(RecordId(camera, stream, 0), -1)
        self._newest: tuple[RecordId, int] | None = None  # of the base layers, with its time

    def taken(self, base_layer: Record, camera: CameraState) -> None:
        if self._newest and base_layer.id < self._newest[0]:  # from the spool
            return
        time_ms = base_layer.times_ms[0]
        if self._newest and time_ms < self._newest[1]:  # its clock was set back, which drops them too
            self.kept = Kept(base_layer.id, -1)
        self._newest = base_layer.id, time_ms
        try:
            keep_s = Schedule.of(camera.settings.options).keep
        except OverhearError:
            keep_s = Schedule().keep  # as the camera does
        self.dropped(time_ms - round(1000 * keep_s) - 1)  # a longer `keep` will not bring these back

    def dropped(self, time_ms: int) -> None:
        """The oldest go first."""
        self.kept = self.kept._replace(after_ms=max(self.kept.after_ms, time_ms))

    def check_mode(self, camera: CameraState) -> None:
        if self._newest and camera.online and camera.settings.mode is not Mode.STILLS:
            self.kept = self.kept._replace(first=self._newest[0].step(1))
