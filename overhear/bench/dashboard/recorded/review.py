"""How long the Review page takes to open on very many events."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from playwright.sync_api import Browser, Page

from basestation.activity.detection.sightings import PICTURE_SIDE, Sighting
from basestation.activity.events import EventFilter, Reviewer
from basestation.activity.monitor import ActivityMonitor
from basestation.activity.store import pictures, queries
from basestation.activity.store.archive import ActivityStore
from basestation.recording import Recording
from basestation.web.dashboard import Dashboard
from basestation.web.recorded import RecordedSite
from basestation.web.video.pictures import jpeg
from overhear.bench.activity.many import fill
from shared_proto.errors import OverhearError

OPENINGS = 5
# Each case's query, and whether the dashboard is open already.
_CASES = {"day": ("period=day", True), "all": ("period=all", True), "cold": ("period=day", False)}
_WITH_PICTURES = 1000  # the newest; no page that is timed reaches further back
# Notes when every thumbnail on the screen has loaded, and when the counts and the overview are there too.
_WATCH = """async (began) => {
  const isThere = (selector) => document.querySelector(selector) !== null;
  function hasPictures() {
    const all = [...document.querySelectorAll(".event-card img")];
    const shown = all.filter((image) => image.getBoundingClientRect().top < innerHeight);
    return shown.length > 0 && shown.every((image) => image.complete && image.naturalWidth);
  }
  const took = [];
  for (const isDone of [hasPictures, () => isThere(".stats .stat") && isThere(".lane span")]) {
    while (!isDone()) {
      if (performance.now() - began > 60000) return null;
      await new Promise((resume) => setTimeout(resume, 10));
    }
    took.push(performance.now() - began);
  }
  return took;
}"""


def store_events(folder: Path, count: int) -> None:
    """Adds made-up events up to the end of a recording. The newest get its last frames as their pictures."""
    with Recording(folder) as recording:
        cameras = recording.cameras()
        end_ms = min(camera.end_ms or 0 for camera in cameras)
        frames = {each.id: found[1] for each in cameras if (found := recording.frame_at(each.id, end_ms))}
    jpegs = {camera: jpeg(frame, PICTURE_SIDE) for camera, frame in frames.items()}
    fill(folder, count, end_ms, len(cameras))
    with closing(ActivityStore(folder)) as store:
        for _, event in store.ask(queries.page, Reviewer(), EventFilter(), _WITH_PICTURES):
            for view in event.views:
                times, picture = (view.start_ms, view.end_ms), jpegs[view.camera]
                sighting = Sighting(view.sighting, view.camera, *times, view.best, picture)
                sighting.previews.append((view.best, picture))
                pictures.write(store.database, sighting)
        for camera in cameras:
            store.journal.mark_analysed(camera.id, 0, camera.end_ms or 0)


@contextmanager
def viewing(folder: Path) -> Iterator[Dashboard]:
    """As `overhear view` serves it. A base would soon forget events that have no video."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-bench-")))
        activity = stack.enter_context(closing(ActivityMonitor(folder, scratch=scratch / "activity")))
        activity.store.event(0)  # opens the store, as a running base has long done
        site = RecordedSite(stack.enter_context(Recording(folder)), activity)
        dashboard = Dashboard(site, state_folder=scratch, port=0, read_only=True)
        stack.callback(dashboard.stop)
        dashboard.start()
        yield dashboard


def measure_review(folder: Path, browser: Browser, openings: int = OPENINGS) -> dict[str, float]:
    """Each opening is by a new browser profile, which has no thumbnail cached."""
    figures = {}
    with viewing(folder) as dashboard:
        link = dashboard.sign_in_link().replace("127.0.0.1", "base.test")
        for name, (query, is_open) in _CASES.items():
            took = []
            for _ in range(openings):
                with browser.new_page(viewport={"width": 1366, "height": 768}) as page:
                    took.append(_open(page, link, f"#/review?{query}", is_open))
            if None in took:
                raise OverhearError("Review did not show its events")
            figures[f"{name}_thumbnails_ms"], figures[f"{name}_whole_ms"] = np.median(took, axis=0).tolist()
    return figures


def _open(page: Page, link: str, where: str, is_open: bool) -> Any:
    if not is_open:
        page.add_init_script(f"window.took = ({_WATCH})(0);")
        page.goto(link + where, wait_until="commit")
        return page.evaluate("window.took")
    page.goto(f"{link}#/events")
    page.wait_for_selector("main .card:not([hidden])")
    return page.evaluate(
        f"(where) => {{ location.hash = where; return ({_WATCH})(performance.now()); }}", where
    )
