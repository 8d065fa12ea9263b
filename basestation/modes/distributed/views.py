"""What other cameras saw at a given moment. A distributed record cannot name what it never heard."""

from collections.abc import Callable, Iterable

from shared_proto.media.decoding import Decoded, UndecodableError
from shared_proto.media.picture import Picture
from shared_proto.modes.distributed import scaled
from shared_proto.wire.record import Record, RecordId

_REACH_MS = 250


class NeighbourViews:
    """`records` gives a camera's records within an interval, and `decode` is a pool's `get`."""

    def __init__(
        self, records: Callable[[int, int, int], Iterable[Record]], decode: Callable[[RecordId], Decoded]
    ) -> None:
        self._records, self._decode = records, decode

    def picture(
        self, camera: int, time_ms: int, size: tuple[int, int], usable: Callable[[Record], bool]
    ) -> Picture | None:
        """The nearest in time, scaled to `size`. `usable` must refuse any record that looks here itself."""
        nearby = [
            (abs(taken_ms - time_ms), record.id, at)
            for record in self._records(camera, time_ms - _REACH_MS, time_ms + _REACH_MS)
            if usable(record)
            for at, taken_ms in enumerate(record.times_ms)
        ]
        if not nearby or min(nearby)[0] > _REACH_MS:
            return None
        _, record_id, at = min(nearby)
        try:
            return scaled(self._decode(record_id).pictures[at], size)
        except UndecodableError:
            return None
