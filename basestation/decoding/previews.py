"""Turns the frames that controllers release into pictures, on a thread that no other camera waits for."""

import queue
from contextlib import suppress

from basestation.modes.interface import DueFrame
from basestation.modes.registry import BASE_MODES
from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded

_MAX_WAITING = 48
_MAX_PREVIEWS_WAITING = 8


class Previewer:
    """If even previews cannot keep up, the live view skips frames."""

    def __init__(self) -> None:
        self._waiting: queue.Queue[DueFrame] = queue.Queue(_MAX_WAITING)

    def offer(self, due_frame: DueFrame) -> None:
        with suppress(queue.Full):
            self._waiting.put_nowait(due_frame)

    def next(self, timeout_s: float) -> Decoded | None:
        with suppress(queue.Empty, MalformedError):
            record, picture = self._waiting.get(timeout=timeout_s)
            if picture is not None:
                return Decoded.of(record, [picture])
            if preview := BASE_MODES[record.mode].preview:
                return preview(record, self._waiting.qsize() >= _MAX_PREVIEWS_WAITING)
        return None
