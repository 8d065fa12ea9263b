"""A coder on a context of its own, so that two can code the same frames and only one be heard."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol, TypeAlias

from node_agent.modes.interface import Coder, CoderContext
from node_agent.modes.video.batcher import TimedPicture
from shared_proto.media.decoding import Decoded
from shared_proto.modes.video.codec import Codec
from shared_proto.wire.record import RecordId

_OWN = frozenset({"next_id", "reports", "health"})


class Reconstructing(Coder, Protocol):
    latest: Decoded | None  # the last record that it gave, as receivers will see it


LaneFactory: TypeAlias = Callable[[CoderContext], Reconstructing]


class CodecLane:
    def __init__(self, codec: Codec, factory: LaneFactory, shared: CoderContext, first: RecordId) -> None:
        self.codec, self._shared = codec, shared
        self.context = replace(shared, next_id=first, reports=[], health={})
        self.coder = factory(self.context)
        self.made: deque[Decoded] = deque()

    def capture(self, captures: Iterable[TimedPicture]) -> None:
        self._follow()
        for captured in captures:
            self.coder.capture(*captured)

    def wake_ms(self) -> int | None:
        self._follow()
        return self.coder.wake_ms()

    def run(self, *, flush: bool, scored: Callable[["CodecLane", Decoded], None] | None = None) -> None:
        """Adds what is ready to `made`."""
        self._follow()
        while (record := self.coder.produce(flush=flush)) is not None:
            assert self.coder.latest is not None
            self.context.next_id = record.id.step(1)
            self.made.append(self.coder.latest)
            if scored:
                scored(self, self.coder.latest)

    def speak(self) -> None:
        """Passes on what the coder has to tell the base."""
        self._shared.reports += self.context.reports
        self._shared.health |= self.context.health
        self.context.reports.clear()
        self.context.health.clear()

    def _follow(self) -> None:
        vars(self.context).update(item for item in vars(self._shared).items() if item[0] not in _OWN)
