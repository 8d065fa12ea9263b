"""Keeps a machine's versions in one folder, such that a power cut at any moment leaves one that runs."""

import logging
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from overhear.update import archive, launcher, needs
from overhear.update.launcher import Versions
from shared_proto.errors import OverhearError
from shared_proto.updates.file import UpdateManifest, tag_of, verify
from shared_proto.updates.installer import Standing, UpdateState

log = logging.getLogger(__name__)

DEADLINE_TRIALS = 10  # a version has this many times its trial's length in which to be kept
_LEAVE_PART = 0.05  # of the deadline: it leaves in good order this long before the kernel would end it
_CACHE_TAG = "Signature: 8a477f597d28d172789f06886806bc55\n"  # backups leave such a folder out


def _in_thread(job: Callable[[], None]) -> None:
    threading.Thread(target=job, name="install", daemon=True).start()


class FolderInstaller:
    """An `Installer`. `running` is the folder of this process's version; None if it is the card's."""

    def __init__(
        self,
        folder: Path,
        role: str,
        signer: bytes,
        running: Path | None,
        start: Callable[[Callable[[], None]], None] = _in_thread,
    ) -> None:
        self.folder, self.signer, self._role, self._start = folder, signer, role, start
        self.must_restart = False
        self._running = running.name if running else ""
        self._versions = launcher.read_versions(folder)
        self._busy: int | None = None  # the tag that is being installed
        self._refused: tuple[int, int, str] | None = None
        self._damaged: tuple[int, int] | None = None
        self._manifest: UpdateManifest | None = None
        if running:
            with suppress(OSError, OverhearError):  # the card may have been given another site's key since
                self._manifest = verify((running / "head").read_bytes(), signer)
        if self._versions.trial not in ("", self._running):
            self._versions = self._versions.without_trial("its trial could not be noted on the disk")

    @property
    def version(self) -> str:
        return self._manifest.version if self._manifest else version("overhear-cam")

    @property
    def is_on_trial(self) -> bool:
        return bool(self._running) and self._running == self._versions.trial

    def check(self, head: bytes) -> UpdateManifest:
        manifest = verify(head, self.signer)
        if manifest.serial < self._versions.serial:
            raise OverhearError("the update is older than one that has been installed; make a new file")
        return manifest

    def check_needs(self, manifest: UpdateManifest) -> None:
        with self._explaining():
            if lacking := needs.missing(manifest.needs.get(self._role, "")):
                raise OverhearError(f"it needs a new installation, since it lacks {', '.join(lacking)}")

    def standing(self, tag: int, attempt: int) -> Standing | None:
        name, versions = _name(tag), self._versions
        if tag == self._busy:
            return Standing(UpdateState.INSTALLING)
        if name == self._running:
            return Standing(
                UpdateState.DONE if name in (versions.current, versions.previous) else UpdateState.ON_TRIAL
            )
        if (name, attempt) == (versions.failed, versions.attempt):
            return Standing(UpdateState.ROLLED_BACK, versions.cause)
        if self._refused and self._refused[:2] == (tag, attempt):
            return Standing(UpdateState.REFUSED, self._refused[2])
        return None

    def saved(self, tag: int) -> int:
        try:
            return self._part(tag).stat().st_size
        except OSError:
            return 0

    def prepare(self) -> None:
        """Makes the folder."""
        with self._explaining():
            if not (self.folder / "CACHEDIR.TAG").exists():
                self.folder.mkdir(0o700, exist_ok=True)
                (self.folder / "CACHEDIR.TAG").write_text(_CACHE_TAG)
                for path in self.folder / "CACHEDIR.TAG", self.folder, self.folder.parent:
                    launcher.sync(path)

    def append(self, tag: int, data: bytes) -> None:
        self.prepare()
        with self._explaining():
            is_new = not self.saved(tag)
            for abandoned in list(self.folder.glob("*.part")) if is_new else ():
                abandoned.unlink()
            with self._part(tag).open("ab") as file:
                file.write(data)
            launcher.sync(self._part(tag))
            if is_new:
                launcher.sync(self.folder)

    def install(self, head: bytes, attempt: int) -> None:
        if self.is_on_trial:  # the base has moved on to another update, and will never keep this one
            self.give_up("another update took its place")
        elif self._busy is None and not self.must_restart:
            manifest, self._busy = self.check(head), tag_of(head)
            self._start(lambda: self._install(head, manifest, attempt))

    def keep(self) -> None:
        if self.is_on_trial and not self.must_restart:
            old = self._versions
            serial = max(old.serial, self._manifest.serial if self._manifest else 0)
            previous = old.previous if old.current == old.trial else old.current
            self._write(Versions(old.installation, old.trial, previous, serial))
            signal.alarm(0)
            log.info("Overhear %s has passed its trial.", self.version)

    def give_up(self, cause: str) -> None:
        log.warning("Going back from Overhear %s: %s.", self.version, cause)
        with suppress(OverhearError):  # the launcher goes back in any case, and only the cause is lost
            self._write(self._versions.without_trial(cause))
        self.must_restart = True

    def tend(self) -> bool:
        """Call often. Returns whether the process must now stop, and call `launcher.restart`."""
        if self.is_on_trial and not self.must_restart:
            left_s, deadline_s = signal.getitimer(signal.ITIMER_REAL)[0], self._versions.deadline_s
            if 0 < left_s < _LEAVE_PART * deadline_s:
                self.give_up(f"it did not work steadily within {deadline_s} s")
        return self.must_restart

    def _install(self, head: bytes, manifest: UpdateManifest, attempt: int) -> None:
        tag = tag_of(head)
        try:
            with self._explaining():
                data = self._part(tag).read_bytes()
                if not manifest.describes(data):
                    self._part(tag).unlink()
                    if self._damaged == (tag, attempt):
                        raise OverhearError("the update's contents are not those that were signed")
                    self._damaged, self._busy = (tag, attempt), None  # a power cut may have torn it
                    return
                self._remove_unused(_name(tag))
                archive.unpack(data, head, self.folder / _name(tag))
            old, deadline_s = self._versions, DEADLINE_TRIALS * manifest.trial_s
            self._write(
                replace(
                    old,
                    trial=_name(tag),
                    deadline_s=deadline_s,
                    has_started=False,
                    attempt=attempt,
                    failed="",
                )
            )
        except OverhearError as error:
            log.error("Overhear %s cannot be installed: %s", manifest.version, error)
            self._refused, self._busy = (tag, attempt, str(error)), None
        else:
            log.info("Restarting with Overhear %s.", manifest.version)
            self.must_restart = True

    def _remove_unused(self, coming: str) -> None:
        """The coming version's folder too, which may be left from an earlier try, or have been damaged."""
        used = {self._versions.current, self._versions.previous} - {coming} | {self._running}
        for path in list(self.folder.iterdir()):
            if path.is_dir() and path.name not in used:
                shutil.rmtree(path)
        if coming in (self._versions.current, self._versions.previous):  # it must pass a trial again
            self._write(replace(self._versions, current=self._running, previous=""))

    def _write(self, versions: Versions) -> None:
        with self._explaining():
            launcher.write_versions(self.folder, versions)
        self._versions = versions

    def _part(self, tag: int) -> Path:
        return self.folder / f"{_name(tag)}.part"

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OverhearError(f"cannot use {error.filename or self.folder}: {error.strerror}") from error


def _name(tag: int) -> str:
    return f"{tag:016x}"


def installer_for(settings: Path, role: str, signer: bytes) -> FolderInstaller:
    return FolderInstaller(launcher.folder_for(settings), role, signer, launcher.running())
