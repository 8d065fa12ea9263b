"""The base's core joined to its storage. The service and the simulator both drive one of these."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Protocol

from basestation.core import BaseCore
from basestation.ingest.tracker import Arrival
from basestation.recording.writing.recorder import StorageFullError
from basestation.recording.writing.writer import Holdings
from basestation.status import Notice
from shared_proto.wire.record import Record
from shared_proto.wire.sealing import Address

_RETRY_S = 0.5
_STUCK_S = 15.0  # a disk that takes longer over one call has failed
_BACKLOG_S = 5.0  # past the time by which the tracker wants a record stored


class Store(Protocol):
    """Each method may raise StorageFullError. `sync` may run beside the others."""

    def set_camera(self, camera: int, name: str) -> None: ...
    def append(self, record: Record) -> None: ...
    def add_notice(self, notice: Notice) -> None: ...
    def sync(self) -> Holdings | None:
        """If somebody has changed the store, all that it holds now."""


class Station:
    """`step` does everything in turn. A real base calls `poll`, `write` and `sync` on a thread each.

    `lock` guards the core. Hold it for `poll` and `next_time`. `write`, `log` and `sync` take it
    themselves, and never hold it while they wait for the disk.
    """

    def __init__(
        self,
        core: BaseCore,
        store: Store,
        on_stored: Callable[[Arrival], None],
        on_notice: Callable[[Notice], None] = lambda _: None,
        lock: AbstractContextManager[object] | None = None,
    ) -> None:
        self.core, self._store = core, store
        self._on_stored, self._on_notice, self._lock = on_stored, on_notice, lock or nullcontext()
        self._named: dict[int, str] = {}
        self._unstored: Arrival | None = None
        self._syncing: list[Callable[[], None]] | None = None  # what the sync under way will confirm
        self._refused = False  # the store has refused the last record
        self._has_synced = False  # the first sync shows whether the disk is there at all
        self.reopenings = 0
        self._retry_at: float | None = None  # after a failure, the store is left alone until then
        self._writing_since: float | None = None
        self._syncing_since: float | None = None
        self._name_cameras()

    def step(self, now: float) -> list[tuple[bytes, Address]]:
        """Call after the core has received datagrams, when a worker has finished, and at `next_time`."""
        self.core.modes.poll(now)
        if self.write(lambda: now):
            self.sync(lambda: now)
        datagrams = self._poll(now)
        self.log()
        self.announce(now)
        return datagrams

    def poll(self, now: float) -> list[tuple[bytes, Address]]:
        self.core.modes.poll(now)
        return self._poll(now)

    def _poll(self, now: float) -> list[tuple[bytes, Address]]:
        core = self.core
        is_stuck = _is_stuck(self._writing_since, now) or _is_stuck(self._syncing_since, now)
        if is_stuck or (not core.paused and now > core.tracker.next_time() + _BACKLOG_S):
            core.storage_failed("the disk is too slow, or does not answer", now)
        if core.paused:
            core.modes.begin_sync(now)  # the cameras hear nothing, and in the end spool these frames
        datagrams = core.poll(now)
        self.announce(now)
        return datagrams

    def announce(self, now: float, *, is_last: bool = False) -> None:
        """Passes on the notices that have been stored, or cannot be."""
        can_store = not (self.core.paused or is_last)
        for notice in self.core.alerts.notices.release(now, can_store=can_store):
            self._on_notice(notice)

    def next_time(self, now: float) -> float:
        """For `step`."""
        core = self.core
        storing_at = (self._retry_at or now) if core.paused else core.tracker.next_time()
        return min(core.next_time(now), storing_at)

    def write(self, clock: Callable[[], float]) -> bool:
        """Stores what has arrived. Returns True when `sync` must be called, once."""
        self._name_cameras()
        if self._retry_at is not None and clock() < self._retry_at:
            return False
        try:
            while arrival := self._take(clock):
                self._store.append(arrival.record)
                with self._lock:
                    self._stored(arrival, clock())
        except StorageFullError as error:
            with self._lock:
                self._refused, self._writing_since = True, None
                self._failed(error, clock())
            return False
        with self._lock:
            core, now = self.core, clock()
            is_wanted = core.acknowledger.must_sync or core.modes.must_sync(now) or core.paused
            if self._syncing is not None or (self._has_synced and not is_wanted):
                return False
            self._has_synced = True
            core.acknowledger.begin_sync()
            self._syncing = core.modes.begin_sync(now)
            self._syncing_since = now
            self._retry_at = now + _RETRY_S if core.paused else self._retry_at
            return True

    def sync(self, clock: Callable[[], float]) -> None:
        """Confirms what was stored before `write` asked for this, if it proves to be on disk."""
        failure = holdings = None
        try:
            holdings = self._store.sync()
        except StorageFullError as error:
            failure = error
        with self._lock:
            now, confirmations = clock(), self._syncing or []
            self._syncing, self._syncing_since = None, None
            self.core.acknowledger.end_sync(synced=failure is None and holdings is None)
            if failure:
                self._failed(failure, now)
                return
            if holdings is None:
                for confirm in confirmations:
                    confirm()
            else:
                self.core.tracker.reset(holdings)
                self.reopenings += 1
            if not self._refused and not _is_stuck(self._writing_since, now):
                self._retry_at = None
                self.core.storage_works(now)

    def log(self) -> None:
        """Stores the notices. The alert about a full disk is written once there is room."""
        notices = self.core.alerts.notices
        with suppress(StorageFullError):
            while not self.core.paused and (notice := notices.next_to_store()):
                self._store.add_notice(notice)
                with self._lock:
                    notices.stored(notice)

    def _name_cameras(self) -> None:
        with self._lock:
            names = {camera.id: camera.name for camera in self.core.cameras.values()}
        for camera, name in sorted(names.items() - self._named.items()):
            self._named[camera] = name
            with suppress(StorageFullError):  # the store keeps the name for when it can write again
                self._store.set_camera(camera, name)

    def _take(self, clock: Callable[[], float]) -> Arrival | None:
        """A record that the disk refuses is kept, and shows by being accepted that the disk works again."""
        with self._lock:
            self._unstored = self._unstored or self.core.take(clock())
            self._writing_since = clock() if self._unstored else None
            return self._unstored

    def _stored(self, arrival: Arrival, now: float) -> None:
        self._unstored, self._refused = None, False
        self.core.stored(arrival, now)
        self._on_stored(arrival)

    def _failed(self, error: StorageFullError, now: float) -> None:
        self.core.storage_failed(str(error), now)
        self._retry_at = now + _RETRY_S


def _is_stuck(since: float | None, now: float) -> bool:
    return since is not None and now > since + _STUCK_S
