"""A running base: its socket, and the threads that receive, write, sync, decode and tidy up."""

import os
import select
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Self

from basestation.activity.monitor import ActivityMonitor
from basestation.clock import system_clock
from basestation.clock.site_clock import SiteClock
from basestation.clock.system_clock import steady
from basestation.control.administration import Administration
from basestation.control.planner.planner import Planner
from basestation.core import BaseCore
from basestation.decoding.audience import Audience
from basestation.decoding.decoder import LiveDecoder
from basestation.decoding.live_view import LiveView
from basestation.decoding.previews import Previewer
from basestation.decoding.queue import THREADS
from basestation.decoding.workers import ProcessWorkers
from basestation.events.event_log import EventLog
from basestation.ingest import udp
from basestation.ingest.keyring import Keyring
from basestation.ingest.tracker import Arrival
from basestation.modes.registry import feeds_live_view
from basestation.modes.stills.mode import StillsController
from basestation.modes.stills.requests import State, StillKey
from basestation.recording import Recorder, Recording
from basestation.recording.writing.housekeeping import Housekeeper
from basestation.recording.writing.retention import Limits
from basestation.run_state import RunState, StateFile
from basestation.snapshot import snapshot
from basestation.station import Station
from basestation.status import SiteStatus
from shared_proto.errors import OverhearError
from shared_proto.modes.stills.command import Refine
from shared_proto.settings import Settings
from shared_proto.wire.sealing import Address

_MAX_BURST = 256  # datagrams taken before the core gets its turn
_WAKE_S = 0.05
_TIDY_S = 0.5
_EXPIRY_S = 10.0


