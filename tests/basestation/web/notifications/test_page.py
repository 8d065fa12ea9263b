import pytest
from playwright.sync_api import expect

from basestation.activity.settings import DetectionSettings
from basestation.labels import labeller
from tests.basestation.web.browser import conftest
from tests.basestation.web.browser.driving import enter
from tests.basestation.web.notifications.conftest import SECRET, happen, recipients

pytestmark = pytest.mark.slow
browser, page, PHONE = conftest.browser, conftest.page, conftest.PHONE


def test_a_recipient_is_set_up_tested_and_led_to_its_event(
    page, base, dashboard, admin, receiver, monkeypatch
):
    monkeypatch.setattr(labeller, "is_installed", lambda: False)
    zones = [{"name": "<b>Drive</b>", "points": [[0, 0], [1, 0], [0, 1]]}]
    base.activity.configure(1, DetectionSettings(zones=zones), "ada")
    enter(page, dashboard, "review")
    page.get_by_role("link", name="Notifications").click()
    expect(page.get_by_text("[base,labels]")).to_be_visible()
    page.get_by_role("button", name="Add a recipient").click()
    page.get_by_label("Name", exact=True).fill("<i>Ada</i>")
    page.get_by_label("Address", exact=True).fill("syslog://")
    page.get_by_label("<b>Drive</b>").check()
    page.get_by_role("button", name="Add recipient").click()
    expect(page.locator("dialog .error")).to_contain_text("own machine")
    page.get_by_label("Address", exact=True).fill(receiver.address)
    page.get_by_role("button", name="Add recipient").click()

    receiver.refusals.append(403)
    page.get_by_role("button", name="Test <i>Ada</i>").click()
    expect(page.get_by_text("The test failed: the service answered 403")).to_be_visible()
    page.get_by_role("button", name="Test <i>Ada</i>").click()
    expect(page.get_by_text("A test was sent")).to_be_visible()
    assert receiver.got.get_nowait()["pictures"]
    happen(base, 11, zones=frozenset({"<b>Drive</b>"}))
    link = receiver.got.get(timeout=60)["message"].splitlines()[-1]

    page.set_viewport_size(PHONE)
    page.get_by_role("button", name="Edit <i>Ada</i>").click()
    page.get_by_label("Quiet hours").check()
    page.get_by_label("Until", exact=True).fill("06:30")
    assert SECRET not in page.content()
    page.locator("dialog").get_by_role("button", name="Save").click()
    expect(page.get_by_text("quiet 22:00–06:30")).to_be_visible()
    assert recipients(admin)[0]["zones"] == ["<b>Drive</b>"]
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    page.goto(link)
    expect(page.locator("img[src*='/events/11/']:visible").first).to_be_visible()
