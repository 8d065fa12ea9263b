"""Chooses the version that a camera or a base runs, before any other code of ours is loaded.

The copy that was installed on the card is the one that chooses, and no update replaces it. So it uses only
the standard library, and every later version must keep to the files and variables that it knows.
"""

import hashlib
import json
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from importlib.metadata import distribution
from pathlib import Path
from typing import NoReturn

CHECKSUMS = "checksums.json"

_RUNNING = "OVERHEAR_UPDATE"  # the folder of the update that this process runs
_OWN_PATH = "OVERHEAR_PYTHONPATH"  # what PYTHONPATH was before
_STATE = "state.json"


@dataclass(frozen=True)
class Versions:
    """Each version is the name of a folder, or empty for none. With none, the installed software runs."""

    installation: str = ""  # that the updates were put on top of
    current: str = ""
    previous: str = ""
    serial: int = 0  # the highest that was ever kept
    trial: str = ""
    deadline_s: int = 0
    has_started: bool = False  # the one on trial; it gets one start
    attempt: int = 0  # of the one on trial, or of the one that failed
    failed: str = ""
    cause: str = ""

    def without_trial(self, cause: str) -> "Versions":
        return replace(self, trial="", has_started=False, failed=self.trial, cause=cause)


def folder_for(settings: Path) -> Path:
    return settings.absolute().with_name(f"{settings.stem}.updates")


def running() -> Path | None:
    return Path(os.environ[_RUNNING]) if os.environ.get(_RUNNING) else None


def installation() -> str:
    """Changes when other software is installed, which then wins over the updates of the old."""
    record = distribution("overhear-cam").read_text("RECORD")
    return hashlib.sha256(f"{sys.version_info[:2]}{record}".encode()).hexdigest()


def read_versions(folder: Path) -> Versions:
    blank = Versions(installation())
    try:
        stored = json.loads((folder / _STATE).read_bytes())
        versions = Versions(**{name: type(usual)(stored[name]) for name, usual in asdict(blank).items()})
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return blank
    return versions if versions.installation == blank.installation else replace(blank, serial=versions.serial)


def write_versions(folder: Path, versions: Versions) -> None:
    """This rename is the only step that changes what will run."""
    draft = folder / f"{_STATE}.new"
    draft.write_text(json.dumps({"version": 1, **asdict(versions)}))
    sync(draft)
    draft.replace(folder / _STATE)
    sync(folder)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def is_whole(version: Path) -> bool:
    try:
        listed = json.loads((version / CHECKSUMS).read_bytes())
        return bool(listed) and all(checksum(version / name) == listed[name] for name in listed)
    except (OSError, ValueError, TypeError, LookupError, RecursionError):
        return False


def choose(folder: Path) -> tuple[Path | None, int]:
    """The version to run, and the seconds after which it must be ended unless it has been kept, or 0."""
    versions = read_versions(folder)
    with suppress(OSError):  # a trial that cannot be noted could never be ended, so it does not begin
        if versions.trial and versions.has_started:
            write_versions(folder, versions.without_trial("it stopped during its trial, or the power failed"))
        elif versions.trial and not is_whole(folder / versions.trial):
            write_versions(folder, versions.without_trial("its files were damaged"))
        elif versions.trial:
            write_versions(folder, replace(versions, has_started=True))
            return folder / versions.trial, max(1, versions.deadline_s)
    for name in filter(None, (versions.current, versions.previous)):
        if is_whole(folder / name):
            return folder / name, 0
        print(f"overhear: the update in {folder / name} is damaged; an earlier version runs", file=sys.stderr)
    return None, 0


def launch(words: Sequence[str]) -> None:
    """For `node FILE` and `base FILE`. It returns if this process is the one to run."""
    if running() or not words or words[0] not in ("node", "base") or len(words) > 2:
        return
    settings = Path(words[1] if words[1:] else ".")
    folder = folder_for(settings / f"{words[0]}.toml" if os.path.isdir(settings) else settings)
    if not os.path.exists(folder / _STATE):
        return
    version, deadline_s = choose(folder)
    if version is not None:
        own = os.environ.get("PYTHONPATH", "")
        path = os.pathsep.join(filter(None, (str(version), own)))
        # An alarm outlives exec. So the kernel ends a trial, however broken the new version is.
        _execute(words, {_RUNNING: str(version), _OWN_PATH: own, "PYTHONPATH": path}, deadline_s)


def restart(words: Sequence[str]) -> NoReturn:
    """Starts again from the installed launcher, as the same process, so that systemd sees no exit."""
    _execute(words, {_RUNNING: "", "PYTHONPATH": os.environ.get(_OWN_PATH, os.getenv("PYTHONPATH", ""))}, 0)


def _execute(words: Sequence[str], variables: dict[str, str], alarm_s: int) -> NoReturn:
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError):
            stream.flush()
    signal.alarm(alarm_s)
    os.execve(sys.executable, [sys.executable, "-P", "-m", "overhear", *words], os.environ | variables)
