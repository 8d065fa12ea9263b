"""The system's Chromium. Playwright's own build cannot play H.264."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Browser, Page, sync_playwright

from shared_proto.errors import OverhearError

_NAMES = ("chromium", "chromium-browser", "google-chrome")
# Under the name base.test, loopback counts as a plain LAN address: no secure context. No other resolves.
_OFFLINE = ["--host-resolver-rules=MAP base.test 127.0.0.1, MAP * ~NOTFOUND", "--no-proxy-server"]


def find_chromium() -> str:
    if found := next(filter(None, map(shutil.which, _NAMES)), None):
        return found
    raise OverhearError("this needs Chromium with H.264, as from `apt install chromium`")


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=_OFFLINE)


@contextmanager
def signed_in(link: str, where: str) -> Iterator[Page]:
    """A page of the dashboard on a laptop's screen."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768}, timezone_id="UTC")
        page.goto(f"{link.replace('127.0.0.1', 'base.test')}#/{where}")
        yield page
