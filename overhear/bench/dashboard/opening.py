"""How long Live takes to show moving, current pictures of cameras that were holding their video."""

import random
import time

import numpy as np

from overhear.bench.dashboard.browser import signed_in
from overhear.bench.dashboard.demo import Demo
from shared_proto.errors import OverhearError

OPENINGS = 5
_HOLDING_WITHIN_S = 60
_PHASE_S = 2.0  # each opening falls somewhere else in the cameras' cycle
# Goes to Live, and waits until every view has shown two frames that were captured after that.
_OPEN = """async (count) => {
  const began = Date.now();
  location.hash = "#/live";
  const videos = () => [...document.querySelectorAll(".tile video")];
  while (videos().length < count) await new Promise((resume) => setTimeout(resume, 5));
  const shown = videos().map((video) => new Promise((done) => {
    let fresh = 0;
    video.requestVideoFrameCallback(function note(_, { expectedDisplayTime, mediaTime }) {
      fresh += Number(video.dataset.zero) + 1000 * mediaTime >= began;
      const isUncovered = video.parentElement.querySelector("canvas").hidden;
      if (fresh > 1 && isUncovered) done(Date.now() + expectedDisplayTime - performance.now() - began);
      else video.requestVideoFrameCallback(note);
    });
  }));
  const late = new Promise((done) => setTimeout(done, 30000, null));
  const took = await Promise.race([Promise.all(shown), late]);
  location.hash = "#/events";
  return took && Math.max(...took);
}"""


def measure_opening(demo: Demo, openings: int = OPENINGS) -> dict[str, float]:
    took, chance = [], random.Random(0)
    with signed_in(demo.link, "events") as page:
        for _ in range(openings):
            deadline = time.monotonic() + _HOLDING_WITHIN_S
            while not all(camera["holding"] for camera in demo.cameras()):
                if time.monotonic() > deadline:
                    raise OverhearError("the cameras do not hold their video")
                time.sleep(0.5)
            time.sleep(_PHASE_S * (1 + chance.random()))
            took.append(page.evaluate(_OPEN, len(demo.cameras())))
    if None in took:
        raise OverhearError("a view showed no moving video")
    return {"open_p50_ms": float(np.median(took)), "open_max_ms": float(max(took))}
