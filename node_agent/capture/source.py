"""What every source of pictures offers."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, Protocol

from shared_proto.media.picture import Picture


class Capture(NamedTuple):
    picture: Picture
    time_us: int  # from the source's first frame; strictly increasing


class Source(Protocol):
    width: int
    height: int
    rate: Fraction  # nominal frames per second
    live: bool  # whether frames() itself waits for each capture
    frame_count: int | None  # an estimate, for progress bars

    def frames(self) -> Iterator[Capture]:
        """Pictures of `width` × `height`. Unless the source is live, each call starts over."""

    def close(self) -> None: ...
