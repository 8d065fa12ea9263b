"""The base's core joined to its storage. The service and the simulator both drive one of these."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from basestation.core import BaseCore
from basestation.joint.desk import JointDesk
from basestation.ledger import Arrival
from basestation.recording.recorder import StorageFullError
from basestation.status import Notice
from shared_proto.record import Record
from shared_proto.sealing import Address

_RETRY_S = 0.5


class Store(Protocol):
    """Each method may raise StorageFullError."""

    def set_camera(self, camera: int, name: str) -> None: ...
    def append(self, record: Record) -> None: ...
    def add_notice(self, notice: Notice) -> None: ...
    def sync(self) -> None: ...


class Station:
    def __init__(
        self,
        core: BaseCore,
        store: Store,
        desk: JointDesk,
        on_stored: Callable[[Arrival], None],
        on_notice: Callable[[Notice], None] = lambda _: None,
    ) -> None:
        self.core, self._store, self.desk = core, store, desk
        self._on_stored, self._on_notice = on_stored, on_notice
        self._unstored: Arrival | None = None
        self._unlogged: deque[Notice] = deque(maxlen=256)
        self._retry_at = -math.inf
        self.name_cameras()

    def name_cameras(self) -> None:
        for camera in self.core.cameras.values():
            with suppress(StorageFullError):  # the store keeps the name for when it can write again
                self._store.set_camera(camera.id, camera.name)

    def step(self, now: float, clock: Callable[[], float] | None = None) -> list[tuple[bytes, Address]]:
        """Call after the core has received datagrams, when a worker has finished, and at `next_time`.

        `clock` is read after writing, so that cameras do not take a slow disk for a slow link.
        """
        core, synced = self.core, False
        self.desk.step(now)
        if now >= self._retry_at:
            try:
                self._write(now)
            except StorageFullError as error:
                core.storage_failed(str(error), now)
                self._retry_at = now + _RETRY_S
            else:
                core.storage_works(now)
                synced = True
        if self.desk.must_sync(now):
            self.desk.confirm(synced=synced)
        datagrams = core.poll(clock() if clock else now, synced=synced)
        while core.notices:
            self._unlogged.append(notice := core.notices.popleft())
            self._on_notice(notice)
        with suppress(StorageFullError):  # the alert about a full disk is written once there is room
            while self._unlogged and not core.director.paused:
                self._store.add_notice(self._unlogged[0])
                self._unlogged.popleft()
        return datagrams

    def next_time(self, now: float) -> float:
        storing_at = self._retry_at if self.core.director.paused else self.core.ledger.next_time()
        return min(self.core.next_time(), storing_at, self.desk.next_time(now))

    def _write(self, now: float) -> None:
        """A record that the disk refuses is kept, and shows by being accepted that the disk works again."""
        core = self.core
        while (arrival := self._unstored or core.take(now)) is not None:
            self._unstored = arrival
            self._store.append(arrival.record)
            self._unstored = None
            core.stored(arrival, now)
            self.desk.stored(arrival, now)
            self._on_stored(arrival)
        if core.must_sync or self.desk.must_sync(now) or core.director.paused:
            self._store.sync()
