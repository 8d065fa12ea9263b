"""The network studies of Colonnese et al.'s common sensed area paper, run with our own planners.

Nothing is coded here: as in the paper, overlaps are drawn at random and rates come from its model.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise
from random import Random
from statistics import fmean, mean
from typing import TypeAlias

from basestation.control import routing
from basestation.control.planner.model import eta
from basestation.control.planner.papers import join_heads
from basestation.control.routing import Network, OverlapSearch, RouteLink
from shared_proto.wire.hello import BASE

ETA_MAX = (0.3, 0.4)  # the paper's text gives the first for its curve, and the curve's caption the second
THRESHOLD = 0.5
REACH_KM = 0.4  # in a square of 1 km
LEAST_OVERLAP = 0.25  # on a link of a multi-hop field (the paper's footnote 11)

Row: TypeAlias = tuple[str | int | float, ...]


@dataclass(frozen=True)
class NetworkStudy:
    name: str
    title: str
    columns: tuple[str, ...]
    rows: list[Row]


def path_rates(overlaps: list[float], eta_max: float) -> tuple[float, float]:
    """Equations 24 and 25, in single-view rates: with and without prediction. Links run from the leaf."""
    hops = len(overlaps)
    alone = hops * (hops + 1) / 2
    saved = sum(2 * (hops - done) * eta(overlap, eta_max) for done, overlap in enumerate(overlaps, 1))
    return alone - saved, alone


def random_field(seed: int, nodes: int, reach_km: float = REACH_KM, lossy: bool = False) -> Network:
    """`nodes` includes the sink. A lossy field also has cameras of differing rates, and a blind sink."""
    random, network = Random(seed), Network()
    places = [(random.random(), random.random()) for _ in range(nodes)]
    if lossy:
        network.rates = {node: random.uniform(0.5, 2) for node in range(1, nodes)}
    for one, other in combinations(range(nodes), 2):
        reach, overlap = math.dist(places[one], places[other]) / reach_km, random.uniform(LEAST_OVERLAP, 1)
        if lossy and one == BASE:
            overlap = 0
        if reach <= 1:
            delivery = 1 - 0.5 * reach**4 if lossy else 1
            network.connect(one, other, RouteLink(delivery, overlap, 2 * eta(overlap, ETA_MAX[0])))
    return network


def studies(runs: int) -> Iterator[NetworkStudy]:
    yield _cluster_efficiency(runs)
    yield _small_clusters(runs)
    yield _cluster_sweep(runs, "threshold", "Threshold, 50 nodes, 10 heads", 80)
    yield _cluster_sweep(runs, "heads", "Number of clusters, 50 nodes", 120)
    yield _path_efficiency(runs)
    yield _field_sweep(runs, "nodes", [(nodes, REACH_KM) for nodes in (10, 25, 50, 75)])
    yield _field_sweep(runs, "reach", [(50, reach) for reach in (0.2, 0.3, 0.4, 0.5)])
    yield _planners(runs)


def _clusters(seed: int, nodes: int, heads: int, threshold: float, limit: int) -> list[list[float]]:
    """For each head, its members' overlaps with it. Every node is in range of every head."""
    random = Random(seed)
    overlaps = {(head, node): random.random() for node in range(heads, nodes) for head in range(heads)}
    joined = join_heads(range(nodes), range(heads), lambda node, head: overlaps[head, node], threshold, limit)
    return [[overlaps[head, node] for node in joined if joined[node] == head] for head in range(heads)]


