from itertools import pairwise

import numpy as np
import pytest

from basestation.control.planner import papers
from basestation.control.planner.forest import best_forest
from basestation.control.planner.model import GainModel, eta, eta_max
from basestation.control.planner.planner import MAX_DEPTH, Candidate, Plan, Planner
from overhear.bench.video.orders import forests
from shared_proto.media import features
from tests.modes.video.rig import site_of, views


def planner_of(pictures, name="auto"):
    planner = Planner(name)
    for camera, picture in enumerate(pictures, 1):
        planner.see(camera, features.thumbnail(picture))
        planner.hashes[camera] = features.ibr_hash(picture)
    return planner


def row(count, seed=0):
    return [pictures[0] for pictures in views(count, 1, seed)]


def streaming(count, **fields):
    return {camera: Candidate(rate=50_000, **fields) for camera in range(1, count + 1)}


def groups(plan):
    roots = {camera: [camera, *plan.ancestors(camera)][-1] for camera in plan.order}
    return {frozenset(c for c in roots if roots[c] == root) for root in roots.values()}


def test_the_three_camera_example_of_the_domino_paper():
    near, far = (1 << 5) - 1, (1 << 12) - 1  # 5 and 12 bits from the first camera's hash
    assert papers.domino_order({1: 0, 2: near, 3: far}) == [1, 2, 3]
    planner = Planner("chain")
    planner.hashes = {1: 0, 2: far, 3: near}
    assert planner.plan(streaming(3), 0) == Plan({3: 1, 2: 3}, (1, 3, 2))


def test_the_hash_ignores_exposure_and_tells_scenes_apart():
    (one, beside), other = row(2), row(1, seed=1)[0]
    own = features.ibr_hash(one)
    assert features.hamming(own, features.ibr_hash(one // 2 + 20)) <= 2
    assert features.hamming(own, features.ibr_hash(beside)) < features.hamming(own, features.ibr_hash(other))


@pytest.mark.parametrize(
    ("mu", "model", "experiment"), [(1, 0.25, 0.261), (0.5, 0.33, 0.343), (0.15, 0.43, 0.465)]
)
def test_table_five_of_the_common_sensed_area_paper(mu, model, experiment):
    assert eta(1, eta_max(mu)) == pytest.approx(model, abs=0.005)
    assert eta_max(mu) == pytest.approx(experiment, abs=0.035)


def test_the_model_is_refitted_to_what_cameras_achieve():
    model = GainModel()
    for alpha in np.linspace(0.5, 1, 12):
        model.learn(alpha, 0.3, eta(alpha, 0.18, 0.3))
    assert model.predict(0.7, 0.3) == pytest.approx(eta(0.7, 0.18, 0.3), rel=0.08)


def test_common_sensed_area_is_the_share_that_overlaps():
    planner = planner_of([*row(13), *row(1, seed=1)])
    for camera in (2, 5, 9, 13):
        assert planner.alpha(1, camera) == pytest.approx(1 - 4 * (camera - 1) / 128, abs=0.03)
    assert planner.alpha(1, 14) == 0


@pytest.mark.parametrize("name", ["auto", "clusters"])
def test_separate_scenes_become_separate_groups(name):
    (a, b, c), (d, e) = row(3), row(2, seed=1)
    plan = planner_of([a, d, b, e, c, *row(1, seed=2)], name).plan(dict.fromkeys(range(1, 7), Candidate()), 0)
    assert groups(plan) == {frozenset({1, 3, 5}), frozenset({2, 4}), frozenset({6})}


def test_clusters_keep_to_their_size_and_threshold():
    cameras = list(range(1, 12))

    def alpha(one, other):
        return 0.4 if 11 in (one, other) else 0.9

    joined = papers.join_heads(cameras, papers.choose_heads(cameras, alpha), alpha)
    assert sorted(map(list(joined.values()).count, set(joined.values()))) == [1, papers.CLUSTER_SIZE - 1]
    assert 11 not in {*joined, *joined.values()}


def test_the_forest_is_close_to_the_best_of_all():
    random, every, shares = np.random.default_rng(0), list(forests(range(5))), []
    assert len(every) == 6**4  # Cayley
    for _ in range(25):
        gains = random.random((5, 5)) ** 3 * (1 - np.eye(5))
        found = sum(gains[c, r] for c, r in enumerate(best_forest(gains, MAX_DEPTH)) if r is not None)
        shallow = (f for f in every if all(len(Plan(f).ancestors(camera)) <= MAX_DEPTH for camera in f))
        shares.append(found / max(sum(gains[edge] for edge in forest.items()) for forest in shallow))
    assert np.mean(shares) > 0.98


def test_depth_is_bounded():
    plan = planner_of(row(12)).plan(dict.fromkeys(range(1, 13), Candidate()), 0)
    assert len(plan.references) >= 9
    assert max(len(plan.ancestors(camera)) for camera in plan.order) <= MAX_DEPTH


def test_a_camera_depends_only_on_those_that_it_hears():
    cameras = {camera: Candidate(losses=dict.fromkeys((camera - 1, camera + 1), 0)) for camera in range(1, 5)}
    plan = planner_of(row(4)).plan(cameras, 0)
    assert plan.references
    assert all(abs(above - camera) == 1 for camera in cameras for above in plan.ancestors(camera))


def test_noisy_measurements_do_not_make_the_plan_flap():
    planner, random, plans = planner_of(row(4)), np.random.default_rng(0), []
    cameras = {camera: Candidate(anchor_bytes=40_000) for camera in range(1, 5)}
    for second in range(600):
        plans.append(plan := planner.plan(cameras, second))
        for camera, candidate in cameras.items():
            candidate.rate, candidate.tracks = random.uniform(45_000, 55_000), plan.ancestors(camera)
            if camera in plan.references and second % 3 == 0:
                planner.measure(camera, plan.references[camera], random.uniform(0.17, 0.23), 1, second)
    assert len(plans[-1].references) == 3
    assert sum(before != after for before, after in pairwise(plans[60:])) <= 1


def test_a_camera_that_is_moved_joins_the_scene_that_it_now_sees(tmp_path):
    frames = 5 * 40
    (here, beside), (there, moved) = (views(2, frames, seed, (96, 64)) for seed in (0, 1))
    plans = []
    with site_of(tmp_path, [here, there, beside[:25] + moved[25:]], 5) as site:
        site.base.on_stored.append(lambda _: plans.append(site.core.planner.current))
        site.run()
    assert groups(plans[10]) == {frozenset({1, 3}), frozenset({2})}
    assert groups(plans[-1]) == {frozenset({1}), frozenset({2, 3})}
