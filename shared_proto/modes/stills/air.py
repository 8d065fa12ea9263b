"""What a record costs on air. A stage's budget counts every header."""

import math

from shared_proto.wire.record import Record
from shared_proto.wire.sealing import LINK_OVERHEAD, MAX_DATAGRAM, MAX_PLAINTEXT
from shared_proto.wire.shards import MAX_SHARD_BYTES

_DATAGRAM_OVERHEAD = LINK_OVERHEAD + MAX_DATAGRAM - MAX_PLAINTEXT + 5  # with a live shard's header


def air_bytes(record: Record) -> int:
    """What it takes to send the record once, with 802.11, IP, UDP, sealing and shard headers."""
    size = len(record.pack())
    return size + math.ceil(size / MAX_SHARD_BYTES) * _DATAGRAM_OVERHEAD


def record_bytes(air: int) -> int:
    """The largest record that fits in so many bytes on air."""
    full, rest = divmod(air, MAX_SHARD_BYTES + _DATAGRAM_OVERHEAD)
    return full * MAX_SHARD_BYTES + max(0, rest - _DATAGRAM_OVERHEAD)
