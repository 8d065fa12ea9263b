"""Compressed sensing: every frame is measured, and sent as a record that depends on no other."""

import math

from node_agent.modes.frame_queue import FrameQueue
from node_agent.modes.interface import CoderContext
from shared_proto.media.picture import Picture
from shared_proto.modes.cs.command import unpack_rate
from shared_proto.modes.cs.encode import encode
from shared_proto.modes.distributed import MIN_RATE
from shared_proto.settings.modes import SensingOptions
from shared_proto.wire.record import Mode, Record

_PROBE_MS = 2000
_AIR_PER_BYTE = 1.08  # with the packets' headers


class CsCoder:
    def __init__(self, context: CoderContext) -> None:
        self._context, self._intake = context, FrameQueue()
        self._steered: float | None = None
        self._probed_ms = -math.inf
        self._full_rate_bytes = 0.0  # what the last frame would have taken at rate 1

    def capture(self, picture: Picture, time_ms: int) -> None:
        self._intake.add(picture, time_ms, self._context)

    def anchor(self, from_ms: int) -> None:
        """Every record is one."""

    def command(self, payload: bytes) -> None:
        self._steered = unpack_rate(payload) or self._steered

    def wake_ms(self) -> int | None:
        return self._intake[0].time_ms if self._intake else None

    def produce(self, *, flush: bool) -> Record | None:
        if not self._intake:
            return None
        (picture, time_ms), orders = self._intake.popleft(), self._context.orders
        options = {**vars(SensingOptions()), **orders.settings.options}
        if not options["target_psnr"]:
            self._steered = None
        if probe := time_ms >= self._probed_ms + _PROBE_MS:
            self._probed_ms = time_ms
        key_view = orders.references[0] if orders.references else 0
        rate = self._steered or float(options["rate"])
        if orders.share and self._full_rate_bytes:  # the link carries no more than this
            allowed = orders.share / float(self._context.shape.rate) / _AIR_PER_BYTE
            rate = min(rate, max(MIN_RATE, allowed / self._full_rate_bytes))
        payload = encode(picture, rate, probe=probe, key_view=key_view)
        if not probe:
            self._full_rate_bytes = len(payload) / rate
        return Record(self._context.next_id, Mode.CS, (time_ms,), payload)
