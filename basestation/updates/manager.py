"""Holds the update that an admin has given: it installs it on the base, and then starts the rollout."""

import json
import secrets
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from basestation.core import BaseCore
from basestation.files import replace_file
from basestation.updates.rollout import needs_flash
from shared_proto.errors import OverhearError
from shared_proto.updates.file import UpdateFile, UpdateManifest, open_file
from shared_proto.updates.installer import Installer, Standing, UpdateState

_AHEAD_S = 86_400  # a file from a clock that runs far ahead would shut out every later one
_BUSY = (UpdateState.INSTALLING, UpdateState.ON_TRIAL)
_WAITING = Standing(UpdateState.WAITING)

Phase = Literal["none", "checked", "installing", "halted", "finished"]


class BaseInstaller(Installer, Protocol):
    folder: Path
    signer: bytes

    def prepare(self) -> None:
        """Makes the folder."""


class MachineProgress(NamedTuple):
    camera: int | None  # None is the base
    version: str | None
    standing: Standing | None  # None if it has no part in the update
    share_done: float | None = None
    needs_flash: bool = False


@dataclass(frozen=True)
class UpdateProgress:
    phase: Phase
    manifest: UpdateManifest | None
    lacks_air: bool
    machines: list[MachineProgress]  # the base first


class UpdateManager:
    """Thread-safe. `core` lends the core under its lock, which is taken after this class's own."""

    def __init__(
        self,
        installer: BaseInstaller,
        core: Callable[[], AbstractContextManager[BaseCore]],
        signer: Callable[[], bytes],
        clock: Callable[[], float],
    ) -> None:
        self._installer, self._core, self._signer, self._clock = installer, core, signer, clock
        self._lock = threading.Lock()
        self._file_path, self._plan_path = installer.folder / "given.update", installer.folder / "plan.json"
        self._file: UpdateFile | None = None
        self._attempt, self._is_started = 0, False
        self._streaming: list[int] = []  # when Install was pressed; they are the base's own trial
        self._refusal, self._saved = "", b""
        self._reported: Standing | None = None
        self._well_since: float | None = None
        self._load()

    def give(self, data: bytes, by: str) -> None:
        """Checks the file, and asks the cameras whether they could take it. Nothing is installed yet."""
        with self._lock:
            self._check_idle()
            self._installer.signer = signer = self._signer()
            if not signer:
                raise OverhearError("this base has no signing key yet; prepare its card again")
            file = open_file(data, signer)
            self._installer.check(file.head)
            with self._core() as core:
                if file.manifest.serial > core.clock.site_ms(self._clock()) / 1000 + _AHEAD_S:
                    raise OverhearError(
                        "the update was made more than a day ahead of the site's time;"
                        " correct the site's clock, or that of the computer that made it"
                    )
            self._installer.prepare()
            replace_file(self._file_path, data)
            self._begin(file, is_started=False)
            self._log("update", f"Overhear {file.manifest.version} was uploaded by {by}")

    def start(self, by: str) -> None:
        """Again after a failure, or for cameras that were added since."""
        with self._lock:
            self._check_idle()
            if (file := self._file) is None:
                raise OverhearError("there is no update to install; upload one first")
            try:
                self._installer.check_needs(file.manifest)
            except OverhearError as error:
                raise OverhearError(f"the base cannot take this update: {error}") from error
            self._begin(file, is_started=True)
            self._log("update", f"The update to Overhear {file.manifest.version} was started by {by}")

    def withdraw(self, by: str) -> None:
        with self._lock:
            self._check_idle()
            if (file := self._file) is not None:
                self._begin(None, is_started=False)
                with suppress(OSError):  # the plan no longer names it
                    self._file_path.unlink()
                self._log("update", f"The update to Overhear {file.manifest.version} was removed by {by}")

    def tend(self, *, is_well: bool) -> None:
        """Call every second. `is_well` says that the base receives, and that its dashboard serves."""
        with self._lock:
            now = self._clock()
            self._well_since = (now if self._well_since is None else self._well_since) if is_well else None
            if self._file is None or not self._is_started:
                return
            try:
                self._advance(self._file, now)
            except OverhearError as error:
                self._refusal = str(error)
            with suppress(OverhearError):  # cameras are then asked again after a restart
                self._save()

    def progress(self) -> UpdateProgress:
        with self._lock:
            own, now = self._own_standing(), self._clock()
            is_on_trial = self._file and own and own.state is UpdateState.ON_TRIAL
            share = (
                min(1, self._steady_s(now) / self._file.manifest.trial_s)
                if self._file and is_on_trial
                else None
            )
            machines = [MachineProgress(None, self._installer.version, own, share)]
            with self._core() as core:
                rollout, standings = core.rollout, core.rollout.standings
                for camera in core.cameras.values():
                    known = camera.own_settings.status(camera.settings).capabilities
                    version = camera.reports.health.get("version")
                    machines.append(
                        MachineProgress(
                            camera.id,
                            None if version is None else str(version),
                            standings.get(camera.id),
                            rollout.share_done(camera.id),
                            needs_flash(known),
                        )
                    )
                lacks_air = rollout.lacks_air
            return UpdateProgress(
                self._phase(machines), self._file.manifest if self._file else None, lacks_air, machines
            )

    def _phase(self, machines: list[MachineProgress]) -> Phase:
        if self._file is None or not self._is_started:
            return "checked" if self._file else "none"
        states = [each.standing.state for each in machines if each.standing and not each.needs_flash]
        if UpdateState.ROLLED_BACK in states or states[0] is UpdateState.REFUSED:
            return "halted"
        return "finished" if set(states) <= {UpdateState.DONE, UpdateState.REFUSED} else "installing"

    def _own_standing(self) -> Standing | None:
        if self._file is None:
            return None
        usual = Standing(UpdateState.REFUSED, self._refusal) if self._refusal else Standing(UpdateState.READY)
        return self._installer.standing(self._file.tag, self._attempt) or usual

    def _check_idle(self) -> None:
        if (own := self._own_standing()) and own.state in _BUSY:
            raise OverhearError("the base is in the middle of its own update; wait until that has ended")

    def _advance(self, file: UpdateFile, now: float) -> None:
        own, version = self._own_standing(), file.manifest.version
        assert own is not None
        if own.state is UpdateState.READY:
            if rest := file.archive[self._installer.saved(file.tag) :]:
                self._installer.append(file.tag, rest)
            self._installer.install(file.head, self._attempt)
        elif own.state is UpdateState.ON_TRIAL and self._steady_s(now) >= file.manifest.trial_s:
            self._installer.keep()
            self._log("updated", f"The base now runs Overhear {version}")
        elif own.state is UpdateState.DONE:
            with self._core() as core:
                core.rollout.installing = True
        elif own.state in (UpdateState.REFUSED, UpdateState.ROLLED_BACK) and own != self._reported:
            self._reported, verb = own, "refused" if own.state is UpdateState.REFUSED else "rolled back"
            self._log("update_failed", f"The base {verb} Overhear {version}: {own.detail}", "alert")

    def _steady_s(self, now: float) -> float:
        with self._core() as core:
            cameras = [
                core.rollout.steadiness.seconds(each) for each in self._streaming if each in core.cameras
            ]
        return min([0 if self._well_since is None else now - self._well_since, *cameras])

    def _begin(self, file: UpdateFile | None, *, is_started: bool) -> None:
        self._file, self._is_started, self._attempt = file, is_started, secrets.randbits(32)
        self._reported = None
        self._check_needs()
        with self._core() as core:
            self._streaming = [camera for camera in core.cameras if core.rollout.steadiness.seconds(camera)]
            core.rollout.begin(file, self._attempt, dict.fromkeys(core.cameras, _WAITING))
        try:
            self._save()
        except OverhearError:
            self._is_started = False  # a new version that found no plan could never be kept
            raise

    def _check_needs(self) -> None:
        self._refusal = ""
        try:
            if self._file:
                self._installer.check_needs(self._file.manifest)
        except OverhearError as error:
            self._refusal = str(error)

    def _log(self, kind: str, text: str, level: Literal["info", "alert"] = "info") -> None:
        with self._core() as core:
            core.alerts.log(kind, text, self._clock(), level=level)

    def _save(self) -> None:
        with self._core() as core:
            standings = core.rollout.standings
        plan = {
            "version": 1,
            "tag": self._file and self._file.tag,
            "attempt": self._attempt,
            "started": self._is_started,
            "streaming": self._streaming,
            "reported": self._reported,
            "cameras": standings,
        }
        if (data := json.dumps(plan).encode()) != self._saved:
            replace_file(self._plan_path, data)
            self._saved = data

    def _load(self) -> None:
        if not self._plan_path.exists():
            return
        try:
            plan = json.loads(self._plan_path.read_bytes())
            if plan["tag"] is None:
                return
            file = open_file(self._file_path.read_bytes(), self._installer.signer)
            standings = {int(camera): _standing(*pair) for camera, pair in plan["cameras"].items()}
            self._attempt, self._streaming = int(plan["attempt"]) % 2**32, list(map(int, plan["streaming"]))
            self._reported = _standing(*plan["reported"]) if plan["reported"] else None
            if plan["tag"] != file.tag:  # the power failed between the two files
                return
            # A base that has been installed anew since must not put an old update on top, unasked.
            has_run = self._installer.standing(file.tag, self._attempt) is not None
            self._file, self._is_started = file, bool(plan["started"]) and has_run
        except (
            OSError,
            OverhearError,
            ValueError,
            KeyError,
            TypeError,
            AttributeError,
            OverflowError,
        ) as error:
            self._log("update_failed", f"The update that was given must be uploaded again: {error}", "alert")
            with suppress(OSError):
                self._plan_path.unlink()
            return
        self._check_needs()
        with self._core() as core:
            core.rollout.begin(file, self._attempt, standings)


def _standing(state: int, detail: str) -> Standing:
    return Standing(UpdateState(state), str(detail))
