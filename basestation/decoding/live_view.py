"""Each camera's newest pictures: the work of the decoding threads, and those who watch it."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

from basestation.clock.system_clock import steady
from basestation.core import BaseCore
from basestation.decoding.decoder import LiveDecoder
from basestation.decoding.previews import Previewer
from basestation.decoding.queue import DecodeQueue
from basestation.events.subscribers import Subscribers
from basestation.ingest.tracker import Arrival
from basestation.modes.registry import feeds_live_view
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture
from shared_proto.modes.registry import spec_of

_BEHIND_S = 4.0
_WAIT_S = 0.2
_AHEAD_MS = 1000


class LiveView:
    """`lock` is the core's. `decode` and `preview` each wait a moment for work, and do one piece."""

    def __init__(
        self, core: BaseCore, lock: AbstractContextManager[object], decoder: LiveDecoder, previewer: Previewer
    ) -> None:
        self._core, self._lock, self._decoder = core, lock, decoder
        self._previewer = previewer
        self._undecoded, self._showing = DecodeQueue(), threading.Lock()
        self._hurry_until = 0.0
        self._watchers: Subscribers[Decoded] = Subscribers()
        self._latest: dict[int, Decoded] = {}

    def latest(self, camera: int) -> tuple[int, Picture] | None:
        decoded = self._latest.get(camera)
        return (decoded.record.times_ms[-1], decoded.pictures[-1]) if decoded else None

    def watch(self, callback: Callable[[Decoded], None]) -> Callable[[], None]:
        """Gives each live record once it is decoded. Returns the way to stop."""
        return self._watchers.add(callback)

    def offer(self, arrival: Arrival) -> None:
        if arrival.live and not feeds_live_view(arrival.record.mode):
            camera = self._core.cameras.get(arrival.record.id.camera)
            self._undecoded.offer(arrival, urgent=camera is not None and camera.gear.is_live)

    def decode(self) -> None:
        with self._undecoded.turn(_WAIT_S) as arrival:
            if arrival is None:
                return
            if steady() > arrival.time + _BEHIND_S and len(self._undecoded) > len(self._core.cameras):
                self._hurry_until = steady() + _BEHIND_S
                return
            has_time = steady() > self._hurry_until
            outcome = self._decoder.decode(arrival.record, catch_up=has_time, with_spares=has_time)
            with self._lock:
                self._decoder.report(outcome, self._core, steady())
            if outcome.decoded and outcome.decoded.pictures:
                self._show(outcome.decoded)

    def preview(self) -> None:
        if decoded := self._previewer.next(_WAIT_S):
            self._show(decoded)

    def _show(self, decoded: Decoded) -> None:
        record, now_ms = decoded.record, self._core.clock.site_ms(steady())
        with self._showing:  # watchers hear from one thread at a time
            shown = self._latest.get(record.id.camera)
            # Refining an old still must not take the live view back to it, though a step of the clock may.
            is_older = shown and record.times_ms[-1] < shown.record.times_ms[-1] <= now_ms + _AHEAD_MS
            if not (is_older and spec_of(record.mode).staged):
                self._latest[record.id.camera] = decoded
                self._watchers.tell(decoded)
