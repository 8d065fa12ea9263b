"""How a command takes Ctrl-C, `kill` and a closed terminal."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def on_interrupt(stop: Callable[[], None]) -> None:
    for number in (signal.SIGINT, *_endings()):
        signal.signal(number, lambda *_: stop())


@contextmanager
def unwinding() -> Iterator[None]:
    """`kill` and a closed terminal run the clean-up that Ctrl-C does."""
    before = {number: signal.signal(number, lambda got, _: sys.exit(128 + got)) for number in _endings()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _endings() -> list[signal.Signals]:
    under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    return [signal.SIGTERM] if under_nohup else [signal.SIGTERM, signal.SIGHUP]
