"""An operator's changes to a running base. Each is saved, then applied, then logged with who asked."""

import os
import threading
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path

from basestation.camera import CameraState
from basestation.clock import system_clock
from basestation.clock.system_clock import steady
from basestation.control.overrides import AirBudget, Overrides
from basestation.core import BaseCore
from basestation.events.event_log import EventLog
from basestation.ingest.keyring import FIRST_ON_BASE, Keyring
from basestation.settings.changes import checked
from shared_proto.errors import OverhearError
from shared_proto.settings import Value
from shared_proto.settings.camera import OWN

MIN_BUDGET = 10_000
_TIMES_MS = range(946_684_800_000, 4_102_444_800_000)  # that an operator may set: 2000 to 2099


class Administration:
    """`lock` is the core's, and is never held while a file is written.

    `logged` are the revoked cameras that the event log knows of. The core starts with base.toml's settings.
    """

    def __init__(
        self,
        core: BaseCore,
        lock: AbstractContextManager[object],
        events: EventLog,
        keyring: Keyring,
        folder: Path,
        logged: Iterable[int],
    ) -> None:
        self._core, self._lock, self._events, self._keyring = core, lock, events, keyring
        self._path, self._configured_budget = folder / "settings.json", core.director.budget
        self._saving = threading.RLock()  # taken before the core's lock
        self.revoked = {camera: keyring.revoked[camera] for camera in logged if camera in keyring.revoked}
        core.names |= keyring.revoked
        self._load_overrides()
        self._adopt_keys()

    def configure(self, camera: int, changes: Mapping[str, Value], by: str = "") -> None:
        """Raises SettingsError for bad keys or values, and then changes nothing."""
        with self._saving:
            with self._lock:
                state = self._camera(camera)
                before, status = state.settings, state.own_settings.status(state.settings)
            changes = checked(changes, before, status)
            old = before.values()
            before.changed(changes)  # together they may be too long
            self._overrides.set_camera(camera, changes)
            with self._lock:  # the camera may have rolled something back meanwhile
                self._core.configure(self._camera(camera).id, state.settings.changed(changes))
                state.own_settings.changed(changes)
            changed = [f"{name} = {value!r}" for name, value in changes.items() if old.get(name) != value]
            if changed:
                self._events.log("settings", f"was given {', '.join(changed)}{_by(by)}", camera)
            self._review_overrides()

    def save_rollbacks(self) -> None:
        """Or else the next start would order again what a camera has undone."""
        with self._saving:
            with self._lock:
                core = self._core
                undone = {i: core.cameras[i].settings.options for i in core.rolled_back if i in core.cameras}
                core.rolled_back.clear()
            for camera, options in undone.items():
                try:
                    self._overrides.set_camera(camera, {key: options[key] for key in OWN if key in options})
                except OverhearError:  # a full disk has its own alert
                    with self._lock:
                        core.rolled_back.add(camera)

    def set_budget(self, budget: int | None, fill: bool = True, by: str = "") -> None:
        """Bits per second. Without `fill`, it is only a ceiling."""
        if budget is not None and budget < MIN_BUDGET:
            raise OverhearError(f"a budget must be at least {MIN_BUDGET} bits per second")
        with self._saving:
            self._overrides.set_budget(AirBudget(budget, fill), self._configured_budget)
            with self._lock:
                self._core.set_budget(budget, fill)
            use = "to be filled" if fill else "as a ceiling"
            change = f"set to {budget / 1000:,.0f} kbit/s, {use}," if budget else "removed"
            self._events.log("budget_set", f"The air budget was {change}{_by(by)}".rstrip(","))
            self._review_overrides()

    def set_clock(self, time_ms: int | None, by: str = "") -> None:
        """Sets site time. None returns to the system's clock."""
        if time_ms is not None and time_ms not in _TIMES_MS:
            raise OverhearError("the time must be in the years 2000 to 2099")
        with self._lock:
            self._core.clock.observe(system_clock.read(), steady())
            self._core.set_clock(time_ms, by, steady())

    def enroll(self, name: str, highest: int, by: str = "") -> int:
        """Returns the camera's id, which is at most `highest` if it can be."""
        with self._saving:
            self._keyring.reload()
            if self._keyring.find(name):
                raise OverhearError(f"there is a camera “{name}” already; choose another name")
            camera = self._keyring.enroll(name, range(FIRST_ON_BASE, highest + 1)).camera
            self._adopt_keys()
            self._events.log("enrolled", f"was added{_by(by)}", camera)
        return camera

    def revoke(self, camera: int, by: str = "") -> None:
        with self._saving:
            self._keyring.revoke(self._camera(camera).name, by)
            self._adopt_keys()

    def reload_keys(self) -> None:
        """A command may have changed them."""
        with self._saving:
            try:
                self._keyring.reload()
            except OverhearError as error:
                self._events.report("keys", f"The base keeps to the keys that it had: {error}")
                return
            self._events.resolve("keys", "The site's keys can be read again")
            self._adopt_keys()

    def reload_overrides(self) -> None:
        """Their disk may have been absent at the start, or a backup may have brought others."""
        if os.path.exists(self._path):
            self._load_overrides()

    def _camera(self, camera: int) -> CameraState:
        if (found := self._core.cameras.get(camera)) is None:
            raise OverhearError(f"this site has no camera {camera}")
        return found

    def _adopt_keys(self) -> None:
        keyring = self._keyring
        with self._lock:
            if keyring.keys != self._core.authenticator.keys:
                self._core.set_keys(keyring.keys, steady())
            for camera in sorted(keyring.revoked.keys() - self.revoked.keys()):
                self.revoked[camera] = keyring.revoked[camera]
                self._core.alerts.withdraw(camera, steady())
                by = _by(keyring.revoked_by.get(camera, ""))
                self._events.log("revoked", f"was revoked{by}, and the group key replaced", camera)

    def _load_overrides(self) -> None:
        with self._saving:
            self._overrides = overrides = Overrides(self._path)
            with self._lock:
                self._core.set_budget(*overrides.budget(self._configured_budget))
                for camera in self._core.cameras.values():
                    self._core.configure(
                        camera.id, camera.settings.changed(overrides.cameras.get(camera.id, {}))
                    )
            self._review_overrides()

    def _review_overrides(self) -> None:
        if self._overrides.fault:
            self._events.report("settings_file", self._overrides.fault)
        else:
            self._events.resolve("settings_file", "The saved settings can be read again")


def _by(who: str) -> str:
    return f" by {who}" if who else ""
