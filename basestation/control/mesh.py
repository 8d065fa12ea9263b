"""The base's side of relaying: it answers hellos, and gives each camera that relays its next hop."""

import math
from collections.abc import Callable, Mapping

from basestation.control.routing import ROUTE_PLANNERS, Network, RouteLink, Routes, path_of
from shared_proto.errors import OverhearError
from shared_proto.wire import sealing
from shared_proto.wire.hello import BASE, MAX_HOPS, Echo, Hello, open_hello, seal_hello
from shared_proto.wire.messages import Neighbours
from shared_proto.wire.sealing import RandomBytes

_REPLAN_S = 10.0  # rates and views drift slowly; a changed link is planned for at once
_ANSWERS_PER_S, _BURST_S = 20, 1.0


class HelloResponder:
    """The base sends no hellos of its own, so a site without relays spends no air on them."""

    def __init__(self, site_key: bytes, random: RandomBytes) -> None:
        self._site_key, self._random = site_key, random
        self._allowed_at: dict[int, float] = {}

    def answer(self, datagram: bytes, now: float) -> bytes | None:
        """Raises MalformedError. Answers are rationed, since anyone can replay a hello."""
        hello = open_hello(datagram, self._site_key)
        allowed_at = self._allowed_at.get(hello.camera, -math.inf)
        if now < allowed_at:
            return None
        self._allowed_at[hello.camera] = max(allowed_at, now - _BURST_S) + 1 / _ANSWERS_PER_S
        answer = Hello(BASE, hello.counter, echoes=(Echo(hello.camera, hello.counter, 100),))
        return seal_hello(answer, self._site_key, self._random(sealing.NONCE_BYTES))


class Mesh:
    def __init__(self, planner: str = "air") -> None:
        if planner not in ROUTE_PLANNERS:
            raise OverhearError(f"routes must be one of {', '.join(ROUTE_PLANNERS)}, not {planner!r}")
        self.planner = planner
        self.reports: dict[int, Neighbours] = {}
        self.routes: Routes = {}  # as assigned
        self._network = Network()
        self._planned_at, self._planned_for = -math.inf, object()

    def plan(
        self, rates: Mapping[int, float], likeness: Callable[[int, int], tuple[float, float]], now: float
    ) -> None:
        """`rates` has every camera that is online, or 0. `likeness` is a pair's overlap and gain."""
        reports = {camera: report for camera, report in self.reports.items() if camera in rates}
        if reports == self._planned_for and now < self._planned_at + _REPLAN_S:
            return
        self._planned_at, self._planned_for = now, reports
        known = sorted(rate for rate in rates.values() if rate) or [1.0]
        self._network = Network(rates={camera: rates[camera] or known[len(known) // 2] for camera in reports})
        percents: dict[tuple[int, int], list[int]] = {}
        for camera, report in reports.items():
            for near, percent in report.links:
                if near == BASE or near in reports:
                    percents.setdefault((min(camera, near), max(camera, near)), []).append(percent)
        for (one, other), both in percents.items():
            seen = likeness(one, other) if one != BASE else (0.0, 0.0)
            self._network.connect(one, other, RouteLink(min(both) / 100, *seen))
        self.routes = ROUTE_PLANNERS[self.planner](self._network, self.routes)

    def hops(self, camera: int) -> int:
        """How often each of its bytes crosses the air."""
        return len(path_of(self.routes, camera)) - 1 if camera in self.routes else 1

    def relays_of(self, camera: int) -> tuple[int, ...]:
        """The cameras that its datagrams pass through, going by what each last reported."""
        relays: list[int] = []
        while (report := self.reports.get(camera)) and len(relays) < MAX_HOPS:
            if (camera := report.next_hop) == BASE or camera in relays:
                break
            relays.append(camera)
        return tuple(relays)

    def carried_by(self, relay: int) -> set[int]:
        return {camera for camera in self.routes if relay in path_of(self.routes, camera)[1:]}

    def audible(self, camera: int, losses: Mapping[int, float] | None, monitors: bool) -> dict[int, float]:
        """Narrows a camera's losses, which are a guess at first, to the streams that come its way.

        Those that it forwards cost nothing to follow: the base needs whatever is lost of them anyway.
        """
        heard: dict[int, float] = {}
        if monitors:
            near = set(self._network.links.get(camera, ())) - {BASE}
            passing = {other for other in self.routes if not near.isdisjoint(path_of(self.routes, other))}
            guessed = dict.fromkeys(passing, 0.0) if losses is None else losses
            heard = {c: loss for c, loss in guessed.items() if c in passing or c not in self.routes}
        return heard | dict.fromkeys(self.carried_by(camera), 0.0)
