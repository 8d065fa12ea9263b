"""Holds records that the base has not confirmed, oldest first, within a size limit."""

import struct
import zlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import Protocol

from shared_proto.errors import MalformedError
from shared_proto.messages import Span
from shared_proto.record import Mode, Record, RecordId
from shared_proto.wire import Reader, Writer

DEFAULT_LIMIT = 256 << 20
_MAGIC = b"OHSPOOL\x01"  # the last byte is the format's version
_ENTRY = struct.Struct(">II")  # length and CRC-32 of what follows
_MAX_CHUNK = 2 << 20
_FLUSH_S = 5.0  # few, large writes spare the SD card; a power cut costs at most this much more


class Shelf(Protocol):
    """Where the chunks are kept."""

    def sizes(self) -> dict[int, int]: ...
    def read(self, chunk: int) -> bytes: ...
    def append(self, chunk: int, data: bytes) -> bool:
        """False if it could not be kept."""

    def delete(self, chunk: int) -> None: ...


class MemoryShelf:
    def __init__(self) -> None:
        self._chunks: dict[int, bytearray] = {}

    def sizes(self) -> dict[int, int]:
        return {chunk: len(data) for chunk, data in self._chunks.items()}

    def read(self, chunk: int) -> bytes:
        return bytes(self._chunks.get(chunk, b""))

    def append(self, chunk: int, data: bytes) -> bool:
        self._chunks.setdefault(chunk, bytearray()).extend(data)
        return True

    def delete(self, chunk: int) -> None:
        self._chunks.pop(chunk, None)


class Spool:
    """Only the oldest chunk and the records not yet written are in memory."""

    def __init__(self, shelf: Shelf, camera: int, limit: int = DEFAULT_LIMIT) -> None:
        self._shelf, self._camera, self._limit = shelf, camera, limit
        self._chunk_bytes = min(_MAX_CHUNK, limit // 8)
        self._sizes = OrderedDict(sorted(shelf.sizes().items()))
        self._next_chunk = max(self._sizes, default=0) + 1
        self._writing: int | None = None  # never an earlier run's chunk, whose end may be torn
        self._head: OrderedDict[RecordId, Record] | None = None
        self._tail: OrderedDict[RecordId, Record] = OrderedDict()
        self._tail_bytes, self._tail_since = 0, 0.0
        self._lost: list[int] = []  # capture times of what was discarded

    def __bool__(self) -> bool:
        return bool(self._sizes or self._tail)

    @property
    def size(self) -> int:
        return sum(self._sizes.values()) + self._tail_bytes

    @property
    def flush_time(self) -> float:
        return self._tail_since + _FLUSH_S if self._tail else float("inf")

    def add(self, record: Record, now: float) -> None:
        if record.id in self._tail:
            return
        if not self._tail:
            self._tail_since = now
        self._tail[record.id] = record
        self._tail_bytes += len(record.payload)
        if self._tail_bytes > self._chunk_bytes:
            self.flush()

    def flush(self) -> None:
        pending: list[Record] = []
        for record in self._tail.values():
            size = self._sizes.get(self._writing or 0, 0)
            # Chunks begin at anchors where possible, so that discarding one leaves the next decodable.
            is_anchor = record.id.camera == self._camera and not record.follows
            if size >= (self._chunk_bytes if is_anchor else 3 * self._chunk_bytes):
                self._write(pending)
                pending, self._writing = [], None
            pending.append(record)
        self._write(pending)
        self._tail.clear()
        self._tail_bytes = 0
        while self.size > self._limit and len(self._sizes) > 1:
            self._note_lost(list(self._load_head().values()))
            self._drop_head()

    def oldest(self) -> Iterator[Record]:
        """The next records to deliver. Use them before anything else is called."""
        while self._sizes and not self._load_head():
            self._drop_head()
        return iter((self._load_head() if self._sizes else self._tail).values())

    def confirm(self, spans: Sequence[Span]) -> None:
        for records in filter(None, (self._head, self._tail)):
            for record in [r for r in records.values() if any(span.covers(r.id) for span in spans)]:
                del records[record.id]
        self._tail_bytes = sum(len(record.payload) for record in self._tail.values())
        if self._head is not None and not self._head:
            self._drop_head()

    def take_lost(self) -> tuple[int, int] | None:
        """The first and last capture time of what has been discarded since the last call."""
        lost, self._lost = self._lost, []
        return (min(lost), max(lost)) if lost else None

    def _write(self, records: list[Record]) -> None:
        if not records:
            return
        data = b"".join(map(_entry, records))
        if self._writing is None:
            self._writing, self._next_chunk, data = self._next_chunk, self._next_chunk + 1, _MAGIC + data
        self._sizes[self._writing] = self._sizes.get(self._writing, 0) + len(data)
        if not self._shelf.append(self._writing, data):
            self._note_lost(records)
            self._writing = None

    def _load_head(self) -> OrderedDict[RecordId, Record]:
        if self._head is None:
            chunk = next(iter(self._sizes))
            self._head = OrderedDict((record.id, record) for record in read_chunk(self._shelf.read(chunk)))
            if chunk == self._writing:
                self._writing = None
        return self._head

    def _drop_head(self) -> None:
        self._shelf.delete(self._sizes.popitem(last=False)[0])
        self._head = None

    def _note_lost(self, records: list[Record]) -> None:
        own = [record for record in records if record.id.camera == self._camera]
        self._lost += [time for record in own for time in (record.times_ms[0], record.times_ms[-1])]
        if self._lost:
            self._lost = [min(self._lost), max(self._lost)]


def gap_record(record_id: RecordId, lost: tuple[int, int]) -> Record:
    return Record(record_id, Mode.GAP, lost, b"")


def _entry(record: Record) -> bytes:
    body = record.id.write(Writer()).raw(record.pack()).done()
    return _ENTRY.pack(len(body), zlib.crc32(body)) + body


def read_chunk(data: bytes) -> Iterator[Record]:
    """Every whole record. A torn end or a damaged entry costs only itself."""
    at = len(_MAGIC) if data.startswith(_MAGIC) else len(data)
    while at + _ENTRY.size < len(data):
        length, checksum = _ENTRY.unpack_from(data, at)
        body = data[at + _ENTRY.size : at + _ENTRY.size + length]
        at += _ENTRY.size + length
        try:
            if zlib.crc32(body) == checksum:
                reader = Reader(body)
                yield Record.unpack(RecordId.read(reader), reader.rest())
        except MalformedError:
            continue
