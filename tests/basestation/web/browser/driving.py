"""Working the pages, and reading what they show."""

import time
from datetime import datetime
from urllib.parse import parse_qsl

from playwright.sync_api import expect

PATIENCE_S = 60
# A checksum of the pixels that each view shows, or null.
_PIXELS = """() => [...document.querySelectorAll(".screen")].map((screen) => {
  const shown = screen.querySelector("canvas:not([hidden])") ?? screen.querySelector("video");
  if (shown.width === 0 && !shown.videoWidth) return null;
  const pen = new OffscreenCanvas(32, 16).getContext("2d");
  pen.drawImage(shown, 0, 0, 32, 16);
  return pen.getImageData(0, 0, 32, 16).data.reduce((sum, value) => (sum * 31 + value) % 1000003, 0);
})"""


def until(page, condition, seconds=PATIENCE_S):
    """Waits in the page, so that its routes are served meanwhile."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        page.wait_for_timeout(100)
    return result


def enter(page, dashboard, where="live"):
    page.goto(dashboard.sign_in_link().replace("127.0.0.1", "base.test") + f"#/{where}")


def place(page):
    """The query in the address."""
    return dict(parse_qsl(page.evaluate("location.hash").partition("?")[2]))


def playhead(page):
    return int(page.get_by_role("slider").get_attribute("aria-valuenow") or 0)


def time_of(element):
    stamp = element.get_attribute("datetime")
    return stamp and round(1000 * datetime.fromisoformat(stamp).timestamp())


def tile(page, camera):
    return page.locator(f".tile[data-camera='{camera}']")


def shown(page, camera=1):
    """The capture time that a view in Playback gives for its picture."""
    return time_of(tile(page, camera).locator("time"))


def wait_to_show(page, time_ms, camera=1):
    until(page, lambda: shown(page, camera) == time_ms)


def is_dimmed(element):
    return element.evaluate("""(element) => {
      for (let at = element; at; at = at.parentElement) if (getComputedStyle(at).opacity < 0.6) return true;
      return false;
    }""")


def see_views_move(page, count=2):
    expect(page.locator(".tile").nth(count - 1)).to_be_visible()
    seen = [set() for _ in range(count)]

    def moved():
        for sums, checksum in zip(seen, page.evaluate(_PIXELS), strict=False):
            sums |= {checksum} - {None}
        return all(len(sums) >= 5 for sums in seen)

    until(page, moved)


def lose(page, pattern, times):
    """Drops the next few requests that match, and returns the list in which they are noted."""
    lost = []
    page.route(pattern, lambda route: (lost.append(route.request.url), route.abort()), times=times)
    return lost


def see_export_end(page):
    row = page.locator(".export").first
    expect(row.locator("a[download]").first).to_be_visible()
    return row
