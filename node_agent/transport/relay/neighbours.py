"""Who is in range, how well, and which of them is the next hop to the base."""

import math
from dataclasses import dataclass

from shared_proto.wire.hello import BASE, COUNTER_MODULUS, MAX_COST, MAX_HOPS, MAX_NEIGHBOURS, Echo, Hello
from shared_proto.wire.sealing import Address, RandomBytes, ReplayedError

HELLO_S = 1.0
DEAD_S = 2.5
_OVERDUE_S = 1.3  # from then on the next hop is asked repeatedly, so that loss is not taken for death
_ASK_S = 0.15
_FORGOTTEN_S = 6.0
_FIRST_RETRY_S = 0.1
_BURST, _EXTRA_PER_S = 8, 10  # hellos sent out of turn
_RECENT = 64  # hellos
_WEIGHT = 1 / 16  # of one hello in a link's quality
_WORST_DELIVERY = 0.02
_CLEARLY_CHEAPER = 0.75


@dataclass
class Neighbour:
    hello: Hello
    address: Address
    heard_at: float
    inward: float = 1.0  # the share of its hellos that arrive here
    outward: float = 1.0

    @property
    def delivery(self) -> float:
        """Both ways, since the radio repeats a frame until it is acknowledged."""
        return max(self.inward * self.outward, _WORST_DELIVERY)

    @property
    def cost(self) -> int:
        return min(MAX_COST, self.hello.cost + round(10 / self.delivery))


class Neighbourhood:
    """A hello counts only if it echoes a recent one of ours: the link works both ways, and it is no replay.

    Every hello carries its sender's whole path, and nobody takes a path that leads through itself.
    """

    def __init__(self, camera: int, random: RandomBytes) -> None:
        self.assigned: int | None = None  # by the base; followed whenever it leads there
        self.next_hop: Neighbour | None = None
        self._camera, self._random = camera, random
        self._counter = int.from_bytes(random(2))
        self._known: dict[int, Neighbour] = {}
        self._strangers: dict[int, int] = {}  # counters to echo once
        self._announced: tuple[int, ...] = ()
        self._sent_at = self._due_at = self._allowed_at = -math.inf
        self._retry_s = _FIRST_RETRY_S

    @property
    def path(self) -> tuple[int, ...]:
        return (self.next_hop.hello.camera, *self.next_hop.hello.path) if self.next_hop else ()

    def in_range(self, now: float) -> dict[int, Neighbour]:
        return {camera: each for camera, each in self._known.items() if now < each.heard_at + _FORGOTTEN_S}

    def is_neighbour(self, address: Address, now: float) -> bool:
        return any(n.address == address and now < n.heard_at + _FORGOTTEN_S for n in self._known.values())

    def hear(self, hello: Hello, source: Address, now: float) -> None:
        """Raises ReplayedError."""
        if hello.camera == self._camera:  # a broadcast comes back to its sender
            return
        mine = (e for e in hello.echoes if e.camera == self._camera)
        echo = next((e for e in mine if (self._counter - e.counter) % COUNTER_MODULUS < _RECENT), None)
        if echo is None:
            if hello.camera != BASE and len(self._strangers) < MAX_NEIGHBOURS:
                self._strangers[hello.camera], self._due_at = hello.counter, now
            return
        neighbour = self._known.setdefault(hello.camera, Neighbour(hello, source, now))
        if neighbour.hello is not hello:
            _count(neighbour, hello.counter)
        neighbour.hello, neighbour.address, neighbour.heard_at = hello, source, now
        neighbour.outward = echo.percent / 100 or neighbour.outward
        if not echo.percent or (hello.asks and hello.path[:1] == (self._camera,)):
            self._due_at = now

    def choose(self, now: float) -> None:
        usable = {camera: each for camera, each in self._known.items() if self._leads_to_base(each, now)}
        best = min(usable.values(), key=lambda each: each.cost, default=None)
        current = self.next_hop and usable.get(self.next_hop.hello.camera)
        if self.assigned in usable:
            best = usable[self.assigned]
        elif best and current and best.cost > _CLEARLY_CHEAPER * current.cost:
            best = current
        self.next_hop = best
        if self.path != self._announced:
            self._due_at = min(self._due_at, now)

    def hello(self, now: float) -> Hello | None:
        """The hello to send now, if one is due."""
        if now < self._hello_time():
            return None
        near = sorted(self.in_range(now).items(), key=lambda item: -item[1].heard_at)[:MAX_NEIGHBOURS]
        echoes = [Echo(c, n.hello.counter, max(1, round(100 * n.inward))) for c, n in near if c != BASE]
        echoes += [Echo(camera, counter, 0) for camera, counter in self._strangers.items()]
        self._strangers.clear()
        self._counter, self._announced = (self._counter + 1) % COUNTER_MODULUS, self.path
        self._allowed_at = max(self._allowed_at, now - _BURST / _EXTRA_PER_S) + 1 / _EXTRA_PER_S
        wait_s = HELLO_S if self.next_hop else self._retry_s
        self._retry_s = _FIRST_RETRY_S if self.next_hop else min(2 * self._retry_s, HELLO_S)
        # Broadcasts are never repeated, so two cameras in step would collide every time.
        self._sent_at, self._due_at = now, now + wait_s * (0.9 + self._random(1)[0] / 1280)
        if self.next_hop is None:
            return Hello(self._camera, self._counter, echoes=tuple(echoes))
        asks = now >= self.next_hop.heard_at + _OVERDUE_S
        return Hello(self._camera, self._counter, self.path, self.next_hop.cost, tuple(echoes), asks)

    def next_time(self) -> float:
        return min(self._hello_time(), self.next_hop.heard_at + DEAD_S if self.next_hop else math.inf)

    def _hello_time(self) -> float:
        overdue_at = self.next_hop.heard_at + _OVERDUE_S if self.next_hop else math.inf
        return max(self._allowed_at, min(self._due_at, max(overdue_at, self._sent_at + _ASK_S)))

    def _leads_to_base(self, neighbour: Neighbour, now: float) -> bool:
        path = (neighbour.hello.camera, *neighbour.hello.path)
        alive = now < neighbour.heard_at + DEAD_S
        return alive and path[-1] == BASE and self._camera not in path and len(path) <= MAX_HOPS


def _count(neighbour: Neighbour, counter: int) -> None:
    ahead = (counter - neighbour.hello.counter) % COUNTER_MODULUS
    if ahead == 0 or ahead > COUNTER_MODULUS - _RECENT:
        raise ReplayedError("the hello is a replay")
    if ahead <= _RECENT:  # any further, and it has restarted or been away
        neighbour.inward = neighbour.inward * (1 - _WEIGHT) ** ahead + _WEIGHT
