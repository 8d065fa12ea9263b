"""The messages inside a sealed datagram. Each is a type byte, then its fields in order."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeAlias

from shared_proto.errors import MalformedError
from shared_proto.media.features import pack_thumbnail, unpack_thumbnail
from shared_proto.media.picture import MAX_SIDE
from shared_proto.radio.hearing import Hearing
from shared_proto.settings import MAX_QP, Settings, Value, pack_values, unpack_values
from shared_proto.settings.camera import OwnSettings as OwnSettings
from shared_proto.settings.camera import TrialOutcome
from shared_proto.settings.capabilities import Capabilities as Capabilities
from shared_proto.updates.installer import UpdateState, UpdateStep
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_CAMERA_ID, MAX_SEQUENCE, MAX_TIME_MS, RecordId
from shared_proto.wire.sealing import KEY_BYTES

STAMP_MS = 32  # the unit of a shard's one-byte sending time
_MAX_REVISION = 127  # in a Join, where it costs no byte: as a time it would be long past


class RecordSpan(NamedTuple):
    """Records of one stream, from `first` to sequence number `last`."""

    first: RecordId
    last: int

    def covers(self, record: RecordId) -> bool:
        return record[:2] == self.first[:2] and self.first.sequence <= record.sequence <= self.last


class Peer(NamedTuple):
    """A camera to listen to."""

    camera: int
    serial: int  # of its session, from which its key follows
    stream: int


# From a node


@dataclass(frozen=True)
class Join:
    stream: int
    earliest_ms: int = 0  # if not 0, the last Welcome's clock was behind this time, which has passed already


@dataclass(frozen=True)
class LiveShard:
    """Part of a record of the stream named in Join."""

    sequence: int
    stamp: int
    count: int
    index: int
    data: bytes

    def delay_s(self, now_ms: float) -> float:
        # Stamps wrap, and two clocks differ a little, so the top of the range stands for zero.
        return max(0, (round(now_ms / STAMP_MS) - self.stamp + 32) % 256 - 32) * STAMP_MS / 1000


@dataclass(frozen=True)
class FillShard:
    """Part of any record: from the spool, or a neighbour's that the base lacks."""

    record: RecordId
    count: int
    index: int
    data: bytes


@dataclass(frozen=True)
class Probe:
    """Asks for an Ack. Live records below `sent` have all been sent once."""

    token: int
    sent: int


@dataclass(frozen=True)
class Offer:
    """Answered by Repair if the base lacks the record, and otherwise in the next Ack."""

    record: RecordId


@dataclass(frozen=True)
class StreamInfo:
    width: int
    height: int
    millihertz: int
    thumbnail: bytes  # empty when the camera does not predict from others


@dataclass(frozen=True)
class Hash:
    value: int


@dataclass(frozen=True)
class Applied:
    version: int


@dataclass(frozen=True)
class Listening:
    hearing: Hearing
    losses: tuple[tuple[int, int], ...]  # each camera heard, and the percentage of its datagrams missed
    stranded: bool  # it cannot decode its reference without new anchors


@dataclass(frozen=True)
class Sample:
    """Bytes lately spent with a reference, and what trial codings say they would have been without."""

    reference: int
    alone: int
    helped: int


@dataclass(frozen=True)
class Quality:
    qp: int


@dataclass(frozen=True)
class Health:
    values: Mapping[str, Value]


@dataclass(frozen=True)
class Neighbours:
    """From a camera that relays. Camera 0 is the base."""

    next_hop: int
    links: tuple[tuple[int, int], ...]  # each one in range, and the percentage that gets there and back


@dataclass(frozen=True)
class Comparison:
    """The air that an RTSP stream of equal quality would take, over that of the camera's records."""

    per_mille: int  # 0 withdraws the figure
    error_percent: int  # its standard error


@dataclass(frozen=True)
class UpdateStatus:
    """Answers UpdateOffer, and now and then UpdateChunk."""

    tag: int
    attempt: int
    state: UpdateState
    first: int  # the first chunk that it has not saved
    held: bytes  # a bit for each chunk from there on that it has
    detail: str


# From the base


@dataclass(frozen=True)
class Welcome:
    group_key: bytes = field(repr=False)
    serial: int
    time_ms: int
    origin_ms: int  # batches are counted from here, so that all cameras cut them alike
    recorded_ms: int = 0  # the time of this camera's latest frame in the recording


@dataclass(frozen=True)
class Ack:
    """These records are on disk, with all that they depend on."""

    token: int
    time_ms: int  # when the probe arrived
    held_ms: int
    spans: tuple[RecordSpan, ...]


