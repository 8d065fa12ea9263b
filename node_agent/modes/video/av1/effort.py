"""Whether a board can code AV1 at all, and the best preset that it sustains."""

import os

from node_agent.encoders import svt
from node_agent.modes.interface import CoderContext
from node_agent.modes.video.av1.structure import MIN_SIDE

# What each preset takes, relative to 8. From 10 on, H.264 does as well for the same CPU.
_COSTS = {7: 1.3, 8: 1.0, 9: 0.65}
_OVERLOADED, _COMFORTABLE = 0.75, 0.55  # share of the time spent coding
_ONE_CORE_PIXELS = 640 * 480
_WINDOW_MS = 4000
_REST_MS = (600_000, 86_400_000)  # before a board that failed tries again, at first and at most
_BYTES, _BYTES_A_PIXEL = 30 << 20, 200  # SVT-AV1's memory
_MEMORY_SHARE = 0.25
_MIN_MEMORY = 700 << 20  # smaller boards are slow too, and need their memory for the camera


class Av1Effort:
    """A simulation has no worker, and its virtual time is never short."""

    def __init__(self, context: CoderContext) -> None:
        self._context = context
        self._load = 0.0  # that preset 8 would give
        self._busy_ms = self._filmed_ms = 0.0
        self._trouble, self._retry_ms, self._rest_ms = "", 0, _REST_MS[0]
        self._lacks = self._lack()
        self._is_parallel = context.shape.width * context.shape.height > _ONE_CORE_PIXELS

    @property
    def obstacle(self) -> str:
        """Why AV1 cannot be coded now; empty if it can."""
        return self._lacks or (self._trouble if self._context.now_ms < self._retry_ms else "")

    @property
    def threads(self) -> int:
        """Small pictures get one core while that is enough, since more take half as much memory again."""
        return self._context.threads if self._is_parallel else 1

    @property
    def preset(self) -> int:
        fitting = (preset for preset, cost in _COSTS.items() if self._load * cost <= _COMFORTABLE)
        return min(fitting, default=max(_COSTS))

    def observe(self, preset: int, busy_s: float, filmed_ms: float, *, behind: bool) -> bool:
        """Whether this preset has proved too slow. `behind` is for a backlog, which settles it at once."""
        if self._context.worker is None:
            return False
        self._busy_ms, self._filmed_ms = self._busy_ms + 1000 * busy_s, self._filmed_ms + filmed_ms
        if self._filmed_ms < _WINDOW_MS and not behind:
            return False
        load = max(self._busy_ms / max(self._filmed_ms, 1), 1.0 * behind)
        self._load, self._busy_ms, self._filmed_ms = load / _COSTS[preset], 0.0, 0.0
        if load > _OVERLOADED and self.threads < self._context.threads:
            self._is_parallel, self._load = True, self._load / 2
        elif self._load * min(_COSTS.values()) > _OVERLOADED or (
            load > _OVERLOADED and preset == max(_COSTS)
        ):
            self.fail("the processor is too slow for it")
        return load > _OVERLOADED

    def fail(self, trouble: str) -> None:
        self._trouble, self._retry_ms = trouble, self._context.now_ms + self._rest_ms
        self._rest_ms = min(2 * self._rest_ms, _REST_MS[1])

    def _lack(self) -> str:
        width, height, _ = self._context.shape
        if min(width, height) < MIN_SIDE:
            return f"it needs a picture of at least {MIN_SIDE}×{MIN_SIDE}"
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if memory < _MIN_MEMORY or _BYTES + _BYTES_A_PIXEL * width * height > _MEMORY_SHARE * memory:
            return "the board has too little memory for it at this size"
        return svt.unavailable()
