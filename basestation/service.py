"""A running base: its socket, its clock, and the threads that receive, decode and tidy up."""

import logging
import os
import select
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Self, TypeVar

from basestation import udp
from basestation.core import BaseCore
from basestation.decode_queue import THREADS, DecodeQueue
from basestation.joint.desk import JointDesk
from basestation.joint.previews import Previewer
from basestation.joint.workers import ProcessWorkers
from basestation.keyring import Keyring
from basestation.ledger import Arrival
from basestation.live import LiveDecoder
from basestation.overrides import Overrides
from basestation.planner.planner import Planner
from basestation.recording import Recorder, Recording
from basestation.snapshot import snapshot
from basestation.station import Station
from basestation.status import Notice, SiteStatus
from basestation.stills.requests import State, StillKey
from shared_proto.decoding import Decoded
from shared_proto.errors import OverhearError
from shared_proto.light import LIGHT_MODES
from shared_proto.picture import Picture
from shared_proto.record import Mode
from shared_proto.sealing import Address
from shared_proto.settings import Settings, Value
from shared_proto.stills.command import Refine
from shared_proto.stills.schedule import Schedule

log = logging.getLogger(__name__)
T = TypeVar("T")

MIN_BUDGET = 10_000
_MAX_BURST = 256  # datagrams taken before the core gets its turn
_BEHIND_S = 4.0
_WAKE_S = 0.05
_EXPIRY_S = 10.0
_CLOCK_STEP_S = 2.0


