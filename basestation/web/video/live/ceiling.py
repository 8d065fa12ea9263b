"""Matches the size of a viewer's pictures to what their connection carries."""

from collections.abc import Iterable

from basestation.web.video.live.chunks import SIDES

_FIRST_WAIT_SECONDS = 30
_LONGEST_WAIT_SECONDS = 600


class Ceiling:
    """Steps down when the viewer had to skip, and back up after a calm that grows with each failed try."""

    def __init__(self) -> None:
        self.side = SIDES[-1]
        self._skips, self._changed, self._wait = 0, 0, _FIRST_WAIT_SECONDS
        self._trying = False

    def adapt(self, second: int, skips: int, sides: Iterable[int]) -> bool:
        """Takes the viewer's count of skips and the sizes that they get. Returns whether `side` changed."""
        before = self.side
        if skips > self._skips:
            if self._trying and second - self._changed < self._wait:
                self._wait = min(2 * self._wait, _LONGEST_WAIT_SECONDS)
            largest = max(sides, default=self.side)
            self.side = max((side for side in SIDES if side < largest), default=SIDES[0])
            self._skips, self._changed, self._trying = skips, second, False
        elif self.side < SIDES[-1] and second - self._changed >= self._wait:
            self.side = SIDES[SIDES.index(self.side) + 1]
            self._changed, self._trying = second, True
        return self.side != before
