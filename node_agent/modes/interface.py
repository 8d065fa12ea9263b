"""What a coding mode offers the node, and what it may use."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, Protocol, TypeAlias

from node_agent.listening.listener import Listener
from node_agent.spool.spool import ChunkStorage, MemoryStorage
from shared_proto.media.picture import Picture
from shared_proto.settings import Value
from shared_proto.wire.messages import Message, Orders
from shared_proto.wire.record import Record, RecordId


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
    threads: int = 1  # cores that an encoder may use
    reports: list[Message] = field(default_factory=list)  # append to tell the base
    answers: list[Message] = field(default_factory=list)  # the same, for what must leave at once
    health: dict[str, Value] = field(default_factory=dict)  # shown on the dashboard
    worker: Executor | None = None  # for coding that takes seconds. Without one, it is done in place
    padding: tuple[int, int] = (0, 0)  # 1 if the last column, or row, only makes the size even
    storage: ChunkStorage = field(default_factory=MemoryStorage)  # for the originals of stills
    storage_bytes: int = 256 << 20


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
