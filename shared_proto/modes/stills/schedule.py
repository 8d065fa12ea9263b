"""The settings of stills mode, and the bytes that they give each stage."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

from shared_proto.errors import OverhearError
from shared_proto.settings import Value

SMALLEST_STAGE = 256  # bytes on air: one datagram's headers, and about as much picture
LARGEST_STAGE = 4 << 20
# Of a still's bytes with each stage. Earlier layers help the last one little, so they stay small.
_GROWTH, _LAST_GROWTH = 3.0, 8.0
MAX_PLANNED = 8
_DECODED_PIXELS = 4_000_000  # of other cameras, for each stage of its own
_RANGES = {
    "bpp": (0.001, 4.0),
    "stages": (1, MAX_PLANNED),
    "automatic": (1, MAX_PLANNED),
    "interval": (0.0, 86_400.0),
    "keep": (1.0, 7 * 86_400.0),
}


@dataclass(frozen=True)
class Schedule:
    bpp: float = 0.5  # bits on air for each pixel, in all the stages together
    stages: int = 3
    automatic: int = 1  # how many stages are sent without being asked for
    interval: float = 60.0  # seconds between stills; 0 takes every frame
    keep: float = 3600.0  # seconds for which a camera keeps an original

    def __post_init__(self) -> None:
        for field in fields(self):
            value, (low, high) = getattr(self, field.name), _RANGES[field.name]
            if type(value) not in (int, type(low)) or not low <= value <= high:
                kind = "a whole number" if type(low) is int else "a number"
                raise OverhearError(f"{field.name} must be {kind} from {low:g} to {high:g}, not {value!r}")

    @classmethod
    def of(cls, options: Mapping[str, Value]) -> Self:
        """From a camera's options, which may hold others too."""
        return cls(**{name: options[name] for name in _RANGES if name in options})  # type: ignore[arg-type]

    def options(self) -> dict[str, Value]:
        """The inverse of `of`. Defaults are left out, since options cross the air with all orders."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    @classmethod
    def unattended(cls, interval: float = 0) -> Self:
        """For a site where nobody asks: every stage is sent, and no original outlasts its stages."""
        return cls(automatic=MAX_PLANNED, interval=interval, keep=1)

    @property
    def unasked(self) -> int:
        return min(self.automatic, self.stages)

    def total(self, pixels: int, stage: int) -> int:
        """Bytes on air, up to and with that stage. Each stage past the planned ones doubles them."""
        whole, left = self.bpp * pixels / 8, self.stages - 1 - stage
        if left <= 0:
            return round(whole * (1 << -left))
        # However tight the budget, each stage needs a datagram.
        planned = max(whole / _LAST_GROWTH / _GROWTH ** (left - 1), (stage + 1) * SMALLEST_STAGE)
        return round(min(planned, whole - left * SMALLEST_STAGE))


def deepest(pixels: int) -> int:
    """How many other cameras one may build on, directly or not. It has to decode every stage of each."""
    return max(1, _DECODED_PIXELS // pixels)
