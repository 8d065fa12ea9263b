"""How late, and how well in step, the live wall shows its pictures."""

from collections.abc import Sequence

import numpy as np

from overhear.bench.dashboard.browser import signed_in
from overhear.bench.dashboard.demo import Demo
from shared_proto.errors import OverhearError

_SETTLE_MS = 5000
_SAMPLE_MS = 5
# For each video, when each frame went to the display, and its capture time. Both are this machine's clock.
_RECORD = """async (ms) => {
  const logs = [...document.querySelectorAll("video")].map((video) => {
    const log = [];
    video.requestVideoFrameCallback(function note(_, { expectedDisplayTime, mediaTime, presentedFrames }) {
      const shown = Date.now() + expectedDisplayTime - performance.now();
      log.push([shown, Number(video.dataset.zero) + 1000 * mediaTime, presentedFrames]);
      video.requestVideoFrameCallback(note);
    });
    return log;
  });
  await new Promise((done) => setTimeout(done, ms));
  return logs;
}"""


def measure_screen(demo: Demo, seconds: float) -> dict[str, float]:
    with signed_in(demo.link, "live") as page:
        page.wait_for_selector(".tile canvas[hidden]", state="attached")
        page.wait_for_timeout(_SETTLE_MS)
        logs = page.evaluate(_RECORD, 1000 * seconds)
    return summarise(logs, [camera["fps"] for camera in demo.cameras()], seconds)


def summarise(
    logs: Sequence[Sequence[Sequence[float]]], rates: Sequence[float], seconds: float
) -> dict[str, float]:
    """Each log is one view's frames: display time, capture time and the browser's count of frames shown."""
    if not logs or not all(len(log) > 1 for log in logs):
        raise OverhearError("a view showed no moving video")
    views = [np.array(log) for log in logs]
    delays = np.concatenate([view[:, 0] - view[:, 1] for view in views])
    # By time and not by frame, so that a view counts for as long as it is frozen.
    instants = np.arange(max(view[0, 0] for view in views), max(view[-1, 0] for view in views), _SAMPLE_MS)
    on_screen = np.array([view[np.searchsorted(view[:, 0], instants, "right") - 1, 1] for view in views])
    apart = np.rint(np.ptp(on_screen, axis=0) * min(rates) / 1000)
    shown = sum(view[-1, 2] - view[0, 2] + 1 for view in views)
    return {
        "delay_p50_ms": float(np.median(delays)),
        "delay_p95_ms": float(np.percentile(delays, 95)),
        "delay_max_ms": float(delays.max()),
        "within_one_frame_percent": float(100 * np.mean(apart <= 1)),
        "most_frames_apart": float(apart.max()),
        "frames_shown_percent": float(100 * shown / (seconds * sum(rates))),
    }
