"""Reads the operating system's clocks."""

import ctypes
import sys
import time
from functools import cache
from pathlib import Path

from basestation.clock.site_clock import SystemTime

_TIME_ERROR = 5  # adjtimex(2): the clock is not synchronised
_TIMEX_BYTES = 512  # more than struct timex takes anywhere; all zero, it only reads


def steady() -> float:
    """Seconds on a clock that nobody can set, and that runs on while a laptop sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


def read() -> SystemTime:
    return SystemTime(round(time.time() * 1000), _is_synchronised(), _boot())


def _is_synchronised() -> bool:
    if sys.platform != "linux":
        return False
    return bool(0 <= _libc().adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR)


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


@cache
def _boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""
