import cv2
import numpy as np
import pytest

from shared_proto.media.picture import from_planes
from tests.basestation.web.browser.real_site import GATE, PATIENCE_S, RATE, SIZE, YARD, RealSite
from tests.basestation.web.conftest import eventually

PERIOD_S, VISIT_S = 14, 3


class VisitedSite(RealSite):
    """A still scene. Now and then something crosses the lower left of the gate's and the yard's views."""

    def pictures(self, seed, offset):
        width, height = SIZE
        coarse = np.random.default_rng(seed).integers(50, 150, (height // 8, width // 4), np.uint8)
        scene = cv2.resize(coarse, None, fx=8, fy=8)[:, offset : offset + width]
        grey = np.full((height // 2, width // 2), 128, np.uint8)
        for index in range(PERIOD_S * RATE):
            view, step = scene.copy(), index - (PERIOD_S - VISIT_S - 1) * RATE
            if seed == 0 and 0 <= step < VISIT_S * RATE:
                left = 12 - offset + 2 * step
                view[90:110, left : left + 14] = 235
            yield from_planes(view, grey, grey)

    def events(self, **query):
        return self.admin.get("/activity/events", params=query).json()["events"]

    def ended(self, count=1):
        """The oldest events that both cameras saw, once there are that many. The oldest comes first."""

        def found():
            both = [event for event in self.events(limit=500) if event["cameras"] == [GATE, YARD]]
            whole = [event for event in reversed(both) if not event["ongoing"]]
            return len(whole) >= count and whole[:count]

        return eventually(found, PATIENCE_S)

    def detection(self):
        return self.admin.get(f"/activity/cameras/{GATE}").json()

    def reset(self):
        self.admin.put(f"/activity/cameras/{GATE}", json={"same_place": [YARD]}).raise_for_status()
        self.admin.post("/activity/seen", json={"to_ms": 2**42, "seen": False}).raise_for_status()


@pytest.fixture(scope="module")
def visited(tmp_path_factory):
    with VisitedSite(tmp_path_factory.mktemp("site")) as site:
        site.start()
        yield site


@pytest.fixture
def real(visited):
    visited.reset()
    return visited
