"""What a Wyner-Ziv camera and the base say to each other about a parity-only frame.

A frame is named by the sequence number of the intra record before it. Each Command holds items of this kind.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from shared_proto.errors import MalformedError
from shared_proto.modes.wz.ldpca import PLANES, STRIPS
from shared_proto.modes.wz.transform import MAX_QP, MIN_QP
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_SEQUENCE, MAX_TIME_MS, RecordId
from shared_proto.wire.sealing import MAX_PLAINTEXT

MAX_COMMAND_BYTES = MAX_PLAINTEXT - 3
MAX_PARITY_BYTES = MAX_COMMAND_BYTES - 16  # in one item
MAX_PACE_MS = 10_000
_BETWEEN = 0x8000_0000


class Announce(NamedTuple):
    """From the camera: it holds this frame."""

    frame: int
    time_ms: int
    qp: int
    checksums: tuple[int, ...]  # for each bit plane


class Parity(NamedTuple):
    frame: int
    plane: int
    first: int
    increments: int
    data: bytes


class Ask(NamedTuple):
    """From the base, as are the rest: send these increments of parity."""

    frame: int
    plane: int
    first: int
    increments: int


class Done(NamedTuple):
    """The frame is on disk."""

    frame: int


class Refuse(NamedTuple):
    """Send the frame as an intra picture instead."""

    frame: int


class Pace(NamedTuple):
    """The base can solve one frame in so long. The frames in between go as intra pictures."""

    interval_ms: int


Item: TypeAlias = Announce | Parity | Ask | Done | Refuse | Pace

# No other mode's command begins with one of these, as one may still be on its way when the mode changes.
_CODES: dict[type[Item], int] = {
    Announce: 0x30,
    Parity: 0x31,
    Ask: 0x32,
    Done: 0x33,
    Refuse: 0x34,
    Pace: 0x35,
}
_KINDS = {code: kind for kind, code in _CODES.items()}


def between(key: RecordId) -> RecordId:
    """The record of the frame after this intra record, and the reverse.

    The base writes it if it solves the frame, and the camera otherwise. Under one id, only one is kept.
    """
    return key._replace(stream=key.stream ^ _BETWEEN)


def pack(items: Iterable[Item]) -> Iterator[bytes]:
    """As few commands as will hold them."""
    payload = b""
    for packed in map(_pack, items):
        if len(payload) + len(packed) > MAX_COMMAND_BYTES:
            yield payload
            payload = b""
        payload += packed
    if payload:
        yield payload


def unpack(payload: bytes) -> list[Item]:
    """It stops at an item of an unknown kind."""
    reader, items = Reader(payload), []
    while reader.left and (kind := _KINDS.get(reader.uint())):
        items.append(_read(kind, reader))
    return items


def _pack(item: Item) -> bytes:
    writer = Writer().uint(_CODES[type(item)])
    if isinstance(item, Announce):
        writer.uint(item.frame, item.time_ms, item.qp)
        for checksum in item.checksums:
            writer.fixed(checksum, 4)
    elif isinstance(item, Parity):
        writer.uint(item.frame, item.plane, item.first, item.increments).blob(item.data)
    else:
        writer.uint(*item)
    return writer.done()


def _read(kind: type[Item], reader: Reader) -> Item:
    if kind is Pace:
        return Pace(reader.uint(MAX_PACE_MS))
    frame = reader.uint(MAX_SEQUENCE - 1)
    if kind is Done or kind is Refuse:
        return Done(frame) if kind is Done else Refuse(frame)
    if kind is Announce:
        time_ms, qp = reader.uint(MAX_TIME_MS), reader.uint(MAX_QP)
        if qp < MIN_QP:
            raise MalformedError(f"a Wyner-Ziv frame cannot have QP {qp}")
        return Announce(frame, time_ms, qp, tuple(reader.fixed(4) for _ in range(PLANES)))
    plane, first = reader.uint(PLANES - 1), reader.uint(STRIPS - 1)
    increments = reader.uint(STRIPS - first)
    if kind is Ask:
        return Ask(frame, plane, first, increments)
    data = reader.blob()
    if not increments or len(data) % increments:
        raise MalformedError("parity is not a whole number of increments")
    return Parity(frame, plane, first, increments, data)
