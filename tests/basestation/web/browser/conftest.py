import pytest
from playwright.sync_api import expect

from overhear.bench.dashboard.browser import chromium

LAPTOP, PHONE = {"width": 1366, "height": 800}, {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=60_000)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """Fails its test if a script throws, the content policy blocks something, or a name runs as markup."""
    with browser.new_context(viewport=LAPTOP, timezone_id="Asia/Kolkata") as context:
        context.set_default_timeout(60_000)
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        yield page
        assert not faults
