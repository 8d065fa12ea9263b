"""A whole coding mode from outside the packages: each frame, deflated. The base tells it how hard to try."""

import zlib
from collections import deque
from contextlib import contextmanager

import numpy as np

from basestation.modes import registry as base_modes
from basestation.modes.interface import BaseMode, ModeController
from node_agent import modes as node_modes
from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded
from shared_proto.modes.registry import declared
from shared_proto.modes.spec import ModeSpec
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import Mode, Record

TOY = Mode.SPARE_7
BEST = 9


class ToyCoder:
    def __init__(self, context):
        self._context, self._waiting, self._level = context, deque(), 0

    def capture(self, picture, time_ms):
        self._waiting.append((picture, time_ms))

    def produce(self, *, flush):
        if not self._waiting:
            return None
        picture, time_ms = self._waiting.popleft()
        data = zlib.compress(picture.tobytes(), self._level)
        payload = Writer().uint(self._level, picture.shape[1]).raw(data).done()
        return Record(self._context.next_id, TOY, (time_ms,), payload)

    def wake_ms(self):
        return self._context.now_ms if self._waiting else None

    def anchor(self, from_ms):
        """Every record stands alone."""

    def command(self, payload):
        self._level = Reader(payload).uint(BEST)


class ToyDecoder:
    def __init__(self, checkpoint):
        pass

    def decode(self, record, references):
        reader = Reader(record.payload)
        _, width = reader.uint(), reader.uint()
        try:
            picture = np.frombuffer(zlib.decompress(reader.rest()), np.uint8).reshape(-1, width)
        except (zlib.error, ValueError) as error:
            raise MalformedError("the picture does not inflate") from error
        return Decoded.of(record, [picture])

    def checkpoint(self, upcoming):
        return None


class ToyController(ModeController):
    def stored(self, camera, arrival, now):
        if arrival.record.payload[0] != BEST:
            self.host.send(camera.id, bytes([BEST]))
        return False


@contextmanager
def toy_mode():
    with (
        declared(ModeSpec(TOY, "toy")),
        node_modes.registered(TOY, ToyCoder),
        base_modes.registered(BaseMode(TOY, ToyDecoder, ToyController)),
    ):
        yield
