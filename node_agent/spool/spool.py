"""Holds records that the base has not confirmed, oldest first, within a size limit."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Protocol, TypeAlias

from node_agent.spool import chunks, damage
from node_agent.spool.chunks import Damage, Loss, Notes, Spooled
from shared_proto.errors import OverhearError
from shared_proto.wire.gap import Cause, cause_of
from shared_proto.wire.messages import RecordSpan
from shared_proto.wire.record import Mode, Record, RecordId

DEFAULT_LIMIT = 256 << 20
_MAX_CHUNK = 2 << 20
_MAX_UNWRITTEN = 16 << 20  # held in memory while the card takes nothing
_FLUSH_S = 5.0  # few, large writes spare the SD card; a power cut costs at most this much more
_MAX_LOSSES = 32
_ADJOINING_MS = 1000
_ENTRY_BYTES = 40  # about what a record takes besides its payload

_Held: TypeAlias = OrderedDict[RecordId, Spooled]


class ChunkStorage(Protocol):
    """Where the chunks are kept."""

    def sizes(self) -> dict[int, int]: ...
    def read(self, chunk: int) -> bytes | None:
        """None if it cannot be read now."""

    def append(self, chunk: int, data: bytes) -> bool:
        """False if it could not be kept."""

    def delete(self, chunk: int) -> None: ...
    def marks(self) -> list[Loss]: ...
    def mark(self, losses: list[Loss]) -> bool:
        """Keep these in place of the last ones, even if there is no room for a chunk. False if it cannot."""


class MemoryStorage:
    def __init__(self) -> None:
        self._chunks: dict[int, bytearray] = {}
        self._marks: list[Loss] = []

    def sizes(self) -> dict[int, int]:
        return {chunk: len(data) for chunk, data in self._chunks.items()}

    def read(self, chunk: int) -> bytes | None:
        return bytes(self._chunks.get(chunk, b""))

    def append(self, chunk: int, data: bytes) -> bool:
        self._chunks.setdefault(chunk, bytearray()).extend(data)
        return True

    def delete(self, chunk: int) -> None:
        self._chunks.pop(chunk, None)

    def marks(self) -> list[Loss]:
        return self._marks[:]

    def mark(self, losses: list[Loss]) -> bool:
        self._marks = losses[:]
        return True


class Spool:
    """Only the oldest chunk and the records not yet written are in memory.

    Until `correct` is called, the times of the records added count as provisional.
    """

    def __init__(self, storage: ChunkStorage, camera: int, limit: int = DEFAULT_LIMIT) -> None:
        self._storage, self._camera, self._limit = storage, camera, limit
        self._chunk_bytes = min(_MAX_CHUNK, limit // 8)
        self._sizes = OrderedDict(sorted(storage.sizes().items()))
        self._notes = self._last_notes()
        self._next_chunk = max((*self._sizes, *dict(self._notes.shifts)), default=0) + 1
        self._writing: int | None = None  # never an earlier run's chunk, whose end may be torn
        self._head: _Held | None = None
        self._tail: _Held = OrderedDict()
        self._tail_bytes = self._chain_bytes = 0
        self._provisional = True
        self._last_lost: RecordId | None = None
        self._severed = False  # the newest record is lost, and with it all that follow it
        self.flush_time = math.inf
        self.failing = False  # the storage refused the last write
        self._marks = storage.marks()  # what a stop would lose, while the storage refuses writes
        self._marked = True  # the storage has the latest of those
        self._checked: int | None = None  # the chunk whose damage has been counted
        for loss in self._marks:
            self._recall(loss)

    def __bool__(self) -> bool:
        return bool(self._sizes or self._tail)

    @property
    def size(self) -> int:
        return sum(self._sizes.values()) + self._tail_bytes

    @property
    def has_losses(self) -> bool:
        return bool(self._notes.losses)

    @property
    def unwritten(self) -> list[Loss]:
        """What is held only in memory. After a `flush`, that is what the storage has refused."""
        found: dict[bool, Loss] = {}
        for record, provisional in self._tail.values():
            if record.id.camera == self._camera and record.mode is not Mode.GAP:
                first, last = record.times_ms[0], record.times_ms[-1]
                if so_far := found.get(provisional):
                    first, last = min(first, so_far.first_ms), max(last, so_far.last_ms)
                found[provisional] = Loss(first, last, provisional, Cause.SPOOL_UNWRITABLE)
        return list(found.values())

    @property
    def guessed_ms(self) -> int:
        """Provisional times must go on from here, so that one correction keeps them all in order."""
        return self._notes.guessed_ms

    @property
    def guessed_from_ms(self) -> int:
        return self._notes.guessed_from_ms

    @property
    def known_ms(self) -> int:
        """The latest time in the spool that is not provisional."""
        return self._notes.known_ms

    @property
    def wants_anchor(self) -> bool:
        """Records are discarded from anchor to anchor, so no chain may fill much of the spool."""
        return self._severed or self._chain_bytes > (self._room if self.failing else self._limit) // 4

    def add(self, record: Record, now: float) -> None:
        if record.id in self._tail:
            return
        spooled = Spooled(record, self._provisional)
        if self._provisional:
            self._notes.guessed_from_ms = self._notes.guessed_from_ms or record.times_ms[0]
            self._notes.guessed_ms = max(self._notes.guessed_ms, record.times_ms[-1])
        elif record.id.camera == self._camera:
            self._notes.known_ms = max(self._notes.known_ms, record.times_ms[-1])
        if record.id.camera == self._camera:
            self._chain_bytes = _weight(record) + self._chain_bytes * record.follows
            self._severed = self._follows_lost(record)
        self.flush_time = min(self.flush_time, now + _FLUSH_S)
        if self._follows_lost(record):
            self._lose([spooled])
            return
        self._tail[record.id] = spooled
        self._tail_bytes += _weight(record)
        if self._tail_bytes > (self._room if self.failing else self._chunk_bytes):
            self.flush(now)

    def correct(self, shift_ms: int, now: float) -> None:
        """The base's clock is known: it is this far ahead of the provisional times."""
        notes, self._provisional = self._notes, False
        self._tail = OrderedDict((key, _shifted(spooled, shift_ms)) for key, spooled in self._tail.items())
        notes.losses = [
            Loss(max(0, first + shift_ms * guessed), max(0, last + shift_ms * guessed), False, cause)
            for first, last, guessed, cause in notes.losses
        ]
        self._mark()
        awaited, notes.guessed_from_ms, notes.guessed_ms = notes.guessed_ms, 0, 0
        if awaited:
            notes.known_ms = max(notes.known_ms, awaited + shift_ms)
        if awaited and self._sizes:
            notes.shifts = [shift for shift in notes.shifts if shift[0] >= next(iter(self._sizes))]
            notes.shifts.append((self._next_chunk - 1, shift_ms))
            self._head = None
            self._write([])
            self.flush(now)

    def flush(self, now: float) -> None:
        pending: list[Spooled] = []
        size = self._sizes.get(self._writing or 0, 0)
        for spooled in list(self._tail.values()):
            # Chunks begin at anchors where possible, so that discarding one leaves the next decodable.
            is_anchor = spooled.record.id.camera == self._camera and not spooled.record.follows
            if size >= (self._chunk_bytes if is_anchor else 3 * self._chunk_bytes):
                if pending and not self._write(pending):
                    break
                pending, size, self._writing = [], 0, None
            pending.append(spooled)
            size += _weight(spooled.record)
        else:
            if pending:
                self._write(pending)
        self._discard()
        self._mark()
        self.flush_time = now + _FLUSH_S if self._tail else math.inf

    def oldest(self) -> Iterator[Record]:
        """The next records to deliver. Use them before anything else is called."""
        while self._sizes and not self._load_head():
            self._drop_head()
        return (record for record, _ in (self._load_head() if self._sizes else self._tail).values())

    def confirm(self, spans: Sequence[RecordSpan]) -> None:
        for held in filter(None, (self._head, self._tail)):
            for key in [key for key in held if any(span.covers(key) for span in spans)]:
                del held[key]
        self._tail_bytes = sum(_weight(record) for record, _ in self._tail.values())
        if not self._tail:
            self.flush_time = math.inf
        if self._head is not None and not self._head:
            self._drop_head()
        self._mark()

    def check_written(self) -> None:
        """Call when the camera stops for good, after a `flush`."""
        if unwritten := self.unwritten:
            seconds = sum(loss.last_ms - loss.first_ms for loss in unwritten) / 1000
            told = (
                "The next start reports the gap to the base." if self._marked else "The base cannot be told."
            )
            raise OverhearError(f"{seconds:.1f} s of video is lost: the spool's card takes no writes. {told}")

    def take_losses(self) -> list[tuple[int, int, Cause]]:
        """The first and last capture times of what has been lost, and why. Call it after `correct`."""
        losses, self._notes.losses = self._notes.losses, []
        return [(first, last, cause) for first, last, _, cause in losses]

    @property
    def _room(self) -> int:
        return min(self._limit, _MAX_UNWRITTEN)

    def _last_notes(self) -> Notes:
        for chunk in reversed(self._sizes):
            data = self._storage.read(chunk) or b""
            found = [entry for entry in chunks.unpack(data) if isinstance(entry, Notes)]
            if found and not chunks.is_newer(data):
                return found[-1]
        return Notes()

    def _recall(self, loss: Loss) -> None:
        """An earlier run ended with this on its storage's marks, and perhaps not in its notes."""
        notes = self._notes
        notes.losses = [other for other in notes.losses if not _covers(loss, other)] + [loss]
        if loss.provisional:
            notes.guessed_from_ms = min(notes.guessed_from_ms or loss.first_ms, loss.first_ms)
            notes.guessed_ms = max(notes.guessed_ms, loss.last_ms)
        else:
            notes.known_ms = max(notes.known_ms, loss.last_ms)

    def _mark(self) -> None:
        if not self.failing and not self._marks:
            return
        gaps = [record for record, _ in self._tail.values() if record.mode is Mode.GAP]
        marks = [Loss(gap.times_ms[0], gap.times_ms[-1], False, cause_of(gap)) for gap in gaps]
        self._set_marks([*self._notes.losses, *marks, *self.unwritten])

    def _set_marks(self, marks: list[Loss]) -> None:
        if marks != self._marks:
            self._marks, self._marked = marks, self._storage.mark(marks)

    def _write(self, records: list[Spooled]) -> bool:
        chunk = self._writing or self._next_chunk
        data = chunks.HEADER * (self._writing is None) + chunks.pack(records, self._notes)
        self.failing = not self._storage.append(chunk, data)
        if self.failing:
            if self._writing is None:
                self._storage.delete(chunk)
            self._writing = None
            return False
        self._writing, self._next_chunk = chunk, chunk + 1
        self._sizes[chunk] = self._sizes.get(chunk, 0) + len(data)
        for record, _ in records:
            self._tail_bytes -= _weight(self._tail.pop(record.id).record)
        if not self._tail:
            self._set_marks([])
        return True

    def _discard(self) -> None:
        """The oldest goes, until the rest fits and can be decoded."""
        before = self._last_lost
        while self._sizes and (
            self.size > self._limit or (self._last_lost != before and not self._load_head())
        ):
            self._lose(self._load_head().values())
            self._drop_head()
        for key, spooled in list(self._tail.items()):
            if self._tail_bytes <= self._room and not self._follows_lost(spooled.record):
                break
            self._lose([self._tail.pop(key)])
            self._tail_bytes -= _weight(spooled.record)
        if self._last_lost != before:
            self._severed = not self
            self._write([])

    def _load_head(self) -> _Held:
        if self._head is not None:
            return self._head
        chunk = next(iter(self._sizes))
        if chunk == self._writing:
            self._writing = None
        head: _Held = OrderedDict()
        data = self._storage.read(chunk)
        if data is None or chunks.is_newer(data):
            del self._sizes[chunk]  # it stays on the storage, for a later run that can read it
            return self._load_head() if self._sizes else head
        shift_ms = next((shift for last, shift in self._notes.shifts if chunk <= last), None)
        entries = list(chunks.unpack(data))
        if chunk != self._checked:
            self._checked = chunk
            self._count_damage(entries, shift_ms)
        for entry in entries:
            if isinstance(entry, Spooled):
                spooled = entry if shift_ms is None else _shifted(entry, shift_ms)
                if self._follows_lost(spooled.record):
                    self._lose([spooled])
                else:
                    head[spooled.record.id] = spooled
        self._head = head
        return head

    def _count_damage(self, entries: list[Spooled | Notes | Damage], shift_ms: int | None) -> None:
        notes = next((entry for entry in reversed(entries) if isinstance(entry, Notes)), self._notes)
        latest_ms = notes.guessed_ms or notes.known_ms
        fallback = Loss(latest_ms, latest_ms, bool(notes.guessed_ms))
        for loss in islice(damage.losses(entries, self._camera, fallback), _MAX_LOSSES):
            if loss.provisional and shift_ms is not None:
                loss = Loss(
                    max(0, loss.first_ms + shift_ms), max(0, loss.last_ms + shift_ms), False, loss.cause
                )
            if loss not in self._notes.losses:
                self._notes.losses.append(loss)

    def _drop_head(self) -> None:
        if self._sizes:
            self._storage.delete(self._sizes.popitem(last=False)[0])
        self._head = None

    def _follows_lost(self, record: Record) -> bool:
        return record.follows and record.id.step(-1) == self._last_lost

    def _lose(self, records: Iterable[Spooled]) -> None:
        losses = self._notes.losses
        for record, provisional in records:
            if record.id.camera != self._camera:
                continue
            first, last = record.times_ms[0], record.times_ms[-1]
            if losses and losses[-1][2:] == (provisional, Cause.SPOOL_FULL):
                adjoins = record.id.step(-1) == self._last_lost or abs(first - losses[-1][1]) <= _ADJOINING_MS
                if adjoins or len(losses) >= _MAX_LOSSES:
                    earlier = losses.pop()
                    first, last = min(first, earlier.first_ms), max(last, earlier.last_ms)
            losses.append(Loss(first, last, provisional))
            self._last_lost = record.id


def _covers(one: Loss, other: Loss) -> bool:
    return one[2:] == other[2:] and one.first_ms <= other.first_ms and other.last_ms <= one.last_ms


def _weight(record: Record) -> int:
    return len(record.payload) + _ENTRY_BYTES


def _shifted(spooled: Spooled, shift_ms: int) -> Spooled:
    if not spooled.provisional:
        return spooled
    times = tuple(max(0, time_ms + shift_ms) for time_ms in spooled.record.times_ms)
    return Spooled(replace(spooled.record, times_ms=times), False)
