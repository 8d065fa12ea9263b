"""The alerts for video that a camera has lost, or has sent in vain."""

import math

from basestation.ingest.tracker import Arrival
from shared_proto.wire.gap import Cause, cause_of
from shared_proto.wire.record import Mode

_SAME_LOSS_S = 60.0
_CAUSES = {
    Cause.SPOOL_FULL: " because its spool was full",
    Cause.SPOOL_UNWRITABLE: " because it stopped while its card took no writes",
    Cause.SPOOL_DAMAGED: " because a file in its spool was damaged",
}


def duration(ms: int) -> str:
    seconds = ms / 1000
    if seconds < 1:
        return "under 1 s"
    if seconds < 600:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 36_000 else f"{seconds / 3600:.0f} h"


class Losses:
    def __init__(self) -> None:
        self._orphaned_at: dict[int, float] = {}

    def alert(self, arrival: Arrival, now: float) -> str | None:
        """What to say after the camera's name, if storing this record shows a loss."""
        record, camera = arrival.record, arrival.record.id.camera
        if record.mode is Mode.GAP:
            length = duration(record.times_ms[-1] - record.times_ms[0])
            return f"lost {length} of video{_CAUSES.get(cause_of(record), '')}"
        if not arrival.orphan:
            return None
        before, self._orphaned_at[camera] = self._orphaned_at.get(camera, -math.inf), now
        if 0 <= now - before < _SAME_LOSS_S:
            return None
        return "sent video that cannot be decoded, because video that it depends on is lost"
