import pytest
from playwright.sync_api import expect

from basestation.settings.trials import ChangeState, Rollback, SettingsStatus
from shared_proto.radio.hearing import Hearing
from shared_proto.settings.camera import TrialOutcome
from shared_proto.settings.capabilities import CURRENT
from tests.basestation.web.browser.driving import enter, until

pytestmark = pytest.mark.slow
OWN = {
    "camera.width": "",
    "camera.height": "",
    "camera.fps": "20",
    "radio.port": 7447,
    "radio.overhear": False,
}


@pytest.fixture
def sent(page, base, dashboard):
    """The bodies of the changes that the page of camera 2 sends."""
    bodies = []
    page.on("request", lambda request: request.method == "PATCH" and bodies.append(request.post_data_json))
    base.change(2, own_settings=SettingsStatus(CURRENT, OWN), hearing=Hearing.SWITCHED_OFF.reason)
    enter(page, dashboard, "cameras/2")
    expect(page.get_by_label("Frame rate")).to_have_value("20")
    return bodies


def save(page):
    page.get_by_role("button", name="Save").click()


def test_mistakes_are_shown_by_field_and_nothing_is_saved(page, base, sent):
    expect(page.get_by_label("Quantiser")).to_be_hidden()
    page.get_by_label("Frame rate").fill("abc")
    page.get_by_text("Advanced").click()
    page.get_by_label("Quantiser").fill("99")
    page.get_by_text("Advanced").click()
    save(page)
    expect(page.get_by_label("Quantiser")).to_be_visible()
    expect(page.locator(".field .error:visible")).to_have_text(
        ["Must be a number from 0.1 to 240.", "Must be a whole number from 10 to 51; the nearest is 51."]
    )
    assert not base.settings[2].options
    page.get_by_label("Frame rate").fill("")
    page.get_by_label("Quantiser").fill("24")
    save(page)
    expect(page.locator(".toast")).to_have_text("Saved")
    expect(page.locator(".error:visible")).to_have_count(0)
    assert (base.settings[2].qp, base.settings[2].options) == (24, {"camera.fps": ""})


def test_only_what_was_changed_is_sent_and_the_rest_follows_the_base(page, base, sent):
    page.get_by_label("Frame rate").fill("5")
    base.configure(2, {"priority": 2, "camera.fps": 9})
    expect(page.get_by_label("Priority")).to_have_value("2")
    page.get_by_label("What the camera sends").select_option("stills")
    expect(page.get_by_label("Priority")).to_be_hidden()
    expect(page.get_by_label("Seconds between stills")).to_have_value("60")
    save(page)
    assert until(page, lambda: sent) == [{"settings": {"mode": "stills", "camera.fps": "5"}}]


def test_a_rollback_is_explained_and_a_choice_draws_no_warning(page, base, sent):
    expect(page.locator(".heading .pill")).to_have_text(["Online"])
    expect(page.get_by_label("Mounted upside down")).to_have_count(0)
    rollback = Rollback(TrialOutcome.NO_VIDEO, "no steady video reached the base for 60 s", {"radio.port": 9})
    base.change(2, own_settings=SettingsStatus(CURRENT, OWN, ChangeState.ROLLED_BACK, rollback))
    expect(page.locator(".outcome")).to_contain_text("undid the change to Base port (9). No steady video")
    expect(page.locator(".heading .pill")).to_have_text(["Online", "Settings not taken"])