class BaseService:
    """Thread-safe. Callbacks run on the service's own threads, and must be quick.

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
        fresh: bool = False,
        origin_ms: int = 0,
        routes: str = "air",
    ) -> None:
        self.folder = folder
        self.failure: BaseException | None = None
        self._keyring, self._configured_budget, self._limits = keyring, budget, (keep_ms, max_bytes)
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._undecoded, self._showing = DecodeQueue(), threading.Lock()
        self._hurry_until = 0.0
        self._watchers: list[Callable[[Decoded], None]] = []
        self._notified: list[Callable[[Notice], None]] = []
        self._latest: dict[int, Decoded] = {}
        self._threads: list[threading.Thread] = []
        chosen_planner = Planner(planner)
        with ExitStack() as undo:
            self._socket = undo.enter_context(udp.bind(address, broadcast=beacon is not None))
            self.address: Address = self._socket.getsockname()
            self.recorder = undo.enter_context(Recorder(folder, fresh=fresh))
            self._live = LiveDecoder(undo.enter_context(Recording(folder)), self.recorder.add_checkpoint)
            self._overrides = Overrides(folder / "settings.json")
            # A board without a battery may boot into the past; the recording's time never goes back.
            recorded = self.recorder.latest_times_ms()
            self._offset = max(time.time(), max(recorded.values(), default=0) / 1000) - time.monotonic()
            self._core = BaseCore(
                keyring.site,
                keyring.keys,
                os.urandom,
                settings=settings,
                planner=chosen_planner,
                origin_ms=origin_ms,
                budget=self._overrides.budget(budget),
                holdings=self.recorder.holdings(),
                recorded=recorded,
                beacon=(beacon, self.address[1]) if beacon else None,
                routes=routes,
            )
            for camera in self._core.cameras.values():
                camera.settings = camera.settings.changed(self._overrides.cameras.get(camera.id, {}))
            self._bell, self._bell_pull = map(undo.enter_context, socket.socketpair())
            workers, self._previewer = (
                undo.enter_context(closing(ProcessWorkers(folder, self._ring))),
                Previewer(),
            )
            desk = JointDesk(self._core, workers, self._previewer.offer)
            self._station = Station(self._core, self.recorder, desk, self._stored, self._notice)
            self._resources = undo.pop_all()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        for job in (self._receive, *[self._decode] * THREADS, self._preview, self._tidy):
            self._threads.append(
                threading.Thread(target=self._run, args=(job,), name=job.__name__, daemon=True)
            )
            self._threads[-1].start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._resources.close()

    def check(self) -> None:
        """Raises whatever has ended one of the threads."""
        if self.failure is not None:
            raise self.failure

    def now_ms(self) -> int:
        return round(self._now() * 1000)

    def status(self) -> SiteStatus:
        with self._lock:
            return snapshot(self._core, self._now(), self._keyring.revoked)

    def latest(self, camera: int) -> tuple[int, Picture] | None:
        decoded = self._latest.get(camera)
        return (decoded.record.times_ms[-1], decoded.pictures[-1]) if decoded else None

    def watch(self, callback: Callable[[Decoded], None]) -> Callable[[], None]:
        """Gives each live record once it is decoded. Returns the way to stop."""
        return _subscribe(self._watchers, callback)

    def on_notice(self, callback: Callable[[Notice], None]) -> Callable[[], None]:
        return _subscribe(self._notified, callback)

    def configure(self, camera: int, changes: Mapping[str, Value]) -> None:
        with self._camera(camera):
            settings = self._core.cameras[camera].settings.changed(changes)
            Schedule.of(settings.options)
            self._overrides.set_camera(camera, changes)
            self._core.cameras[camera].settings = settings
            self._core.replan()

    def command(self, camera: int, payload: bytes) -> None:
        """For the camera's coding mode."""
        with self._camera(camera):
            self._core.command(camera, payload)

    def refine(self, requests: Mapping[int, Refine]) -> None:
        with self._lock:
            self._core.refinements.ask(requests, self._now())
            self._core.replan()

    def refinements(self) -> Mapping[StillKey, State]:
        with self._lock:
            return self._core.refinements.states()

    def set_budget(self, budget: int | None) -> None:
        """Bits per second."""
        if budget is not None and budget < MIN_BUDGET:
            raise OverhearError(f"a budget must be at least {MIN_BUDGET} bits per second")
        with self._lock:
            self._overrides.set_budget(budget, self._configured_budget)
            self._core.director.budget = budget
            self._core.replan()

    def revoke(self, camera: int) -> None:
        with self._camera(camera):
            self._keyring.revoke(self._core.cameras[camera].name)
            self._adopt_keys()

    @contextmanager
    def _camera(self, camera: int) -> Iterator[None]:
        with self._lock:
            if camera not in self._core.cameras:
                raise OverhearError(f"this site has no camera {camera}")
            yield

    def _now(self) -> float:
        return time.monotonic() + self._offset

    def _step_clock(self, step_s: float) -> None:
        self._offset += step_s
        self._core.clock_stepped(step_s, self._now())

    def _run(self, job: Callable[[], None]) -> None:
        try:
            job()
        except BaseException as error:
            self.failure = error

    def _receive(self) -> None:
        wait_s = 0.0
        while not self._stopping.is_set():
            if self._bell in select.select([self._socket, self._bell], [], [], wait_s)[0]:
                self._bell.recv(4096)
            with self._lock:
                with suppress(OSError):  # nothing more is waiting
                    for _ in range(_MAX_BURST):
                        datagram, source, waited_s = udp.receive(self._socket)
                        self._core.receive(datagram, source, self._now(), waited_s)
                if self._core.behind_s:
                    self._step_clock(self._core.behind_s)
                datagrams = self._station.step(self._now(), self._now)
                wait_s = min(max(self._station.next_time(self._now()) - self._now(), 0), _WAKE_S)
            for datagram, address in datagrams:
                with suppress(OSError):  # as if the air had lost it
                    self._socket.sendto(datagram, address)

    def _ring(self) -> None:
        """Wakes the receiving thread."""
        with suppress(OSError):
            self._bell_pull.send(b"!", socket.MSG_DONTWAIT)

    def _stored(self, arrival: Arrival) -> None:
        if arrival.live and arrival.record.mode not in LIGHT_MODES:
            self._undecoded.offer(arrival)

    def _notice(self, notice: Notice) -> None:
        log.log(logging.WARNING if notice.level == "alert" else logging.INFO, "%s", notice.text)
        _tell(self._notified, notice)

    def _decode(self) -> None:
        while not self._stopping.is_set():
            with self._undecoded.turn(4 * _WAKE_S) as arrival:
                if arrival is None:
                    continue
                if self._now() > arrival.time + _BEHIND_S and len(self._undecoded) > len(self._core.cameras):
                    self._hurry_until = self._now() + _BEHIND_S
                    continue
                outcome = self._live.decode(arrival.record, catch_up=self._now() > self._hurry_until)
                with self._lock:
                    self._live.report(outcome, self._core, self._now())
                if outcome.decoded and outcome.decoded.pictures:
                    self._show(outcome.decoded)

    def _show(self, decoded: Decoded) -> None:
        record = decoded.record
        with self._showing:  # watchers hear from one decoding thread at a time
            shown = self._latest.get(record.id.camera)
            # Refining an old still must not take the live view back to it.
            if (
                record.mode is not Mode.STILLS
                or not shown
                or record.times_ms[-1] >= shown.record.times_ms[-1]
            ):
                self._latest[record.id.camera] = decoded
                _tell(self._watchers, decoded)

    def _preview(self) -> None:
        while not self._stopping.is_set():
            if decoded := self._previewer.next(4 * _WAKE_S):
                self._latest[decoded.record.id.camera] = decoded
                _tell(self._watchers, decoded)

    def _tidy(self) -> None:
        expire_at, complaint = 0.0, ""
        while not self._stopping.wait(0.5):
            try:
                with self._lock:
                    # Forward only, as when the network's time arrives. Back would reorder the recording.
                    if time.time() > self._now() + _CLOCK_STEP_S:
                        self._step_clock(time.time() - self._now())
                    self._keyring.reload()
                    self._adopt_keys()
                if time.monotonic() >= expire_at:
                    expire_at = time.monotonic() + _EXPIRY_S
                    # By the system's clock, so that no camera can age the recording by claiming a late hour.
                    self.recorder.expire(min(self.now_ms(), round(time.time() * 1000)), *self._limits)
            except OverhearError as error:
                if str(error) != complaint:
                    log.warning("%s", complaint := str(error))

    def _adopt_keys(self) -> None:
        if self._keyring.keys != self._core.gate.keys:
            self._core.set_keys(self._keyring.keys, self._now())
            self._station.name_cameras()


def _subscribe(callbacks: list[Callable[[T], None]], callback: Callable[[T], None]) -> Callable[[], None]:
    def unsubscribe() -> None:
        with suppress(ValueError):
            callbacks.remove(callback)

    callbacks.append(callback)
    return unsubscribe


def _tell(callbacks: list[Callable[[T], None]], news: T) -> None:
    for callback in list(callbacks):
        try:
            callback(news)
        except Exception:  # a fault in a viewer must not stop the recording
            log.exception("a subscriber failed")
