"""What a coding mode offers the node, and what it may use."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, Protocol, TypeAlias

from node_agent.listening.listener import Listener
from node_agent.spool.spool import ChunkStorage, MemoryStorage
from shared_proto.media.picture import Picture
from shared_proto.modes.registry import spec_of
from shared_proto.settings import Value
from shared_proto.settings.coding import LIVE_HOLD_S, ORDERED
from shared_proto.wire.messages import Message, Orders
from shared_proto.wire.record import Record, RecordId

MAX_EFFORT = 2
_MAX_HELD_BYTES = 48 << 20  # of pictures: 2 s at 1280×720 and 15 fps take 40 MiB


class Shape(NamedTuple):
    width: int
    height: int
    rate: Fraction


@dataclass
class CoderContext:
    """The node keeps this current."""

    shape: Shape
    listener: Listener
    next_id: RecordId
    orders: Orders = field(default_factory=Orders)
    now: float = 0.0  # the node's own clock, for the listener
    now_ms: int = 0  # the base's
    origin_ms: int = 0
    live: bool = False  # records go on the air, and not to the spool
    references: tuple[int, ...] = ()  # from the orders, but none while records go to the spool
    air_bytes: int = 0  # sent and received so far
    shed_level: int = 0  # from the CPU governor: 0 is at ease, and each step must cost less than the last
    effort: int = MAX_EFFORT  # from the governor too: how much CPU there is to spare, from 0
    threads: int = 1  # cores that an encoder may use
    reports: list[Message] = field(default_factory=list)  # append to tell the base
    answers: list[Message] = field(default_factory=list)  # the same, for what must leave at once
    health: dict[str, Value] = field(default_factory=dict)  # shown on the dashboard
    worker: Executor | None = None  # for coding that takes seconds. Without one, it is done in place
    padding: tuple[int, int] = (0, 0)  # 1 if the last column, or row, only makes the size even
    storage: ChunkStorage = field(default_factory=MemoryStorage)  # for the originals of stills
    storage_bytes: int = 256 << 20

    @property
    def held_s(self) -> float:
        """How long frames may now be held back to code them better; 0 while they go out at once."""
        settings, (width, height, rate) = self.orders.settings, self.shape
        if (
            self.orders.watched
            or settings.batch
            or not ORDERED["hold"].applies_in(spec_of(settings.mode).name)
        ):
            return 0
        seconds = min(settings.hold, _MAX_HELD_BYTES / (width * height * 3 / 2 * float(rate)))
        return seconds if seconds > LIVE_HOLD_S else 0

    @property
    def held_bytes(self) -> int:
        """Of the pictures captured in that time."""
        return round(self.held_s * self.shape.rate) * self.shape.width * self.shape.height * 3 // 2


class Coder(Protocol):
    def capture(self, picture: Picture, time_ms: int) -> None: ...

    def produce(self, *, flush: bool) -> Record | None:
        """The next record, numbered `next_id`, if one is ready. With `flush`, wait for nothing.

        A record with any other id is a late one, and is delivered through the spool.
        """

    def wake_ms(self) -> int | None:
        """When `produce` should be called even if nothing has arrived."""

    def anchor(self, from_ms: int) -> None:
        """The first record captured from this time on must follow nothing."""

    def command(self, payload: bytes) -> None:
        """May raise MalformedError."""


CoderFactory: TypeAlias = Callable[[CoderContext], Coder]
