"""A seek decodes up to ten seconds of every camera. This spreads that work over the cores."""

import itertools
import os
import threading
import weakref
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from graphlib import CycleError, TopologicalSorter

from basestation.recording import Recording
from shared_proto.media.decoding import Decoded, Decoder, DecoderFactory, DecoderPool, UndecodableError
from shared_proto.wire.record import Record, RecordId

_MAX_PLANNED = 20_000
_KEPT_PLACES = 3  # in the recording, from which playing goes on without a seek
_KEPT_WAVES = 10  # about 2 s, for stepping backwards


class Seeker(DecoderPool):
    """A pool for one thread at a time, like any other, that can also `prepare` records on several."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._turn = recording, threading.Lock()
        self._cameras: set[int] = set()
        itself = weakref.proxy(self)  # a cycle would keep its pictures long after their use
        decoders = recording.decoders(lambda record: itself.get(record))
        unlocked = {mode: partial(_Unlocked, factory, self._turn) for mode, factory in decoders.items()}
        super().__init__(unlocked, recording.record, recording.checkpoint)

    def get(self, wanted: RecordId) -> Decoded:
        with self._turn:
            return super().get(wanted)

    def prepare(self, wanted: Iterable[RecordId]) -> None:
        """Decode these into the cache. What fails here, `get` reports.

        The cameras advance together, a record each, so a reference is still cached when it is needed.
        """
        work = self._work_for(wanted := list(wanted))
        order, waves = TopologicalSorter(work), deque[Sequence[RecordId]]()
        needed = Counter(itertools.chain(wanted, *work.values()))
        with suppress(CycleError), ThreadPoolExecutor(2 * (os.cpu_count() or 1), "seek") as workers:
            order.prepare()
            while wave := order.get_ready():
                # Whatever depends on a failure never becomes ready.
                decoded = list(workers.map(self._attempt, wave))
                order.done(*(record for record, worked in zip(wave, decoded, strict=True) if worked))
                needed.subtract(other for record in wave for other in work[record])
                waves.append(wave)
                # Memory that is used again costs a sixth less time than fresh pages do.
                if len(waves) > _KEPT_WAVES:
                    self.forget({record for record in waves.popleft() if not needed[record]}.__contains__)
        # Every seek leaves decoders standing, at megabytes each, and scrubbing makes many.
        self._cameras.update(record.camera for record in work)
        while len(self._chains) > _KEPT_PLACES * len(self._cameras) > 0:
            self._chains.popitem(last=False)

    def backlog(self, wanted: Iterable[RecordId]) -> int:
        """How many records `prepare` would decode."""
        return len(self._work_for(wanted))

    def _attempt(self, record: RecordId) -> bool:
        try:
            self.get(record)
        except UndecodableError:
            return False
        return True

    def _work_for(self, wanted: Iterable[RecordId]) -> dict[RecordId, list[RecordId]]:
        """Each record that must be decoded, and those of them that must come before it."""
        work: dict[RecordId, list[RecordId]] = {}
        pending = [record_id for record_id in wanted if not self.holds(record_id)]
        while pending and len(work) < _MAX_PLANNED:
            if (record_id := pending.pop()) in work:
                continue
            record = self._recording.record(record_id)
            needs = [other for other in record.references if not self.holds(other)] if record else []
            previous = record_id.step(-1)
            stranded = record is not None and record.follows and not self.reaches(previous)
            if stranded and self._recording.checkpoint(record_id) is None:
                needs.append(previous)
            work[record_id] = needs
            pending += needs
        return work


class _Unlocked:
    """Lets other threads use the pool while this decoder works. The pool lends it to one at a time."""

    def __init__(self, factory: DecoderFactory, turn: threading.Lock, checkpoint: bytes | None) -> None:
        self._factory, self._turn, self._checkpoint = factory, turn, checkpoint
        self._decoder: Decoder | None = None

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        self._turn.release()
        try:
            if self._decoder is None:
                self._decoder, self._checkpoint = self._factory(self._checkpoint), None
            return self._decoder.decode(record, references)
        finally:
            self._turn.acquire()

    def checkpoint(self, upcoming: Record) -> bytes | None:
        return self._decoder.checkpoint(upcoming) if self._decoder else None
