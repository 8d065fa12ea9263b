"""The settings of stills mode, and the bytes that they give each stage."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

from shared_proto.settings import Value
from shared_proto.settings.declaration import check_exact, settings_of
from shared_proto.settings.modes import MAX_PLANNED, StillsOptions

SMALLEST_STAGE = 256  # bytes on air: one datagram's headers, and about as much picture
LARGEST_STAGE = 4 << 20
# Of a still's bytes with each stage. Earlier layers help the last one little, so they stay small.
_GROWTH, _LAST_GROWTH = 3.0, 8.0
_DECODED_PIXELS = 4_000_000  # of other cameras, for each stage of its own


@dataclass(frozen=True)
class Schedule(StillsOptions):
    def __post_init__(self) -> None:
        check_exact(settings_of(self), vars(self))

    @classmethod
    def of(cls, options: Mapping[str, Value]) -> Self:
        """From a camera's options, which may hold others too."""
        return cls(**{name: options[name] for name in settings_of(cls) if name in options})  # type: ignore[arg-type]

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
