"""Decodes any record on demand, with whatever it depends on. Listeners, the base and playback share this."""

from collections import OrderedDict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias, runtime_checkable

from shared_proto.errors import MalformedError, OverhearError
from shared_proto.media.picture import Picture, size_of
from shared_proto.wire.record import Mode, Record, RecordId

_MAX_CHAINS = 96  # a live and a backfilled one for each camera, and some to spare
_MAX_FAILURES = 4096


class UndecodableError(OverhearError):
    """The record, or one that it depends on, is missing or damaged."""

    def __init__(self, cause: RecordId, reason: str, *, damaged: bool = False) -> None:
        super().__init__(f"record {cause.sequence} of camera {cause.camera} {reason}")
        self.cause, self.damaged = cause, damaged  # damaged: it is there, but its decoder refuses it


@dataclass(frozen=True, slots=True)
class Decoded:
    record: Record
    pictures: Sequence[Picture]  # one for each of the record's times; shared, so never written to
    size: tuple[int, int]
    # For decoding this record, if one was made and the recording lacks it.
    checkpoint: bytes | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, record: Record, pictures: Sequence[Picture]) -> "Decoded":
        return cls(record, pictures, size_of(pictures[0]) if pictures else (0, 0))


class Decoder(Protocol):
    """One chain of records, each of which `follows` the one before."""

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        """Raises MalformedError, after which the decoder is not used again."""

    def checkpoint(self, upcoming: Record) -> bytes | None:
        """State from which a new decoder can go on with `upcoming`, if that is possible here."""


@runtime_checkable
class Skimmer(Protocol):
    """A decoder that can pass through a record without decoding all of it."""

    def skim(self, record: Record, references: Sequence[Decoded], keep: Collection[int]) -> Decoded:
        """Leaves the state that `decode` would. Only the pictures numbered in `keep` may be looked at."""


# Makes a decoder, from a checkpoint or (given None) for a record that follows nothing.
DecoderFactory: TypeAlias = Callable[[bytes | None], Decoder]


class _Lock(Protocol):
    def acquire(self) -> object: ...
    def release(self) -> None: ...


