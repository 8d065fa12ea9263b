"""Notices on their way to the recording, and from there to those who watch."""

from collections import deque

from basestation.status import Notice

_MAX_WAITING = 1024
_HOLD_S = 1.0  # a slow disk delays no alert for longer


class NoticeQueue:
    """A notice is shown only once it is stored, so that a kill cannot take back what somebody has seen."""

    def __init__(self) -> None:
        # Both hold the latest notices, so the one that is longer has the older ones besides.
        self._unstored: deque[Notice] = deque(maxlen=_MAX_WAITING)
        self._unshown: deque[tuple[float, Notice]] = deque(maxlen=_MAX_WAITING)

    def add(self, notice: Notice, now: float) -> None:
        self._unstored.append(notice)
        self._unshown.append((now + _HOLD_S, notice))

    def next_to_store(self) -> Notice | None:
        return self._unstored[0] if self._unstored else None

    def stored(self, notice: Notice) -> None:
        if self._unstored and self._unstored[0] is notice:  # or else a flood has pushed it out
            self._unstored.popleft()

    def held(self) -> list[Notice]:
        """Those that `release` has not given yet."""
        return [notice for _, notice in self._unshown]

    def release(self, now: float, *, can_store: bool) -> list[Notice]:
        """Those that may be shown now, each once."""
        released = []
        while self._unshown and (
            len(self._unshown) > len(self._unstored) or not can_store or now >= self._unshown[0][0]
        ):
            released.append(self._unshown.popleft()[1])
        return released