def _cluster_efficiency(runs: int) -> NetworkStudy:
    rows: list[Row] = []
    for nodes, published in ((50, 0.21), (70, 0.22), (90, 0.20)):
        fields = [_clusters(seed, nodes, 10, THRESHOLD, nodes // 10) for seed in range(runs)]
        for eta_max in ETA_MAX:
            each = [[_saved(members, eta_max) / (len(members) + 1) for members in field] for field in fields]
            summary = [fmean(fmean(one) for one in each), fmean(map(min, each)), fmean(map(max, each))]
            rows.append((nodes, eta_max, *summary, published))
    columns = ("nodes", "eta_max", "mean", "min", "max", "paper_mean")
    return NetworkStudy("clusters", "Cluster efficiency, 10 heads (equations 19, 20)", columns, rows)


def _small_clusters(runs: int) -> NetworkStudy:
    rows: list[Row] = []
    for nodes in (6, 15, 30, 45, 60, 70):
        fields = [_clusters(seed, nodes, math.ceil(nodes / 3), THRESHOLD, 3) for seed in range(runs)]
        saved = mean(sum(_saved(members, ETA_MAX[0]) for members in field) for field in fields)
        rows.append((nodes, nodes * 120, round((nodes - saved) * 120)))
    return NetworkStudy(
        "small_clusters", "Clusters of at most 3", ("nodes", "alone_kbps", "predicted_kbps"), rows
    )


def _cluster_sweep(runs: int, swept: str, title: str, rate_kbps: int) -> NetworkStudy:
    settings: list[tuple[int, float]] = [
        (10, threshold) for threshold in (0.1, 0.5, 0.7, 0.9, 0.95, 0.99, 1.0)
    ]
    if swept == "heads":
        settings = [(heads, THRESHOLD) for heads in (1, 5, 10, 15, 20, 25, 30, 40, 50)]
    rows: list[Row] = []
    for heads, threshold in settings:
        fields = [_clusters(seed, 50, heads, threshold, 50) for seed in range(runs)]
        saved = mean(sum(_saved(members, ETA_MAX[0]) for members in field) for field in fields)
        rows.append(
            (heads if swept == "heads" else threshold, 50 * rate_kbps, round((50 - saved) * rate_kbps))
        )
    return NetworkStudy(swept, title, (swept, "alone_kbps", "predicted_kbps"), rows)


def _saved(overlaps: list[float], eta_max: float) -> float:
    return sum(2 * eta(overlap, eta_max) for overlap in overlaps)


def _paths(network: Network, detour: int = routing.MAX_DETOUR, leaves: bool = False) -> list[list[float]]:
    """The overlaps along each node's best path, or only along those of nodes that relay for nobody."""
    search = OverlapSearch(network, detour)
    paths = [search.best_path(node) for node in search.hops if node != BASE]
    relays = {node for path in paths for node in path[1:]} if leaves else set()
    return [
        [network.links[one][other].overlap for one, other in pairwise(path)]
        for path in paths
        if path[0] not in relays
    ]


def _path_efficiency(runs: int) -> NetworkStudy:
    rows: list[Row] = []
    for detour in (0, 2, 4):
        paths = [path for seed in range(runs) for path in _paths(random_field(seed, 25), detour)]
        relayed = [path for path in paths if len(path) > 1]
        for eta_max in ETA_MAX:
            each = sorted(1 - rate / alone for rate, alone in (path_rates(path, eta_max) for path in relayed))
            tenth = len(each) // 10
            rows.append((detour, eta_max, fmean(map(len, relayed)), mean(each), each[tenth], each[~tenth]))
    title = "Path efficiency, 25 nodes (equations 21 to 25; paper: 0.15 to 0.28)"
    return NetworkStudy("paths", title, ("detour", "eta_max", "hops", "mean", "p10", "p90"), rows)


def _field_sweep(runs: int, swept: str, settings: list[tuple[int, float]]) -> NetworkStudy:
    rows: list[Row] = []
    for nodes, reach in settings:
        paths = [
            path for seed in range(runs) for path in _paths(random_field(seed, nodes, reach), leaves=True)
        ]
        rates = [path_rates(path, ETA_MAX[0]) for path in paths]
        predicted, alone = (sum(rate[which] for rate in rates) / runs for which in (0, 1))
        rows.append((nodes, reach, alone, predicted, 1 - predicted / alone if alone else 0.0))
    title = f"Rate over all leaf paths by {swept}, in single-view rates"
    return NetworkStudy(
        f"field_{swept}", title, ("nodes", "reach_km", "alone", "predicted", "efficiency"), rows
    )


def _planners(runs: int) -> NetworkStudy:
    fields = [random_field(seed, 33, lossy=True) for seed in range(runs)]
    planners = {"shortest": routing.shortest_routes, "overlap": routing.overlap_routes}
    airs: dict[str, list[float]] = {}
    slowest: dict[str, float] = {}
    for name, plan in (planners | {"air": routing.least_air_routes}).items():
        airs[name], slowest[name] = [], 0.0
        for field in fields:
            started = time.process_time()
            routes = plan(field)
            slowest[name] = max(slowest[name], time.process_time() - started)
            airs[name].append(routing.air(field, routes))
    rows: list[Row] = [
        (
            name,
            sum(air) / sum(airs["shortest"]),
            sum(own < default - 1e-9 for own, default in zip(air, airs["air"], strict=True)),
            slowest[name] * 1000,
        )
        for name, air in airs.items()
    ]
    columns = ("planner", "air_against_shortest", "fields_beating_default", "slowest_ms")
    return NetworkStudy("planners", f"Route planners on {runs} lossy fields of 32 cameras", columns, rows)
