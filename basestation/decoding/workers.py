"""Where the modes' slow jobs run: in other processes at a real base, and on the spot in a simulation."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import cv2

from basestation.recording import Recording

log = logging.getLogger(__name__)

_MAX_LANES = 8
_NICENESS = 10


J = TypeVar("J")
R = TypeVar("R")


class InlineWorkers:
    lanes = 1

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._runners: dict[object, Callable[[Any], Any]] = {}

    def submit(self, lane: int, runner: Callable[[Recording], Callable[[J], R]], job: J) -> Future[R | None]:
        future: Future[R | None] = Future()
        if runner not in self._runners:
            self._runners[runner] = runner(self._recording)
        future.set_result(self._runners[runner](job))
        return future


class ProcessWorkers:
    """A process starts with its lane's first job, and again if it dies. `wake` is called when a job ends."""

    def __init__(self, folder: Path, wake: Callable[[], None]) -> None:
        self.lanes = min(max(1, (os.cpu_count() or 1) - 1), _MAX_LANES)
        self._folder, self._wake = folder, wake
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._context = multiprocessing.get_context("spawn")  # the base has threads, so it must not fork
        # The processes live while this pipe is open, so they end with the base however it ends.
        self._lifeline, self._holder = self._context.Pipe(duplex=False)

    def submit(self, lane: int, runner: Callable[[Recording], Callable[[J], R]], job: J) -> Future[R | None]:
        outcome: Future[R | None] = Future()

        def finish(future: Future[R | None]) -> None:
            if (error := future.exception()) and not self._holder.closed:
                log.error("a worker failed on a %s job", type(job).__name__, exc_info=error)
            outcome.set_result(None if error else future.result())
            self._wake()

        try:
            if lane not in self._pools:
                self._pools[lane] = ProcessPoolExecutor(1, self._context, _begin, (self._lifeline,))
            self._pools[lane].submit(_do, self._folder, runner, job).add_done_callback(finish)
        except (RuntimeError, OSError) as error:  # its process has died, or cannot start
            log.warning("starting a worker again: %s", error)
            if broken := self._pools.pop(lane, None):
                broken.shutdown(wait=False)
            outcome.set_result(None)
        return outcome

    def close(self) -> None:
        self._holder.close()
        for pool in self._pools.values():
            pool.shutdown()
        self._lifeline.close()


def _begin(lifeline: "multiprocessing.connection.Connection[None, None]") -> None:
    def end_with_base() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    for number in (signal.SIGINT, signal.SIGHUP):  # a terminal sends these to the whole group
        signal.signal(number, signal.SIG_IGN)
    with contextlib.suppress(OSError):
        os.nice(_NICENESS)
    cv2.setNumThreads(1)
    threading.Thread(target=end_with_base, daemon=True).start()


@cache
def _workers(folder: Path) -> InlineWorkers:
    return InlineWorkers(Recording(folder))


def _do(folder: Path, runner: Callable[[Recording], Callable[[J], R]], job: J) -> R | None:
    return _workers(folder).submit(0, runner, job).result()
