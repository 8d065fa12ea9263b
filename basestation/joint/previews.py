"""Turns what the screen releases into pictures, quickly, on a thread that no video camera waits for."""

import queue
from contextlib import suppress

from basestation.joint.cs.reconstruct import preview
from basestation.joint.screen import Showing
from basestation.joint.wz.decoder import WzDecoder
from shared_proto.cs import payload
from shared_proto.decoding import Decoded
from shared_proto.errors import MalformedError
from shared_proto.record import Mode

_MAX_WAITING = 48
_MAX_PREVIEWS_WAITING = 8


class Previewer:
    """If even previews cannot keep up, the live view skips frames."""

    def __init__(self) -> None:
        self._waiting: queue.Queue[Showing] = queue.Queue(_MAX_WAITING)

    def offer(self, showing: Showing) -> None:
        with suppress(queue.Full):
            self._waiting.put_nowait(showing)

    def next(self, timeout_s: float) -> Decoded | None:
        with suppress(queue.Empty, MalformedError):
            record, picture = self._waiting.get(timeout=timeout_s)
            if picture is not None:
                return Decoded.of(record, [picture])
            if record.mode is Mode.WZ:
                return WzDecoder().decode(record, ())
            if self._waiting.qsize() < _MAX_PREVIEWS_WAITING:
                return Decoded.of(record, [preview(payload.unpack(record.payload))])
        return None
