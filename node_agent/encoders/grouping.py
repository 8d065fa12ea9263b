"""When a batch is coded with B frames. It is complete before coding begins, so they add no delay."""

from collections.abc import Sequence
from statistics import fmean

MIN_FRAMES, MAX_FRAMES = 3, 6
# QP offsets of the P frame, the middle B frame and the others. A P frame is worth less just before an anchor.
_OFFSETS, _LATE_OFFSETS, _LAST_OFFSETS = (-3, 2, 4), (0, 3, 4), (2, 3, 4)
# On a stiller scene the QP cascade gains more, and a restart for each group costs too much.
_MAX_STILLNESS = 0.8
# B frames that cost this share of their P frame find little in it: the motion is too fast to follow.
# What stands still gains from a group all the same, so the limit rises with stillness.
_MAX_COST, _MORE_IF_STILL = 0.35, 0.6
_FIRST_REST_MS, _LONGEST_REST_MS = 5000, 40_000


class Grouping:
    def __init__(self) -> None:
        self._cost: float | None = None
        self._rest_ms, self._rest_until_ms = _FIRST_REST_MS, 0

    def pays(self, stillness: float, time_ms: int) -> bool:
        return stillness < _MAX_STILLNESS and time_ms >= self._rest_until_ms

    def learn(self, complexities: Sequence[float], stillness: float, time_ms: int) -> None:
        """From a group's frames, in the order of capture."""
        if time_ms < self._rest_until_ms:
            return
        cost = fmean(complexities[:-1]) / complexities[-1]
        self._cost = cost if self._cost is None else (3 * self._cost + cost) / 4
        if self._cost <= _MAX_COST + _MORE_IF_STILL * stillness:
            self._rest_ms = _FIRST_REST_MS
        else:
            self._cost, self._rest_until_ms = None, time_ms + self._rest_ms
            self._rest_ms = min(2 * self._rest_ms, _LONGEST_REST_MS)


def middle_of(count: int) -> int | None:
    """The B frame that the others of a group may refer to, as x264 chooses it."""
    return (count - 2) // 2 if count > 2 else None


def offsets(count: int, to_key: int | None) -> list[int]:
    """From the camera's QP. `to_key` counts the frames from the group's last to the next anchor."""
    is_lasting = to_key is None or to_key > MAX_FRAMES
    p, middle, b = _OFFSETS if is_lasting else _LAST_OFFSETS if to_key == 1 else _LATE_OFFSETS
    return [middle if at == middle_of(count) else b for at in range(count - 1)] + [p]
