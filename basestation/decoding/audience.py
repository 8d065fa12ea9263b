"""Who waits for each camera's pictures. A camera that nobody waits for may hold its video."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Audience:
    """Thread-safe, and never waits for the core. `wake` is called when a camera gets its first viewer."""

    def __init__(self, wake: Callable[[], None] = lambda: None) -> None:
        self._wake, self._lock = wake, threading.Lock()
        self._viewers: Counter[int] = Counter()
        self._passers: set[int] = set()

    @contextmanager
    def viewing(self, camera: int) -> Iterator[None]:
        """Counts as one viewer of the camera until the block ends."""
        with self._lock:
            self._viewers[camera] += 1
            self._passers.add(camera)
            is_first = self._viewers[camera] == 1
        try:
            if is_first:
                self._wake()
            yield
        finally:
            with self._lock:
                self._viewers -= Counter([camera])

    def take(self) -> set[int]:
        """The cameras that have had a viewer, however briefly, since the last call."""
        with self._lock:
            seen, self._passers = self._passers, set(self._viewers)
        return seen
