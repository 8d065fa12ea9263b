"""The one thing that the base tells a compressed-sensing camera: the rate that meets its target."""

from shared_proto.modes.distributed import MAX_RATE, MIN_RATE
from shared_proto.wire.primitives import Reader, Writer

_RATE = 0x20  # no other mode's command begins so, as one may still be on its way when the mode changes
_UNIT = 1000


def pack_rate(rate: float) -> bytes:
    return Writer().uint(_RATE, round(rate * _UNIT)).done()


def unpack_rate(payload: bytes) -> float | None:
    """None for any other command."""
    reader = Reader(payload)
    return max(MIN_RATE, reader.uint(round(MAX_RATE * _UNIT)) / _UNIT) if reader.uint() == _RATE else None