class DecoderPool:
    """Not thread-safe. It keeps decoders where they stopped, so that going forward costs no rework.

    `find` gives a record if it is at hand. `find_checkpoint` gives the state stored for decoding a record.
    The cache grows beyond `cache_bytes` if it must, to hold `rounds` records of every camera.
    Threads that hold `lock` around every call may share the pool: it lets go of it while a decoder works.
    """

    def __init__(
        self,
        decoders: Mapping[Mode, DecoderFactory],
        find: Callable[[RecordId], Record | None],
        find_checkpoint: Callable[[RecordId], bytes | None] = lambda _: None,
        cache_bytes: int = 256 << 20,
        *,
        rounds: int = 0,
        lock: _Lock | None = None,
    ) -> None:
        self._rounds, self._lock = rounds, lock
        self._latest_bytes: dict[int, int] = {}  # by camera
        self._decoders, self._find, self._find_checkpoint = decoders, find, find_checkpoint
        self.cache_bytes, self._cached_bytes = cache_bytes, 0
        self._cache: OrderedDict[RecordId, Decoded] = OrderedDict()
        self._chains: OrderedDict[RecordId, Decoder] = OrderedDict()  # by the last record decoded
        self._damaged: OrderedDict[RecordId, str] = OrderedDict()

    def get(self, wanted: RecordId) -> Decoded:
        """Raises UndecodableError."""
        if (cached := self._cache.get(wanted)) is not None:
            return cached
        # An explicit stack, since a chain may be thousands of records long. Each entry holds on to
        # the references decoded for it so far, which the cache might otherwise drop meanwhile.
        stack: list[tuple[Record, list[Decoded]]] = []
        entered: set[RecordId] = set()
        self._enter(wanted, stack, entered)
        while True:
            record, references = stack[-1]
            decoder = self._chains.get(record.id.step(-1)) if record.follows else None
            checkpoint = self._find_checkpoint(record.id) if record.follows and decoder is None else None
            if record.follows and decoder is None and checkpoint is None:
                self._enter(record.id.step(-1), stack, entered)
            elif len(references) < len(record.references):
                needed = record.references[len(references)]
                if (cached := self._cache.get(needed)) is not None:
                    references.append(cached)
                else:
                    self._enter(needed, stack, entered)
            else:
                is_passed = len(stack) > 1 and record.id not in stack[-2][0].references
                decoded = self._decode(record, references, decoder, checkpoint, is_passed)
                stack.pop()
                entered.remove(record.id)
                if not stack:
                    return decoded
                waiting, found = stack[-1]
                if waiting.references[len(found) : len(found) + 1] == (record.id,):
                    found.append(decoded)

    def reaches(self, record: RecordId) -> bool:
        """Whether a decoder stands just after this record."""
        return record in self._chains

    def holds(self, record: RecordId) -> bool:
        """Whether this record's pictures are in the cache."""
        return record in self._cache

    def checkpoint(self, upcoming: Record) -> bytes | None:
        """What `find_checkpoint` should give for `upcoming`. Ask just before decoding it."""
        decoder = self._chains.get(upcoming.id.step(-1)) if upcoming.follows else None
        return decoder.checkpoint(upcoming) if decoder else None

    def remember(self, decoded: Decoded) -> None:
        if decoded.record.id in self._cache:
            return
        self._cache[decoded.record.id] = decoded
        self._cached_bytes += _weight(decoded)
        self._latest_bytes[decoded.record.id.camera] = _weight(decoded)
        room = max(self.cache_bytes, self._rounds * sum(self._latest_bytes.values()))
        while self._cached_bytes > room and len(self._cache) > 1:
            self._cached_bytes -= _weight(self._cache.popitem(last=False)[1])

    def forget(self, unwanted: Callable[[RecordId], bool]) -> None:
        """Free the decoders that stand after such records, and their pictures."""
        for key in [key for key in self._chains if unwanted(key)]:
            del self._chains[key]
        for key in [key for key in self._cache if unwanted(key)]:
            self._cached_bytes -= _weight(self._cache.pop(key))

    def _enter(
        self, wanted: RecordId, stack: list[tuple[Record, list[Decoded]]], entered: set[RecordId]
    ) -> None:
        if wanted in self._damaged:
            raise UndecodableError(wanted, self._damaged[wanted], damaged=True)
        if wanted in entered:
            raise UndecodableError(wanted, "depends on itself")
        if (record := self._find(wanted)) is None:
            raise UndecodableError(wanted, "is missing")
        entered.add(wanted)
        stack.append((record, []))

    def _decode(
        self,
        record: Record,
        references: list[Decoded],
        decoder: Decoder | None,
        checkpoint: bytes | None,
        is_passed: bool,
    ) -> Decoded:
        """A record `is_passed` if it is decoded only to reach the one that follows it."""
        if decoder is not None:
            del self._chains[record.id.step(-1)]
        try:
            if record.mode not in self._decoders:
                raise MalformedError(f"there is no decoder for mode {record.mode.name.lower()} here")
            keep = () if is_passed else self._frames_wanted(record.id)
            with self._unlocked():
                decoder = decoder or self._decoders[record.mode](checkpoint)
                if keep is not None and isinstance(decoder, Skimmer):
                    decoded = decoder.skim(record, references, keep)
                else:
                    decoded, is_passed = decoder.decode(record, references), False
        except MalformedError as error:
            self._damaged[record.id] = f"is damaged: {error}"
            if len(self._damaged) > _MAX_FAILURES:
                self._damaged.popitem(last=False)
            raise UndecodableError(record.id, f"is damaged: {error}", damaged=True) from error
        if not record.follows:
            self._chains.pop(record.id.step(-1), None)  # nothing can follow that one now
        self._chains[record.id] = decoder
        if len(self._chains) > _MAX_CHAINS:
            self._chains.popitem(last=False)
        if not is_passed:
            self.remember(decoded)
        return decoded

    def _frames_wanted(self, record: RecordId) -> Collection[int] | None:
        """None for all. A pool that asks for fewer must see to it that no other is looked at."""
        return None

    @contextmanager
    def _unlocked(self) -> Iterator[None]:
        if self._lock:
            self._lock.release()
        try:
            yield
        finally:
            if self._lock:
                self._lock.acquire()


def _weight(decoded: Decoded) -> int:
    width, height = decoded.size
    return 1024 + len(decoded.record.payload) + len(decoded.pictures) * width * height * 3 // 2