@dataclass(frozen=True)
class Orders:
    """Everything that the base wants of a camera. The last one received holds."""

    version: int = 0
    settings: Settings = field(default_factory=Settings)
    placed: bool = False  # the planner has taken the camera's StreamInfo into account
    wants_hash: bool = False
    paused: bool = False  # the base cannot store, so spool
    references: tuple[int, ...] = ()
    peers: tuple[Peer, ...] = ()  # the references, and the cameras that those depend on
    depth: int = 0
    anchor_ms: int = 0  # if not 0, the first batch from this time on follows nothing
    loss_percent: int = 0
    share: int = 0  # bytes per second on air to aim for; 0 keeps to the QP
    share_is_cap: bool = False  # then the QP is never better than the setting
    pace: int = 0  # bytes per second at most, backfill included; 0 is the default
    next_hop: int | None = None  # for a camera that relays; 0 is the base
    backfill: int = 0  # bytes per second of the site's budget that the spool may take; 0 is no limit
    watched: bool = False  # somebody waits for its pictures, or for those of a camera that predicts from it


@dataclass(frozen=True)
class Command:
    """For the camera's coding mode. It is sent once; the mode repeats it if need be."""

    payload: bytes


@dataclass(frozen=True)
class UpdateOffer:
    tag: int
    attempt: int
    step: UpdateStep
    head: bytes  # empty once the camera has shown that it knows it


@dataclass(frozen=True)
class UpdateChunk:
    tag: int
    index: int
    content: bytes


# Either way: a listener's goes to the base, which passes it to the sender.


@dataclass(frozen=True)
class Repair:
    record: RecordId
    need: int  # shards; 0 is all of them


Message: TypeAlias = (
    Join | LiveShard | FillShard | Probe | Offer | StreamInfo | Hash | Applied | Listening | Sample | Quality
    | Health | Welcome | Ack | Orders | Command | Repair | Neighbours | Comparison
    | Capabilities | OwnSettings | UpdateOffer | UpdateChunk | UpdateStatus
)  # fmt: skip


class _Field(NamedTuple):
    write: Callable[[Writer, Any], object]
    read: Callable[[Reader], Any]


def _uint(limit: int, convert: Callable[[int], object] = int) -> _Field:
    return _Field(Writer.uint, lambda reader: convert(reader.uint(limit)))


def _fixed(size: int) -> _Field:
    return _Field(lambda writer, value: writer.fixed(value, size), lambda reader: reader.fixed(size))


def _row(make: Callable[..., object], *parts: _Field) -> _Field:
    return _Field(
        lambda writer, row: [part.write(writer, value) for part, value in zip(parts, row, strict=True)],
        lambda reader: make(*(part.read(reader) for part in parts)),
    )


def _list(item: _Field) -> _Field:
    return _Field(
        lambda writer, items: [writer.uint(len(items)), *(item.write(writer, value) for value in items)],
        lambda reader: tuple(item.read(reader) for _ in range(reader.uint(MAX_CAMERA_ID))),
    )


_BYTE, _FLAG, _NUMBER = _fixed(1), _uint(1, bool), _uint(2**32)
_SEQUENCE, _TIME, _SIDE, _PERCENT = _uint(MAX_SEQUENCE), _uint(MAX_TIME_MS), _uint(MAX_SIDE), _uint(100)
_ID = _Field(lambda writer, value: value.write(writer), RecordId.read)
_REST = _Field(Writer.raw, Reader.rest)
_KEY = _Field(Writer.raw, lambda reader: reader.raw(KEY_BYTES))
_SETTINGS = _Field(lambda writer, value: value.write(writer), Settings.read)
_VALUES = _Field(lambda writer, value: writer.blob(pack_values(value)), lambda r: unpack_values(r.blob()))
_NAMES = _list(_Field(Writer.text, Reader.text))
_TEXT = _Field(Writer.text, Reader.text)
_BLOB = _Field(Writer.blob, Reader.blob)
_THUMBNAIL = _Field(lambda w, value: w.blob(pack_thumbnail(value)), lambda r: unpack_thumbnail(r.blob()))
_PEERS = _list(_row(Peer, _BYTE, _NUMBER, _fixed(4)))
_HOP = _Field(
    lambda writer, hop: writer.uint(0 if hop is None else hop + 1),
    _uint(MAX_CAMERA_ID + 1, lambda code: code - 1 if code else None).read,
)
_PLACE = (_FLAG, _FLAG, _FLAG, _list(_BYTE), _PEERS, _BYTE)

