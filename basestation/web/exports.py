"""Exports that run in the background, one at a time, and wait on disk to be downloaded.

Each has a folder, with its files and a manifest by which it outlives a restart.
All methods may wait for the disk.
"""

import contextlib
import logging
import os
import secrets
import shutil
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal, TypeAlias

from pydantic import BaseModel, Field, ValidationError

from basestation.export.coverage import Note
from basestation.export.export import export_files, export_mosaic
from basestation.recording import Recording
from basestation.web.video.live.hub import BusyError
from shared_proto.errors import OverhearError

Layout: TypeAlias = Literal["files", "mosaic"]
State: TypeAlias = Literal["waiting", "running", "done", "failed"]

MAX_EXPORTS = 20  # for each account
KEEP_SECONDS = 86400
RESERVE_BYTES = 256 << 20  # the recording may share this disk

_MANIFEST = "export.json"
_GRACE_SECONDS = 3600  # after a start, whatever the clock then says
_MAX_ATTEMPTS = 2  # in case it is the export that brings the base down

log = logging.getLogger(__name__)


class File(BaseModel):
    name: str = Field(pattern=r"^[^/]+\.mp4$")
    bytes: int
    camera: int | None
    from_ms: int
    to_ms: int
    frames: int


class Job(BaseModel):
    """This is the manifest's format."""

    version: Literal[1] = 1
    id: str = Field(default_factory=lambda: secrets.token_hex(8))
    owner: str
    cameras: list[int]
    from_ms: int
    to_ms: int
    marked: bool
    layout: Layout
    created_ms: int
    state: State = "waiting"
    attempts: int = 0
    progress: float = 0.0
    error: str | None = None
    files: list[File] = []
    notes: list[Note] = []


class _InterruptedError(Exception):
    """The export was removed, or the base is stopping."""