class BaseService:
    """Thread-safe. Callbacks run on the service's own threads, and must be quick.

    Nobody waits for the disk while holding the core's lock, so `status` is quick whatever the disk does.
    `origin_ms` is the instant from which cameras count their batches.
    """

    def __init__(
        self,
        keyring: Keyring,
        folder: Path,
        *,
        address: Address,
        settings: Settings,
        planner: str = "auto",
        budget: int | None = None,
        beacon: str | None = None,
        keep_ms: int | None = None,
        max_bytes: int | None = None,
        min_free: int | None = None,
        fresh: bool = False,
        origin_ms: int = 0,
        routes: str = "air",
    ) -> None:
        self.folder = folder
        self.failure: BaseException | None = None
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._arrived, self._sync_wanted = threading.Event(), threading.Event()
        self._turned_at, self._wait_s, self._expire_at, self._reopenings = steady(), 0.0, 0.0, 0
        self._threads: list[threading.Thread] = []
        chosen_planner = Planner(planner)
        with ExitStack() as undo:
            self._socket = undo.enter_context(udp.bind(address, broadcast=beacon is not None))
            self.address: Address = self._socket.getsockname()
            # These two are kept with the keys, since the recording's disk may be absent.
            memo = keyring.path.with_name("recording-disk.json")
            self._state_file = StateFile(keyring.path.with_name("base-state.json"))
            self.recorder = undo.enter_context(Recorder(folder, fresh=fresh, patient=True, memo=memo))
            recorded, last_run = self.recorder.latest_times_ms(), self._state_file.state
            self._bell, self._bell_pull = map(undo.enter_context, socket.socketpair())
            workers = undo.enter_context(closing(ProcessWorkers(folder, self._ring)))
            previewer = Previewer()
            self._core = core = BaseCore(
                keyring.site,
                keyring.keys,
                os.urandom,
                settings=settings,
                planner=chosen_planner,
                origin_ms=origin_ms,
                budget=budget,
                holdings=self.recorder.holdings(),
                recorded=recorded,
                beacon=(beacon, self.address[1]) if beacon else None,
                routes=routes,
                clock=SiteClock.start(steady(), system_clock.read(), list(recorded.values()), last_run.clock),
                workers=workers,
                show=previewer.offer,
            )
            core.alerts.inherit(last_run.alerts.items(), steady())
            self._events = events = EventLog(core.alerts, self._lock)
            if fault := self._state_file.fault:
                events.log("state", f"The base starts without its last run's clock and alerts: {fault}")
            # An earlier release kept no note of what it had logged, nor of who revoked a camera.
            logged = (
                last_run.revoked if last_run.clock else keyring.revoked.keys() - keyring.revoked_by.keys()
            )
            self._admin = admin = Administration(core, self._lock, events, keyring, folder, logged)
            limits = Limits(keep_ms, max_bytes, min_free)
            self.housekeeper = Housekeeper(self.recorder, limits, events, udp.buffer_bytes(self._socket))
            recording = undo.enter_context(Recording(folder, missing_ok=True))
            decoder = LiveDecoder(recording, self.recorder.add_checkpoint)
            self._view = LiveView(core, self._lock, decoder, previewer)
            self._station = Station(core, self.recorder, self._stored, events.offer, self._lock)
            self.activity = undo.enter_context(closing(ActivityMonitor(folder, self, limits)))
            self._view.watch(self.activity.live.offer)
            self._resources = undo.pop_all()
        self.log, self.report, self.resolve = events.log, events.report, events.resolve
        self._audience = Audience(self._ring)
        self.viewing = self._audience.viewing
        self.on_notice, self.watch, self.latest = events.subscribe, self._view.watch, self._view.latest
        self.configure, self.revoke = admin.configure, admin.revoke
        self.enroll = admin.enroll
        self.set_budget, self.set_clock = admin.set_budget, admin.set_clock

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._station.log()  # so that the first status shows what setting up has found
        with self._lock:
            self._station.announce(steady())
        decoding = [*[self._view.decode] * THREADS, self._view.preview]
        for job in (self._receive, self._write, self._sync, self._tidy, *decoding):
            thread = threading.Thread(target=self._repeat, args=(job,), name=job.__name__, daemon=True)
            self._threads.append(thread)
            thread.start()
        self.activity.start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._station.log()
        self._admin.save_rollbacks()
        with self._lock:
            self._station.announce(steady(), is_last=True)
        self._events.publish()
        self._state_file.save(self._run_state())
        self._resources.close()

    def check(self) -> None:
        """Raises whatever has ended one of the threads."""
        if self.failure is not None:
            raise self.failure

    def now_ms(self) -> int:
        return self._core.clock.site_ms(steady())

    def floor_bytes(self) -> int:
        return self.housekeeper.floor_bytes

    def stalled_s(self) -> float:
        """How long ago the base last looked for datagrams."""
        return steady() - self._turned_at

    @contextmanager
    def locked_core(self) -> Iterator[BaseCore]:
        with self._lock:
            yield self._core

    def status(self) -> SiteStatus:
        with self._lock:
            return snapshot(self._core, steady(), self._admin.revoked)

    def refine(self, requests: Mapping[int, Refine]) -> None:
        with self._lock:
            self._core.modes.find(StillsController).refinements.ask(requests, steady())
            self._core.replan()

    def refinements(self) -> Mapping[StillKey, State]:
        with self._lock:
            return self._core.modes.find(StillsController).refinements.states()

    def _repeat(self, job: Callable[[], None]) -> None:
        try:
            while not self._stopping.is_set():
                job()
        except BaseException as error:
            self.failure = error

    def _receive(self) -> None:
        if self._bell in select.select([self._socket, self._bell], [], [], self._wait_s)[0]:
            self._bell.recv(4096)
        with self._lock:
            with suppress(OSError):  # nothing more is waiting
                for _ in range(_MAX_BURST):
                    datagram, source, waited_s = udp.receive(self._socket)
                    self._core.receive(datagram, source, steady(), waited_s)
            now = self._turned_at = steady()
            self._core.watch(self._audience.take(), now)
            datagrams = self._station.poll(now)
            due_at = self._core.next_time(now)
            self._wait_s = min(max(due_at - now, 0.001), _WAKE_S)
        self._arrived.set()
        for datagram, address in datagrams:
            with suppress(OSError):  # as if the air had lost it
                self._socket.sendto(datagram, address)
        self._events.publish()

    def _write(self) -> None:
        self._arrived.wait(_WAKE_S)
        self._arrived.clear()
        if self._station.write(steady):
            self._sync_wanted.set()
        self._station.log()

    def _sync(self) -> None:
        if self._sync_wanted.wait(4 * _WAKE_S):
            self._sync_wanted.clear()
            self._station.sync(steady)
            self._ring()

    def _ring(self) -> None:
        """Wakes the receiving thread."""
        with suppress(OSError):
            self._bell_pull.send(b"!", socket.MSG_DONTWAIT)

    def _stored(self, arrival: Arrival) -> None:
        self._view.offer(arrival)
        self.activity.stored(arrival.record.times_ms[0])
        if feeds_live_view(arrival.record.mode):
            self._ring()  # there may be work for the workers

    def _tidy(self) -> None:
        if self._stopping.wait(_TIDY_S):
            return
        with self._lock:
            self._core.clock.observe(system_clock.read(), steady())
        self._admin.reload_keys()
        self._admin.save_rollbacks()
        if self._reopenings != self._station.reopenings:
            self._reopenings, self._expire_at = self._station.reopenings, 0.0
            self._admin.reload_overrides()
        if steady() >= self._expire_at:
            self._expire_at = steady() + _EXPIRY_S
            self._expire()
        self._state_file.save_if_due(self._run_state())

    def _expire(self) -> None:
        limits, protection = self.activity.retention.current()
        keep_ms = limits.keep_ms or 0
        with self._lock:  # a clock that has stepped ahead makes no video older
            aged_ms = self._core.clock.expiry_ms(keep_ms, steady()) + keep_ms
        try:
            self.housekeeper.run(max(aged_ms, 0), limits, protection)
        except OverhearError as error:
            if not self._core.paused:  # or else the cause has its alert
                self.report("retention", f"Old video is not being deleted: {error}")
        else:
            self.resolve("retention", "Old video is being deleted again")

    def _run_state(self) -> RunState:
        with self._lock:
            core = self._core
            return RunState(core.clock.saved(steady()), core.alerts.shown(), frozenset(self._admin.revoked))
