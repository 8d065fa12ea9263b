"""The base's core joined to its storage. The service and the simulator both drive one of these."""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from basestation.core import BaseCore
from basestation.ledger import Arrival
from basestation.recording.recorder import StorageFullError
from basestation.status import Notice
from shared_proto.record import Record
from shared_proto.sealing import Address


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
        on_stored: Callable[[Arrival], None],
        on_notice: Callable[[Notice], None] = lambda _: None,
    ) -> None:
        self.core, self._store = core, store
        self._on_stored, self._on_notice = on_stored, on_notice
        self.name_cameras()

    def name_cameras(self) -> None:
        for camera in self.core.cameras.values():
            with suppress(StorageFullError):  # the store keeps the name for when it can write again
                self._store.set_camera(camera.id, camera.name)

    def step(self, now: float) -> list[tuple[bytes, Address]]:
        """Call after the core has received datagrams, and at its `next_time`."""
        core, synced = self.core, True
        while (arrival := core.take(now)) is not None:
            try:
                self._store.append(arrival.record)
            except StorageFullError as error:
                core.storage_failed(str(error), now)
            else:
                core.stored(arrival, now)
                self._on_stored(arrival)
        if core.must_sync:
            try:
                self._store.sync()
            except StorageFullError as error:
                core.storage_failed(str(error), now)
                synced = False
        datagrams = core.poll(now, synced=synced)
        while core.notices:
            notice = core.notices.popleft()
            with suppress(StorageFullError):  # those watching still get it
                self._store.add_notice(notice)
            self._on_notice(notice)
        return datagrams
