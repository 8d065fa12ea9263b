"""The planner's time for a round."""

import statistics
import time

import cv2
import numpy as np

from basestation.control.director import ROUND_S
from basestation.control.planner.planner import Candidate, Planner
from overhear.bench.tables import Row
from shared_proto.media import features
from shared_proto.media.picture import from_planes

_GROUP = 8
_ROUNDS = 40
_ROUND_STEP_S = 4 * ROUND_S  # so that most rounds come after the cameras have settled


def planning() -> list[Row]:
    return [_measure(count) for count in (32, 320)]


def _measure(count: int) -> Row:
    """Groups of eight cameras, each group at random places along a random scene."""
    random, planner, seeing, planning = np.random.default_rng(0), Planner(), [], []
    grey, cameras = np.full((36, 44), 128, np.uint8), {}
    for group in range(count // _GROUP):
        scene = cv2.resize(
            random.integers(0, 256, (12, 24), np.uint8), (176, 72), interpolation=cv2.INTER_CUBIC
        )
        for camera in range(group * _GROUP + 1, (group + 1) * _GROUP + 1):
            left = random.integers(40)
            thumbnail = features.thumbnail(
                from_planes(np.asarray(scene[:, left : left + 88], np.uint8), grey, grey)
            )
            began = time.thread_time()
            planner.see(camera, thumbnail)
            seeing.append(time.thread_time() - began)
            cameras[camera] = Candidate(anchor_bytes=30_000)
    for number in range(_ROUNDS):
        began = time.thread_time()
        plan = planner.plan(cameras, number * _ROUND_STEP_S)
        planning.append(time.thread_time() - began)
        for camera, candidate in cameras.items():
            candidate.rate, candidate.tracks = random.uniform(4e4, 6e4), plan.ancestors(camera)
    return {
        "cameras": count,
        "with_a_reference": len(plan.references),
        "median_round_ms": 1000 * statistics.median(planning),
        "slowest_round_ms": 1000 * max(planning),
        "new_thumbnail_ms": 1000 * statistics.median(seeing[-_GROUP:]),
    }
