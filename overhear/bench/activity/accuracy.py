"""What the detector finds, beside OpenCV's MOG2 on the same decoded pictures."""

import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from basestation.activity import spans
from basestation.activity.detection.detector import SAMPLE_MS, MotionDetector
from basestation.activity.settings import DetectionSettings
from basestation.activity.spans import Interval
from basestation.recording import Recording
from overhear.bench.activity.trouble import SIZE, Trouble, coded
from overhear.bench.tables import Row
from overhear.bench.video.footage import videos_in
from overhear.commands.options import opened_sources
from overhear.commands.recordings.activity import find_events
from overhear.simulation.site import START, Scenario, SimulatedSite
from shared_proto.media.picture import Plane, luma

_QUIET_MS = 3999
_SLACK_MS = 1000


class Mog2:
    """OpenCV's defaults at 320 pixels across, without shadows and specks. 0.05 % of the picture is motion.

    The `guarded` kind also ignores a change of a quarter of the picture, and wants three pictures in a row.
    """

    def __init__(self, *, guarded: bool) -> None:
        self._subtractor, self._guarded = cv2.createBackgroundSubtractorMOG2(), guarded
        self._run: list[int] = []
        self._has_begun = False

    def see(self, time_ms: int, plane: Plane) -> int | None:
        """Since when something has been moving."""
        scale = min(1, SIZE[0] / plane.shape[1])
        small = cv2.resize(plane, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        mask = (self._subtractor.apply(small) == 255).astype(np.uint8)
        share = (
            cv2.countNonZero(cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))) / mask.size
        )
        is_motion = self._has_begun and 0.0005 <= share <= (0.25 if self._guarded else 1)
        self._run, self._has_begun = [*self._run[-2:], time_ms] * is_motion, True
        return self._run[0] if len(self._run) >= (3 if self._guarded else 1) else None


def _rivals() -> dict[str, Mog2]:
    return {"MOG2": Mog2(guarded=False), "MOG2, guarded": Mog2(guarded=True)}


def trouble(seconds: float, seed: int) -> list[Row]:
    video, ours = Trouble(seconds, seed), MotionDetector(SIZE, DetectionSettings())

    def since(time_ms: int, plane: Plane) -> int | None:
        found = ours.see(time_ms, lambda: plane)
        return found.since_ms if found else None

    detectors = {"Overhear": since} | {name: rival.see for name, rival in _rivals().items()}
    moving: dict[str, list[Interval]] = {name: [] for name in detectors}
    cpu_s = dict.fromkeys(detectors, 0.0)
    for time_ms, plane in coded(video.planes()):
        for name, see in detectors.items():
            began = time.process_time()
            if (since_ms := see(time_ms, plane)) is not None:
                moving[name].append((since_ms, time_ms))
            cpu_s[name] += time.process_time() - began
    truth = [(round(1000 * each.start_s), round(1000 * each.end_s)) for each in video.crossings]
    near = [(start - _SLACK_MS, end + _SLACK_MS) for start, end in truth]
    rows: list[Row] = []
    for name, own in moving.items():
        events = spans.joined(own, _QUIET_MS)
        rows.append(
            {
                "detector": name,
                "crossings": len(truth),
                "found": sum(spans.touches(events, *crossing) for crossing in truth),
                "ends_within_2_s": sum(
                    any(abs(a - c) <= 2000 >= abs(b - d) for c, d in events) for a, b in truth
                ),
                "false_events": sum(not spans.touches(truth, *event) for event in events),
                "false_seconds": spans.length_ms(spans.without(events, near)) / 1000,
                "cpu_ms_a_picture": cpu_s[name] * SAMPLE_MS / seconds,
            }
        )
    return rows


def footage(folder: Path, visits: Sequence[Interval]) -> list[Row]:
    """Through simulated cameras with default settings, and then as `overhear activity` does it."""
    with TemporaryDirectory(prefix="overhear-bench-") as name:
        data, first_ms = Path(name), round(1000 * START)
        with (
            opened_sources([str(path) for path in videos_in(folder, 1)]) as sources,
            SimulatedSite(sources, data, Scenario()) as site,
        ):
            site.run()
        found = {"Overhear": [(event.start_ms, event.end_ms) for event in find_events(data, save=False)]}
        with Recording(data) as recording:
            for camera in recording.cameras():
                rivals, last = _rivals(), -1
                moving: dict[str, list[Interval]] = {name: [] for name in rivals}
                for time_ms, picture in recording.frames(camera.id):
                    for name, rival in rivals.items() if time_ms // SAMPLE_MS != last else ():
                        if (since_ms := rival.see(time_ms, luma(picture))) is not None:
                            moving[name].append((since_ms, time_ms))
                    last = time_ms // SAMPLE_MS
                for name, own in moving.items():
                    found.setdefault(name, []).extend(spans.joined(own, _QUIET_MS))
    rows: list[Row] = []
    for name, own in found.items():
        events = sorted((start - first_ms, end - first_ms) for start, end in own)
        row: Row = {"footage": folder.name, "detector": name, "events": len(events)}
        row["visits_covered"] = f"{_covered(visits, events)} of {len(visits)}" if visits else "–"
        rows.append(row | {"seconds": ", ".join(f"{a / 1000:.1f}–{b / 1000:.1f}" for a, b in events)})
    return rows


def _covered(visits: Sequence[Interval], events: Sequence[Interval]) -> int:
    return sum(any(c <= a + _SLACK_MS and d >= b - _SLACK_MS for c, d in events) for a, b in visits)
