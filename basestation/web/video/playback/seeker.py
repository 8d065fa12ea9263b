"""A seek may pass through minutes of every camera. This plans that work, and spreads it over the cores."""

import itertools
import os
import threading
import weakref
from collections import Counter, deque
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from basestation.recording import Recording
from basestation.recording.reader import CACHED_ROUNDS
from basestation.web.video.playback.recent import RecentCheckpoints
from shared_proto.media.decoding import Decoded, DecoderPool, UndecodableError
from shared_proto.modes.video.batch import period_start
from shared_proto.modes.video.skimming import frames_used, skim_work
from shared_proto.wire.record import Record, RecordId

_MAX_PLANNED = 20_000
_KEPT_PLACES = 3  # in the recording, from which playing goes on without a seek
_KEPT_WAVES = 10  # about 2 s of live video, for stepping backwards
# People look around the place that they have found, so a long seek leaves checkpoints in memory before it.
_NOTED_MS = 40_000


@dataclass
class Route:
    """The way from where decoders stand, or from checkpoints, to some records."""

    needs: dict[RecordId, list[RecordId]] = field(default_factory=dict)  # what must be decoded before each
    records: dict[RecordId, Record] = field(default_factory=dict)  # without those that are missing

    @property
    def pictures(self) -> int:
        """About how many it decodes."""
        return sum(map(skim_work, self.records.values()))

    def entry(self, record: Record) -> Record:
        """The first of that record's chain to be decoded."""
        while (previous := record.id.step(-1)) in self.needs.get(record.id, ()) and previous in self.records:
            record = self.records[previous]
        return record


class Seeker(DecoderPool):
    """A pool for one thread at a time, like any other, that can also `prepare` records on several."""

    def __init__(self, recording: Recording, recent: RecentCheckpoints | None = None) -> None:
        self._recording, self._turn = recording, threading.Lock()
        self._cameras: set[int] = set()
        self._planned: dict[RecordId, Record] = {}
        self._skimmed: dict[RecordId, set[int]] = {}  # and the pictures of each that others are built from
        self._recent = recent or RecentCheckpoints()
        self._to_note: set[RecordId] = set()
        itself = weakref.proxy(self)  # a cycle would keep its pictures long after their use
        super().__init__(
            recording.decoders(lambda record: itself.get(record)),
            lambda record: itself._planned.get(record) or recording.record(record),
            lambda record: itself._recent.get(record) or recording.checkpoint(record),
            rounds=CACHED_ROUNDS,
            lock=self._turn,
        )

    def get(self, wanted: RecordId) -> Decoded:
        with self._turn:
            return super().get(wanted)

    def prepare(self, wanted: Iterable[RecordId], whole_from_ms: int | None = None) -> None:
        """Decode these into the cache, with all frames on the way from that time on. `get` tells faults."""
        route = self.route(wanted := list(wanted))
        self._planned, self._skimmed = route.records, _to_skim(route, wanted, whole_from_ms)
        self._to_note = _to_note(route)
        try:
            self._follow(route.needs, wanted)
        finally:
            self.forget(self._skimmed.__contains__)
            self._planned, self._skimmed = {}, {}
        # Every seek leaves decoders standing, at megabytes each, and scrubbing makes many.
        self._cameras.update(record.camera for record in route.needs)
        while len(self._chains) > _KEPT_PLACES * len(self._cameras) > 0:
            self._chains.popitem(last=False)

    def route(self, wanted: Iterable[RecordId]) -> Route:
        """What `prepare` would decode."""
        route = Route()
        pending = [record_id for record_id in wanted if not self.holds(record_id)]
        while pending and len(route.needs) < _MAX_PLANNED:
            if (record_id := pending.pop()) in route.needs:
                continue
            needs = route.needs[record_id] = []
            if record := self._recording.record(record_id):
                route.records[record_id] = record
                needs += (other for other in record.references if not self.holds(other))
                is_stranded = record.follows and not self.reaches(record_id.step(-1))
                if is_stranded and self._find_checkpoint(record_id) is None:
                    needs.append(record_id.step(-1))
            pending += needs
        return route

    def _follow(self, needs: dict[RecordId, list[RecordId]], wanted: Sequence[RecordId]) -> None:
        """The cameras advance together, a record each, so a reference is still cached when it is needed."""
        order, waves = TopologicalSorter(needs), deque[Sequence[RecordId]]()
        needed = Counter(itertools.chain(wanted, *needs.values()))
        with suppress(CycleError), ThreadPoolExecutor(2 * (os.cpu_count() or 1), "seek") as workers:
            order.prepare()
            while wave := order.get_ready():
                # Whatever depends on a failure never becomes ready.
                decoded = list(workers.map(self._attempt, wave))
                order.done(*(record for record, worked in zip(wave, decoded, strict=True) if worked))
                needed.subtract(other for record in wave for other in needs[record])
                waves.append(wave)
                # Memory that is used again costs a sixth less time than fresh pages do.
                old = waves.popleft() if len(waves) > _KEPT_WAVES else ()
                passed = (other for record in wave for other in needs[record] if other in self._skimmed)
                self.forget({record for record in (*old, *passed) if not needed[record]}.__contains__)

    def _frames_wanted(self, record: RecordId) -> Collection[int] | None:
        return self._skimmed.get(record)

    def _note(self, upcoming: Record) -> None:
        with self._turn:
            if state := self.checkpoint(upcoming):
                self._recent.add(upcoming.id, state)

    def _attempt(self, record: RecordId) -> bool:
        if record in self._to_note:
            self._note(self._planned[record])
        try:
            self.get(record)
        except UndecodableError:
            return False
        return True


def _to_note(route: Route) -> set[RecordId]:
    """The records near its end that begin a period, where a decoder can give its state."""
    end_ms = max((record.times_ms[0] for record in route.records.values()), default=0)
    return {
        record.id
        for record in route.records.values()
        if record.times_ms[0] > end_ms - _NOTED_MS
        and (previous := route.records.get(record.id.step(-1)))
        and period_start(previous.times_ms[0]) != period_start(record.times_ms[0])
    }


def _to_skim(route: Route, wanted: Iterable[RecordId], whole_from_ms: int | None) -> dict[RecordId, set[int]]:
    """Playing goes on from the wanted records, so their references stay whole, and in the cache."""
    skimmed: dict[RecordId, set[int]] = {
        record.id: set()
        for record in route.records.values()
        if skim_work(record) < len(record.times_ms)
        and (whole_from_ms is None or record.times_ms[-1] < whole_from_ms)
    }
    whole = list(wanted)
    while whole:
        skimmed.pop(record_id := whole.pop(), None)
        references = route.records[record_id].references if record_id in route.records else ()
        whole += (other for other in references if other in skimmed)
    for record in route.records.values():
        for reference, frame in frames_used(record):
            if frame is None:
                skimmed.pop(reference, None)
            elif reference in skimmed:
                skimmed[reference].add(frame)
    return skimmed
