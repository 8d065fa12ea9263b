"""What a camera's stored records add up to."""

from contextlib import suppress

from basestation.control.airtime import SteadyRate
from basestation.control.usage import Usage
from basestation.ingest.tracker import Arrival
from shared_proto.errors import MalformedError
from shared_proto.modes.registry import spec_of
from shared_proto.settings import Settings


class StoredTotals:
    def __init__(self, last_frame_ms: int | None = None) -> None:
        self.frames = self.inter_view_frames = 0  # since the base started
        self.last_frame_ms = last_frame_ms
        self.steady = SteadyRate()  # of payload, without one-off anchors
        self.anchor_bytes = 0
        self.usage = Usage()

    def add(self, arrival: Arrival, settings: Settings, air_bytes: int, now: float) -> None:
        """`air_bytes` is all the air that the camera has used so far."""
        record = arrival.record
        mode, frames = spec_of(record.mode), len(record.times_ms)
        self.usage.stored(arrival, air_bytes, now)
        if mode.stage_of:
            with suppress(MalformedError):  # the decoder reports that
                frames = int(mode.stage_of(record.payload) == 0)
        self.frames += frames
        self.inter_view_frames += frames * any(r.camera != record.id.camera for r in record.references)
        if record.follows or settings.key_interval or not mode.chained:
            self.steady.add(len(record.payload), len(record.times_ms))
        if not record.follows:
            self.anchor_bytes = max(len(record.payload), self.anchor_bytes * bool(record.references))

    def date(self, time_ms: int, limit_ms: int) -> None:
        """A time past the limit does not count as the latest, even if it did before the clock went back."""
        if time_ms <= limit_ms and not time_ms < (self.last_frame_ms or 0) <= limit_ms:
            self.last_frame_ms = time_ms
