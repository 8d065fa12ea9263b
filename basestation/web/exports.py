"""Exports that run in the background, one at a time, and wait on disk to be downloaded."""

import contextlib
import logging
import os
import secrets
import shutil
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from basestation.recording import Recording
from basestation.recording.export import export_files, export_mosaic
from basestation.web.video.hub import BusyError
from shared_proto.errors import OverhearError

Layout: TypeAlias = Literal["files", "mosaic"]
State: TypeAlias = Literal["waiting", "running", "done", "failed"]

MAX_EXPORTS = 20
KEEP_SECONDS = 86400
RESERVE_BYTES = 256 << 20  # the recording may share this disk

log = logging.getLogger(__name__)


@dataclass
class Job:
    id: str
    owner: str
    cameras: Sequence[int]
    start_ms: int
    end_ms: int
    layout: Layout
    state: State = "waiting"
    progress: float = 0.0
    error: str | None = None
    files: list[tuple[Path, int]] = field(default_factory=list)  # with their sizes
    created: float = field(default_factory=time.monotonic)
    cancelled: bool = False


class Exports:
    def __init__(self, recording: Recording, folder: Path) -> None:
        self._recording, self._folder = recording, folder
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()
        self._worker = ThreadPoolExecutor(1, "export", _yield_to_recording)
        for left_over in folder.glob("export-*"):
            shutil.rmtree(left_over, ignore_errors=True)

    def close(self) -> None:
        for job in self.jobs():
            self.remove(job)
        self._worker.shutdown()

    def jobs(self) -> list[Job]:
        """Newest first."""
        with self._lock:
            jobs = list(reversed(self._jobs.values()))
        for job in jobs:
            if job.state in ("done", "failed") and time.monotonic() - job.created > KEEP_SECONDS:
                self.remove(job)
        return [job for job in jobs if not job.cancelled]

    def start(self, owner: str, cameras: Sequence[int], start_ms: int, end_ms: int, layout: Layout) -> Job:
        self.jobs()
        with self._lock:
            if len(self._jobs) >= MAX_EXPORTS:
                raise BusyError(f"the base keeps at most {MAX_EXPORTS} exports; delete one first")
            job = Job(secrets.token_hex(8), owner, cameras, start_ms, end_ms, layout)
            self._jobs[job.id] = job
        self._worker.submit(self._run, job)
        return job

    def remove(self, job: Job) -> None:
        with self._lock:
            job.cancelled = True
            self._jobs.pop(job.id, None)
        shutil.rmtree(self._folder_of(job), ignore_errors=True)

    def _folder_of(self, job: Job) -> Path:
        return self._folder / f"export-{job.id}"

    def _run(self, job: Job) -> None:
        folder = self._folder_of(job)

        def progress(time_ms: int) -> None:
            if job.cancelled:
                raise OverhearError("cancelled")
            if shutil.disk_usage(folder).free < RESERVE_BYTES:
                raise OverhearError("the base's disk is too full for this export")
            job.progress = min(1.0, max(job.progress, (time_ms - job.start_ms) / (job.end_ms - job.start_ms)))

        try:
            job.state = "running"
            folder.mkdir(parents=True)
            progress(job.start_ms)
            what = job.cameras, job.start_ms, job.end_ms
            if job.layout == "mosaic":
                made = [export_mosaic(self._recording, folder / "mosaic.mp4", *what, progress=progress)]
            else:
                made = export_files(self._recording, folder, *what, progress=progress)
            job.files = [(file.path, file.path.stat().st_size) for file in made]
            job.state, job.progress = "done", 1.0
        except OverhearError as error:
            job.state, job.error = "failed", str(error)
        except OSError as error:
            job.state, job.error = "failed", f"cannot write the export: {error.strerror}"
        except Exception:
            log.exception("an export failed")
            job.state, job.error = "failed", "the export failed; the base's log has the cause"
        if job.cancelled or job.state == "failed":
            shutil.rmtree(folder, ignore_errors=True)


def _yield_to_recording() -> None:
    if sys.platform == "linux":  # where each thread has a priority of its own
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)
