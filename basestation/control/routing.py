"""Routes for cameras that are out of the base's range.

Routes form a tree: each camera has one next hop. A tree cannot loop, and it lets a relay decode any
stream that it forwards, because that stream's own references pass through the relay too.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from shared_proto.wire.hello import BASE, MAX_HOPS

MAX_DETOUR = 2  # hops beyond the fewest possible, for the paper's planner
WORTH_CHANGING = 0.1  # new routes must save this share of the air, since a change costs key frames

Routes: TypeAlias = dict[int, int]  # each camera's next hop; a camera with no way to the base is absent


class RouteLink(NamedTuple):
    delivery: float = 1.0  # the share of datagrams that arrive
    overlap: float = 0.0  # the common sensed area, α
    gain: float = 0.0  # the share of its own bytes that either end saves by predicting from the other


@dataclass
class Network:
    links: dict[int, dict[int, RouteLink]] = field(default_factory=lambda: {BASE: {}})
    rates: dict[int, float] = field(default_factory=dict)  # what each camera sends alone; 1 if absent

    def connect(self, one: int, other: int, link: RouteLink) -> None:
        if one != other and link.delivery > 0:
            self.links.setdefault(one, {})[other] = self.links.setdefault(other, {})[one] = link

    def fewest_hops(self) -> dict[int, int]:
        """For the base and each camera within MAX_HOPS of it, nearest first."""
        hops, queue = {BASE: 0}, deque([BASE])
        while queue:
            node = queue.popleft()
            for neighbour in sorted(self.links[node]):
                if neighbour not in hops and hops[node] < MAX_HOPS:
                    hops[neighbour] = hops[node] + 1
                    queue.append(neighbour)
        return hops


def path_of(routes: Mapping[int, int], camera: int) -> list[int]:
    """From the camera to the base, both included."""
    path = [camera]
    while path[-1] != BASE:
        path.append(routes[path[-1]])
    return path


def air(network: Network, routes: Routes) -> float:
    """What is sent over all hops, with repeats, when each relay predicts from its best direct client."""
    return _Tree(network, routes).air()


def shortest_routes(network: Network) -> Routes:
    """The fewest hops, and among those the fewest repeats."""
    hops = network.fewest_hops()
    routes: Routes = {}
    cost = {BASE: 0.0}
    for node in list(hops)[1:]:
        cost[node], routes[node] = min(
            (cost[near] + 1 / link.delivery, near)
            for near, link in network.links[node].items()
            if hops.get(near) == hops[node] - 1
        )
    return routes


def least_air_routes(network: Network, current: Routes | None = None) -> Routes:
    """A tree that no single change of next hop improves. `current` is kept unless it is clearly worse."""
    shortest = shortest_routes(network)
    best = min((_Tree(network, start).improve() for start in (shortest, _cheapest(network))), key=_Tree.air)
    if current is None or current.keys() != shortest.keys():
        return best.routes
    whole = all(near in network.links[node] for node, near in current.items())
    return current if whole and best.air() > air(network, current) * (1 - WORTH_CHANGING) else best.routes


def overlap_routes(network: Network, current: Routes | None = None) -> Routes:
    """The paper's routes, by the highest mean overlap along the path, made into a tree.

    The farthest cameras choose first, and a path that meets the tree follows it from there.
    """
    search = OverlapSearch(network)
    routes: Routes = {}
    for camera in reversed(search.hops):
        if camera != BASE and camera not in routes:
            path = search.best_path(camera, routes)
            routes.update(pairwise(path))
    return routes


ROUTE_PLANNERS: dict[str, Callable[[Network, Routes | None], Routes]] = {
    "air": least_air_routes,
    "overlap": overlap_routes,
}


class OverlapSearch:
    """Finds the loop-free path of highest mean overlap, at most `detour` hops longer than the shortest."""

    def __init__(self, network: Network, detour: int = MAX_DETOUR) -> None:
        self._links = network.links
        self.hops = network.fewest_hops()
        self._detour = min(detour, MAX_HOPS - max(self.hops.values()))
        # _ceiling[k][node]: the highest sum of overlap over k hops to the base, were loops allowed.
        self._ceiling = [{BASE: 0.0}]
        for _ in range(max(self.hops.values()) + self._detour):
            further: dict[int, float] = {}
            for near, total in self._ceiling[-1].items():
                for node, link in self._links[near].items():
                    if node != BASE:
                        further[node] = max(further.get(node, 0.0), total + link.overlap)
            self._ceiling.append(further)

    def best_path(self, camera: int, fixed: Mapping[int, int] | None = None) -> list[int]:
        """From the camera to the base. A node in `fixed` may only pass on to its next hop there."""
        best_mean, best = -math.inf, [camera]

        def extend(path: list[int], total: float, length: int) -> None:
            nonlocal best_mean, best
            node, left = path[-1], length - len(path)
            if node == BASE:
                best_mean, best = total / length, path
                return
            links, ceiling = self._links[node], self._ceiling[left]
            choices = [fixed[node]] if fixed and node in fixed else links
            for hope, near in sorted(
                ((links[near].overlap + ceiling[near], near) for near in choices if near in ceiling),
                reverse=True,
            ):
                if (total + hope) / length <= best_mean + 1e-9:
                    return
                if near not in path:
                    extend([*path, near], total + links[near].overlap, length)

        for length in range(self.hops[camera], self.hops[camera] + self._detour + 1):
            extend([camera], 0.0, length)
        return best


def _cheapest(network: Network) -> Routes:
    """The fewest transmissions for each camera (Dijkstra), or the fewest hops if that is too deep."""
    routes: Routes = {}
    depth: dict[int, int] = {BASE: 0}
    offers = {node: (1 / link.delivery, BASE) for node, link in network.links[BASE].items()}
    while offers:
        node = min(offers, key=offers.__getitem__)
        cost, routes[node] = offers.pop(node)
        depth[node] = depth[routes[node]] + 1
        if depth[node] > MAX_HOPS:
            return shortest_routes(network)
        for far, link in network.links[node].items():
            if far not in depth:
                offers[far] = min(offers.get(far, (math.inf, BASE)), (cost + 1 / link.delivery, node))
    return routes


class _Tree:
    """Routes, with the sums that price a change of next hop in constant time."""

    def __init__(self, network: Network, routes: Routes) -> None:
        self._links, self._rates, self.routes = network.links, network.rates, dict(routes)
        self._measure()

    def air(self) -> float:
        return sum(self._sends[node] * self._cost[node] for node in self.routes)

    def improve(self) -> "_Tree":
        improved = True
        while improved:
            improved = False
            for node in sorted(self.routes):
                change, near = min(self._moves(node), default=(0.0, BASE))
                if change < -1e-9 * self._load[BASE]:
                    self.routes[node], improved = near, True
                    self._measure()
        return self

    def _moves(self, node: int) -> list[tuple[float, int]]:
        """The change in air for each other next hop that `node` could take."""
        old = self.routes[node]
        rest = max((self._links[old][each].gain for each in self._clients[old] if each != node), default=0.0)
        lost = (self._gain[old] - rest) * self._rates.get(old, 1.0) * self._cost[old]
        moves = []
        for near, link in self._links[node].items():
            above = self._above.get(near)
            if near == old or above is None or node in above or len(above) + self._height[node] >= MAX_HOPS:
                continue
            carrying = self._load[node] * (self._cost[near] + 1 / link.delivery - self._cost[node])
            won = max(0.0, link.gain - self._gain[near]) * self._rates.get(near, 1.0) * self._cost[near]
            moves.append((carrying + lost - won, near))
        return moves

    def _measure(self) -> None:
        self._clients: dict[int, list[int]] = {node: [] for node in (BASE, *self.routes)}
        for node, near in self.routes.items():
            self._clients[near].append(node)
        order, self._cost = [BASE], {BASE: 0.0}  # cost: transmissions for a datagram to reach the base
        self._above: dict[int, tuple[int, ...]] = {BASE: ()}  # the cameras on its path, itself included
        self._gain = dict.fromkeys(self._clients, 0.0)
        for near in order:
            for node in self._clients[near]:
                link = self._links[near][node]
                order.append(node)
                self._cost[node] = self._cost[near] + 1 / link.delivery
                self._above[node] = (*self._above[near], node)
                self._gain[near] = max(self._gain[near], link.gain)
        self._sends = {node: self._rates.get(node, 1.0) * (1 - self._gain[node]) for node in order}
        self._load, self._height = dict(self._sends), dict.fromkeys(order, 0)
        for node in reversed(order[1:]):
            near = self.routes[node]
            self._load[near] += self._load[node]
            self._height[near] = max(self._height[near], self._height[node] + 1)