_LAYOUTS: dict[int, tuple[type[Message], tuple[_Field, ...]]] = {
    0: (LiveShard, (_SEQUENCE, _BYTE, _NUMBER, _NUMBER, _REST)),
    1: (FillShard, (_ID, _NUMBER, _NUMBER, _REST)),
    2: (Join, (_fixed(4), _TIME)),
    3: (Probe, (_BYTE, _SEQUENCE)),
    4: (Offer, (_ID,)),
    5: (StreamInfo, (_SIDE, _SIDE, _NUMBER, _THUMBNAIL)),
    6: (Hash, (_fixed(8),)),
    7: (Applied, (_NUMBER,)),
    8: (Listening, (_uint(max(Hearing), Hearing), _list(_row(lambda *pair: pair, _BYTE, _PERCENT)), _FLAG)),
    9: (Sample, (_BYTE, _NUMBER, _NUMBER)),
    10: (Quality, (_uint(MAX_QP),)),
    11: (Health, (_VALUES,)),
    12: (Welcome, (_KEY, _NUMBER, _TIME, _TIME, _TIME)),
    13: (Ack, (_BYTE, _TIME, _NUMBER, _list(_row(RecordSpan, _ID, _SEQUENCE)))),
    14: (Orders, (_NUMBER, _SETTINGS, *_PLACE, _TIME, _PERCENT, _NUMBER, _FLAG, _NUMBER, _HOP, _NUMBER)),
    15: (Command, (_BLOB,)),
    16: (Repair, (_ID, _NUMBER)),
    17: (Neighbours, (_BYTE, _list(_row(lambda *pair: pair, _BYTE, _PERCENT)))),
    18: (Comparison, (_NUMBER, _PERCENT)),
    19: (Capabilities, (_NUMBER, _NAMES)),
    20: (OwnSettings, (_VALUES, _uint(255, TrialOutcome), _fixed(4), _NAMES, _TEXT)),
    22: (UpdateOffer, (_fixed(8), _fixed(4), _uint(255, UpdateStep), _BLOB)),
    23: (UpdateChunk, (_fixed(8), _NUMBER, _BLOB)),
    24: (UpdateStatus, (_fixed(8), _fixed(4), _uint(255, UpdateState), _NUMBER, _BLOB, _TEXT)),
}
_FIRST_SIZED = 18  # from this type on, the fields are in a blob, which a peer that lacks the type steps over
_WATCHED = 21  # follows Orders in their datagram, and so cannot be lost or overtaken without them
_WRITERS = {
    kind: (
        code,
        tuple(zip((item.name for item in fields(kind) if item.name != "watched"), layout, strict=True)),
    )
    for code, (kind, layout) in _LAYOUTS.items()
}


def pack(message: Message) -> bytes:
    code, layout = _WRITERS[type(message)]
    writer = Writer()
    for name, part in layout:
        part.write(writer, getattr(message, name))
    if isinstance(message, Orders) and message.watched:
        writer.uint(_WATCHED).blob(b"")
    head = Writer().uint(code)
    return (head.blob(writer.done()) if code >= _FIRST_SIZED else head.raw(writer.done())).done()


def pack_all(messages: Iterable[Message]) -> bytes:
    """A shard runs to the end of its datagram, so it must come last."""
    return b"".join(map(pack, messages))


def unpack(body: bytes) -> list[Message]:
    reader, messages = Reader(body), list[Message]()
    while reader.left:
        code = reader.uint()
        content = Reader(reader.blob()) if code >= _FIRST_SIZED else reader
        if code in _LAYOUTS:
            kind, layout = _LAYOUTS[code]
            messages.append(kind(*(part.read(content) for part in layout)))
        elif code == _WATCHED and messages and isinstance(messages[-1], Orders):
            messages[-1] = replace(messages[-1], watched=True)
    return messages


def pack_join(join: Join, capabilities: Capabilities) -> bytes:
    """The revision takes the place of an `earliest_ms` of 0. Otherwise the capabilities follow in full."""
    if join.earliest_ms > _MAX_REVISION:
        return pack_all((join, capabilities))
    if capabilities.lacks or capabilities.revision > _MAX_REVISION:
        return pack_all((Join(join.stream), capabilities))
    return pack(Join(join.stream, capabilities.revision))


def unpack_join(body: bytes) -> tuple[Join, Capabilities]:
    received = unpack(body)
    if not received or not isinstance(join := received[0], Join):
        raise MalformedError("a join holds no Join")
    if 0 < join.earliest_ms <= _MAX_REVISION:
        return Join(join.stream), Capabilities(join.earliest_ms)
    return join, next((message for message in received if isinstance(message, Capabilities)), Capabilities())