class Exports:
    def __init__(
        self, recording: Recording, folder: Path, floor_bytes: Callable[[], int] = lambda: 0
    ) -> None:
        """`floor_bytes` gives the free space below which the base deletes its oldest video."""
        self._recording, self._folder, self._floor_bytes = recording, folder, floor_bytes
        self._jobs: dict[str, Job] = {}
        self._expiry: dict[str, float] = {}  # of those that have ended, on the monotonic clock
        self._served: dict[str, float] = {}  # when each owner last had a turn
        self._lock, self._closing = threading.Lock(), False
        self._worker = ThreadPoolExecutor(1, "export", _yield_to_recording)
        self._load()

    def close(self) -> None:
        """What is unfinished begins again at the next start."""
        self._closing = True
        self._worker.shutdown(cancel_futures=True)

    def jobs(self, wanted: Callable[[Job], bool]) -> list[Job]:
        """Newest first."""
        with self._lock:
            jobs = list(reversed(self._jobs.values()))
        for job in jobs:
            if time.monotonic() > self._expiry.get(job.id, float("inf")):
                self.remove(job)
        jobs = [job for job in jobs if job.id in self._jobs and wanted(job)]
        for job in jobs:
            if job.state == "done" and not all(self._is_whole(job, file) for file in job.files):
                self._fail(job, "its files are no longer on the base; export it again")
        return jobs

    def start(self, job: Job, in_sight: Callable[[Job], bool]) -> None:
        """Only exports `in_sight` count towards the limit, since the owner could delete no others."""
        self.jobs(lambda _: False)
        with self._lock:
            held = sum(other.owner == job.owner and in_sight(other) for other in self._jobs.values())
            if held >= MAX_EXPORTS:
                raise BusyError(f"an account keeps at most {MAX_EXPORTS} exports; delete one of yours first")
            self._jobs[job.id] = job
            # Under the lock, so that the worker cannot save a later state first.
            with contextlib.suppress(OSError):  # its turn will tell the cause
                self._save(job)
        self._worker.submit(self._run_next)

    def remove(self, job: Job) -> None:
        with self._lock:
            self._jobs.pop(job.id, None)
            self._expiry.pop(job.id, None)
        shutil.rmtree(self._folder_of(job), ignore_errors=True)

    def path_of(self, job: Job, file: File) -> Path:
        return self._folder_of(job) / file.name

    def _folder_of(self, job: Job) -> Path:
        return self._folder / f"export-{job.id}"

    def _is_whole(self, job: Job, file: File) -> bool:
        try:
            return self.path_of(job, file).stat().st_size == file.bytes
        except OSError:
            return False

    def _load(self) -> None:
        jobs = []
        with contextlib.suppress(OSError):
            for folder in list(self._folder.glob("export-*")):
                job = _manifest_in(folder)
                if job and self._folder_of(job) == folder:
                    jobs.append(job)
                else:
                    self._worker.submit(shutil.rmtree, folder, ignore_errors=True)
        for job in sorted(jobs, key=lambda job: job.created_ms):
            self._jobs[job.id] = job
            if job.state in ("done", "failed"):
                age = max(0.0, time.time() - job.created_ms / 1000)
                self._expiry[job.id] = time.monotonic() + max(_GRACE_SECONDS, KEEP_SECONDS - age)
            else:
                job.state, job.progress = "waiting", 0.0
                self._worker.submit(self._run_next)

    def _save(self, job: Job) -> None:
        folder = self._folder_of(job)
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f"{_MANIFEST}.new"
        draft.write_text(job.model_dump_json(), "utf-8")
        _sync(draft)
        draft.replace(folder / _MANIFEST)

    def _run_next(self) -> None:
        with self._lock:
            # Owners take turns, so that nobody waits for all of another's exports.
            waiting = (job for job in self._jobs.values() if job.state == "waiting")
            if (job := min(waiting, key=lambda job: self._served.get(job.owner, 0.0), default=None)) is None:
                return
            job.state, self._served[job.owner] = "running", time.monotonic()
        try:
            self._run(job)
        except _InterruptedError:
            job.state, job.attempts = "waiting", job.attempts - 1
            with contextlib.suppress(OSError):
                self._save(job)
        except OverhearError as error:
            self._fail(job, str(error))
        except OSError as error:
            self._fail(job, f"cannot write the export: {error.strerror}")
        except Exception:
            log.exception("an export failed")
            self._fail(job, "the export failed; the base's log has the cause")
        if job.id not in self._jobs:
            self.remove(job)

    def _run(self, job: Job) -> None:
        folder = self._folder_of(job)
        notes: list[Note] = []

        def progress(time_ms: int) -> None:
            if self._closing or job.id not in self._jobs:
                raise _InterruptedError
            if shutil.disk_usage(folder).free < reserve:
                raise OverhearError("the base's disk is too full for this export")
            share = (time_ms - job.from_ms) / max(1, job.to_ms - job.from_ms)
            job.progress = min(1.0, max(job.progress, share))

        if job.attempts >= _MAX_ATTEMPTS:
            raise OverhearError("the base went down twice while it made this export")
        job.attempts += 1
        self._delete_files(job)
        self._save(job)
        reserve = self._reserve_on(folder)
        progress(job.from_ms)
        recording, what = self._recording, (job.cameras, job.from_ms, job.to_ms)
        if job.layout == "mosaic":
            made = [
                export_mosaic(recording, folder / "mosaic.mp4", *what, progress, notes.append, job.marked)
            ]
        else:
            made = export_files(recording, folder, *what, False, progress, notes.append, job.marked)
        files = []
        for path, frames, camera, from_ms, to_ms in made:
            _sync(path)  # or a power cut could leave the manifest with a file of zeros
            size = path.stat().st_size
            files.append(
                File(name=path.name, bytes=size, camera=camera, from_ms=from_ms, to_ms=to_ms, frames=frames)
            )
        self._save(job.model_copy(update={"files": files, "notes": notes, "progress": 1.0, "state": "done"}))
        job.files, job.notes, job.progress, job.state = files, notes, 1.0, "done"
        self._expiry[job.id] = time.monotonic() + KEEP_SECONDS

    def _reserve_on(self, folder: Path) -> int:
        """A full site always stands at its floor, so half of that is for exports to use."""
        with contextlib.suppress(OSError):
            if folder.stat().st_dev == self._recording.folder.stat().st_dev:
                return max(RESERVE_BYTES, self._floor_bytes() // 2)
        return RESERVE_BYTES

    def _fail(self, job: Job, cause: str) -> None:
        job.error, job.files, job.notes, job.state = cause, [], [], "failed"
        with contextlib.suppress(OSError):
            if job.id in self._jobs:
                self._expiry.setdefault(job.id, time.monotonic() + KEEP_SECONDS)
                self._delete_files(job)
                self._save(job)

    def _delete_files(self, job: Job) -> None:
        for path in list(self._folder_of(job).glob("*.mp4")):
            path.unlink(missing_ok=True)


def _manifest_in(folder: Path) -> Job | None:
    try:
        return Job.model_validate_json((folder / _MANIFEST).read_bytes())
    except (OSError, ValidationError):
        return None


def _sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


def _yield_to_recording() -> None:
    if sys.platform == "linux":  # where each thread has a priority of its own
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)
