"""A running base: its socket, its clock, and the threads that receive, write, decode and tidy up."""

import logging
import os
import select
import socket
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Literal, Self, TypeVar

from basestation import system_clock, udp
from basestation.camera import Camera
from basestation.clock import SiteClock
from basestation.core import BaseCore
from basestation.decode_queue import THREADS, DecodeQueue
from basestation.housekeeping import Housekeeper
from basestation.joint.desk import JointDesk
from basestation.joint.previews import Previewer
from basestation.joint.workers import ProcessWorkers
from basestation.keyring import Keyring
from basestation.ledger import Arrival
from basestation.live import LiveDecoder
from basestation.overrides import Budget, Overrides
from basestation.planner.planner import Planner
from basestation.recording import Recorder, Recording
from basestation.recording.retention import Limits
from basestation.run_state import RunState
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
_SAVE_S = 60.0
_STARTING_S = 60.0  # those who subscribe this early are also told what they have missed
_TIMES_MS = range(946_684_800_000, 4_102_444_800_000)  # that an operator may set: 2000 to 2099


class BaseService:
    """Thread-safe. Callbacks run on the service's own threads, and must be quick.

    Nobody waits for the disk while holding the core's lock, so `status` is quick whatever the disk does.
    `origin_ms` is the instant from which cameras count their batches. `by` is who asked, for the event log.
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
        self._keyring, self._configured_budget, self._keep_ms = keyring, budget, keep_ms
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._saving = threading.RLock()  # guards the small files, and is taken before the core's lock
        self._arrived, self._sync_wanted = threading.Event(), threading.Event()
        self._started_at = self._turned_at = self._now()
        self._untold: deque[Notice] = deque(maxlen=1024)
        self._early: deque[Notice] = deque(maxlen=256)
        self._telling = threading.RLock()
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
            memo = keyring.path.with_name("recording-disk.json")
            self.recorder = undo.enter_context(Recorder(folder, fresh=fresh, patient=True, memo=memo))
            limits = Limits(keep_ms, max_bytes, min_free)
            self.housekeeper = Housekeeper(self.recorder, limits, self, udp.buffer_bytes(self._socket))
            recording = undo.enter_context(Recording(folder, missing_ok=True))
            self._live = LiveDecoder(recording, self.recorder.add_checkpoint)
            self._overrides = Overrides(folder / "settings.json")
            self._state, lost_state = _last_state(folder)
            recorded, now = self.recorder.latest_times_ms(), self._now()
            clock = SiteClock.start(now, system_clock.read(), list(recorded.values()), self._state.clock)
            chosen_budget = self._overrides.budget(budget)
            self._core = BaseCore(
                keyring.site,
                keyring.keys,
                os.urandom,
                settings=settings,
                planner=chosen_planner,
                origin_ms=origin_ms,
                budget=chosen_budget.bits_per_second,
                holdings=self.recorder.holdings(),
                recorded=recorded,
                beacon=(beacon, self.address[1]) if beacon else None,
                routes=routes,
                clock=clock,
            )
            self._core.director.fill = chosen_budget.fill
            self._core.names |= keyring.revoked
            self._core.alerts.inherit(self._state.alerts.items(), now)
            if lost_state:
                self.log("state", f"The base starts without its last run's clock and alerts: {lost_state}")
            self._review_overrides()
            # An earlier release kept no note of what it had logged, nor of who revoked a camera.
            self._revocations = set(self._state.revoked) | (
                keyring.revoked.keys() - keyring.revoked_by.keys() if self._state.clock is None else set()
            )
            for camera in self._core.cameras.values():
                camera.settings = camera.settings.changed(self._overrides.cameras.get(camera.id, {}))
            self._bell, self._bell_pull = map(undo.enter_context, socket.socketpair())
            workers, self._previewer = (
                undo.enter_context(closing(ProcessWorkers(folder, self._ring))),
                Previewer(),
            )
            desk = JointDesk(self._core, workers, self._previewer.offer)
            self._station = Station(
                self._core, self.recorder, desk, self._stored, self._untold.append, self._lock
            )
            self._resources = undo.pop_all()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        for job in (
            self._receive,
            self._write,
            self._sync,
            *[self._decode] * THREADS,
            self._preview,
            self._tidy,
        ):
            self._threads.append(
                threading.Thread(target=self._run, args=(job,), name=job.__name__, daemon=True)
            )
            self._threads[-1].start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        with self._lock:
            self._station.announce()
        self._tell_notices()
        self._station.log()
        with suppress(OverhearError):
            self._save_state()
        self._resources.close()

    def check(self) -> None:
        """Raises whatever has ended one of the threads."""
        if self.failure is not None:
            raise self.failure

    def now_ms(self) -> int:
        return self._core.clock.site_ms(self._now())

    def stalled_s(self) -> float:
        """How long ago the base last looked for datagrams."""
        return self._now() - self._turned_at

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
        with self._telling:
            for notice in self._early if self._now() < self._started_at + _STARTING_S else ():
                _tell([callback], notice)
            return _subscribe(self._notified, callback)

    def log(
        self, kind: str, text: str, camera: int | None = None, level: Literal["info", "alert"] = "info"
    ) -> None:
        """Adds to the event log. A text about a camera goes on from its name."""
        with self._lock:
            self._core.alerts.log(kind, text, self._now(), camera, level)

    def report(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> None:
        """Raises an alert, unless it stands. `subject` tells alerts of one kind apart."""
        with self._lock:
            self._core.alerts.report(kind, text, self._now(), camera, subject)

    def resolve(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> None:
        """Clears an alert, if it stands."""
        with self._lock:
            self._core.alerts.resolve(kind, text, self._now(), camera, subject)

    def configure(self, camera: int, changes: Mapping[str, Value], by: str = "") -> None:
        with self._saving:
            before = self._camera(camera).settings
            settings = before.changed(changes)
            Schedule.of(settings.options)
            self._overrides.set_camera(camera, changes)
            with self._lock:
                self._camera(camera).settings = settings
                self._core.replan()
            old = before.values()
            if changed := [
                f"{name} = {value!r}" for name, value in changes.items() if old.get(name) != value
            ]:
                self.log("settings", f"was given {', '.join(changed)}{_by(by)}", camera)
            self._review_overrides()

    def command(self, camera: int, payload: bytes) -> None:
        """For the camera's coding mode."""
        with self._lock:
            self._core.command(self._camera(camera).id, payload)

    def refine(self, requests: Mapping[int, Refine]) -> None:
        with self._lock:
            self._core.refinements.ask(requests, self._now())
            self._core.replan()

    def refinements(self) -> Mapping[StillKey, State]:
        with self._lock:
            return self._core.refinements.states()

    def set_budget(self, budget: int | None, fill: bool = True, by: str = "") -> None:
        """Bits per second. Without `fill`, it is only a ceiling."""
        if budget is not None and budget < MIN_BUDGET:
            raise OverhearError(f"a budget must be at least {MIN_BUDGET} bits per second")
        with self._saving:
            self._overrides.set_budget(Budget(budget, fill), self._configured_budget)
            with self._lock:
                self._core.director.budget, self._core.director.fill = budget, fill
                self._core.replan()
            use = "to be filled" if fill else "as a ceiling"
            change = f"set to {budget / 1000:,.0f} kbit/s, {use}," if budget else "removed"
            self.log("budget_set", f"The air budget was {change}{_by(by)}".rstrip(","))
            self._review_overrides()

    def set_clock(self, time_ms: int | None, by: str = "") -> None:
        """Sets site time. None returns to the system's clock."""
        if time_ms is not None and time_ms not in _TIMES_MS:
            raise OverhearError("the time must be in the years 2000 to 2099")
        with self._lock:
            self._core.clock.observe(system_clock.read(), self._now())
            self._core.clock.set(time_ms, self._now())
            self._core.replan()
            change = "returned to the base's system clock" if time_ms is None else "set"
            self.log("clock", f"Site time was {change}{_by(by)}")
        self._ring()

    def revoke(self, camera: int, by: str = "") -> None:
        with self._saving:
            self._keyring.revoke(self._camera(camera).name, by)
            self._adopt_keys()

    def _camera(self, camera: int) -> Camera:
        if (found := self._core.cameras.get(camera)) is None:
            raise OverhearError(f"this site has no camera {camera}")
        return found

    def _now(self) -> float:
        return system_clock.steady()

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
                now = self._turned_at = self._now()
                desk = self._station.desk
                desk.step(now)
                datagrams = self._station.poll(now)
                # What is due for the disk wakes this thread once it is done.
                wait_s = min(max(min(self._core.next_time(), desk.next_time(now)) - now, 0.001), _WAKE_S)
            self._arrived.set()
            for datagram, address in datagrams:
                with suppress(OSError):  # as if the air had lost it
                    self._socket.sendto(datagram, address)
            self._tell_notices()

    def _write(self) -> None:
        while not self._stopping.is_set():
            self._arrived.wait(_WAKE_S)
            self._arrived.clear()
            if self._station.write(self._now):
                self._sync_wanted.set()
            self._station.log()

    def _sync(self) -> None:
        while not self._stopping.is_set():
            if self._sync_wanted.wait(4 * _WAKE_S):
                self._sync_wanted.clear()
                self._station.sync(self._now)
                self._ring()

    def _ring(self) -> None:
        """Wakes the receiving thread."""
        with suppress(OSError):
            self._bell_pull.send(b"!", socket.MSG_DONTWAIT)

    def _stored(self, arrival: Arrival) -> None:
        if arrival.live and arrival.record.mode not in LIGHT_MODES:
            self._undecoded.offer(arrival)
        elif arrival.record.mode in LIGHT_MODES:
            self._ring()  # there may be work for the workers

    def _tell_notices(self) -> None:
        while self._untold:
            notice = self._untold.popleft()
            log.log(logging.WARNING if notice.level == "alert" else logging.INFO, "%s", notice.text)
            with self._telling:
                self._early.append(notice)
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
                or not record.times_ms[-1] < shown.record.times_ms[-1] <= self.now_ms() + 1000
            ):
                self._latest[record.id.camera] = decoded
                _tell(self._watchers, decoded)

    def _preview(self) -> None:
        while not self._stopping.is_set():
            if decoded := self._previewer.next(4 * _WAKE_S):
                self._latest[decoded.record.id.camera] = decoded
                _tell(self._watchers, decoded)

    def _tidy(self) -> None:
        expire_at = save_at = 0.0
        reopenings = 0
        while not self._stopping.wait(0.5):
            system = system_clock.read()
            with self._lock:
                self._core.clock.observe(system, self._now())
            self._attempt(
                "keys",
                "The base keeps to the keys that it had",
                "The site's keys can be read again",
                self._reload_keys,
            )
            if reopenings != self._station.reopenings:
                reopenings, expire_at = self._station.reopenings, 0.0
                self._reload_overrides()
            if self._now() >= expire_at:
                expire_at = self._now() + _EXPIRY_S
                self._attempt(
                    "retention",
                    "Old video is not being deleted",
                    "Old video is being deleted again",
                    self._expire,
                )
            if self._now() >= save_at or _differs(self._current_state(), self._state):
                save_at = self._now() + _SAVE_S
                with suppress(OverhearError):  # the disk has an alert of its own
                    self._save_state()

    def _attempt(self, kind: str, failure: str, all_clear: str, action: Callable[[], None]) -> None:
        try:
            action()
        except OverhearError as error:
            if not self._core.director.paused or kind == "keys":  # or else the cause has its alert
                self.report(kind, f"{failure}: {error}")
        else:
            self.resolve(kind, all_clear)

    def _expire(self) -> None:
        keep_ms = self._keep_ms
        with self._lock:
            now_ms = self.now_ms()
            # A clock that has stepped ahead makes no video older.
            aged_ms = self._core.clock.expiry_ms(keep_ms, self._now()) + keep_ms if keep_ms else now_ms
        self.housekeeper.run(max(aged_ms, 0))

    def _reload_keys(self) -> None:
        with self._saving:
            self._keyring.reload()
            self._adopt_keys()

    def _adopt_keys(self) -> None:
        keyring = self._keyring
        with self._lock:
            if keyring.keys != self._core.gate.keys:
                self._core.set_keys(keyring.keys, self._now())
            for camera in sorted(keyring.revoked.keys() - self._revocations):
                self._revocations.add(camera)
                self._core.alerts.withdraw(camera, self._now())
                by = _by(keyring.revoked_by.get(camera, ""))
                self.log("revoked", f"was revoked{by}, and the group key replaced", camera)

    def _reload_overrides(self) -> None:
        """Their disk may have been absent at the start, or a backup may have brought others."""
        if not os.path.exists(path := self.folder / "settings.json"):
            return
        with self._saving:
            self._overrides = Overrides(path)
            with self._lock:
                director = self._core.director
                director.budget, director.fill = self._overrides.budget(self._configured_budget)
                for camera in self._core.cameras.values():
                    camera.settings = camera.settings.changed(self._overrides.cameras.get(camera.id, {}))
                self._core.replan()
            self._review_overrides()

    def _review_overrides(self) -> None:
        if self._overrides.fault:
            self.report("settings_file", self._overrides.fault)
        else:
            self.resolve("settings_file", "The saved settings can be read again")

    def _current_state(self) -> RunState:
        with self._lock:
            core = self._core
            return RunState(
                core.clock.saved(self._now()), dict(core.alerts.standing), frozenset(self._revocations)
            )

    def _save_state(self) -> None:
        self._state = self._current_state()
        self._state.save(self.folder)


def _last_state(folder: Path) -> tuple[RunState, str]:
    try:
        return RunState.load(folder), ""
    except OverhearError as error:
        return RunState(), str(error)


def _differs(new: RunState, old: RunState) -> bool:
    """In more than the time that has passed."""
    clocks = [(state.clock.source, state.clock.steps) if state.clock else None for state in (new, old)]
    return clocks[0] != clocks[1] or new.alerts.keys() != old.alerts.keys() or new.revoked != old.revoked


def _by(who: str) -> str:
    return f" by {who}" if who else ""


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
