import json
from itertools import pairwise, permutations
from statistics import mean

import pytest

from basestation.control.planner.model import eta
from basestation.control.routing import (
    BASE,
    MAX_DETOUR,
    MAX_HOPS,
    Network,
    OverlapSearch,
    RouteLink,
    air,
    least_air_routes,
    overlap_routes,
    path_of,
    shortest_routes,
)
from overhear.bench.network.study import path_rates, random_field
from overhear.cli import main

PLANNERS = (shortest_routes, least_air_routes, overlap_routes)


def network_of(*links):
    network = Network()
    for one, other, link in links:
        network.connect(one, other, link)
    return network


def test_the_default_never_needs_more_air_and_no_route_loops():
    for seed in range(100):
        field = random_field(seed, 33, (0.25, 0.4)[seed % 2], lossy=True)
        shortest, default, paper = plans = [plan(field) for plan in PLANNERS]
        assert air(field, default) <= min(air(field, shortest), air(field, paper)) + 1e-9
        for routes in plans:
            assert routes.keys() == field.fewest_hops().keys() - {BASE}
            for camera in routes:
                assert routes[camera] in field.links[camera]
                for _ in range(MAX_HOPS):
                    camera = routes.get(camera, BASE)
                assert camera == BASE


def test_no_single_change_improves_the_default():
    field = random_field(1, 12, 0.5, lossy=True)
    routes = least_air_routes(field)
    for camera in routes:
        for near in field.links[camera]:
            if camera not in path_of(routes, near):
                assert air(field, routes | {camera: near}) >= air(field, routes) - 1e-9


def test_a_bad_link_is_bypassed_and_a_relay_with_a_similar_view_is_preferred():
    network = network_of(
        (1, BASE, RouteLink()),
        (2, BASE, RouteLink()),
        (3, BASE, RouteLink(0.3)),
        (3, 1, RouteLink()),
        (3, 2, RouteLink(gain=0.4)),
    )
    assert least_air_routes(network) == {1: BASE, 2: BASE, 3: 2}


def test_routes_change_only_for_a_clear_gain_or_a_lost_link():
    current = {1: BASE, 2: BASE, 3: 1}
    for delivery, relay in ((0.9, 1), (0.5, 2), (0, 2)):
        network = network_of(
            (1, BASE, RouteLink()), (2, BASE, RouteLink()), (3, 1, RouteLink(delivery)), (3, 2, RouteLink())
        )
        assert least_air_routes(network, current)[3] == relay


@pytest.mark.parametrize("plan", PLANNERS)
def test_cameras_too_far_away_or_cut_off_get_no_route(plan):
    line = network_of(*((node, node + 1, RouteLink()) for node in range(MAX_HOPS + 2)), (20, 21, RouteLink()))
    assert plan(line) == {node + 1: node for node in range(MAX_HOPS)}
    assert plan(Network()) == {}


@pytest.mark.parametrize("seed", range(5))
def test_the_search_agrees_with_trying_every_path(seed):
    field = random_field(seed, 8, 0.55)
    search = OverlapSearch(field)

    def utility(path):
        links = [field.links[one].get(other) for one, other in pairwise(path)]
        return mean(link.overlap for link in links) if all(links) else -1

    for camera in search.hops.keys() - {BASE}:
        others = search.hops.keys() - {BASE, camera}
        lengths = range(search.hops[camera] + MAX_DETOUR)
        best = max(utility([camera, *via, BASE]) for n in lengths for via in permutations(others, n))
        assert utility(search.best_path(camera)) == pytest.approx(best)


def test_air_on_a_line_is_the_papers_equation_24():
    overlaps = [0.9, 0.6, 1.0, 0.2]
    line = network_of(*((4 - n, 3 - n, RouteLink(1, a, 2 * eta(a, 0.3))) for n, a in enumerate(overlaps)))
    expected = 4 + 3 * (1 - 0.2) + 2 * (1 - 0.6 / 9) + (1 - 0.6)
    assert air(line, shortest_routes(line)) == pytest.approx(expected)
    assert path_rates(overlaps, 0.3) == pytest.approx((expected, 10))


def test_bench_network_gives_the_shapes_of_the_papers_curves(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["bench", "network", "--runs", "2", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert all(0.15 < row["mean"] < 0.3 for row in found["clusters"] if row["eta_max"] == 0.3)
    by_threshold = [row["predicted_kbps"] for row in found["threshold"]]
    assert by_threshold == sorted(by_threshold) and by_threshold[-1] == 50 * 80
    best = min(found["heads"], key=lambda row: row["predicted_kbps"])
    assert 10 <= best["heads"] <= 25 and found["heads"][-1]["predicted_kbps"] == 50 * 120
    assert not any(row["fields_beating_default"] for row in found["planners"])
