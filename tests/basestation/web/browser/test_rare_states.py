"""States that a real site takes long to reach, against the stand-in base."""

import json

import pytest
from playwright.sync_api import expect

from tests.basestation.web.browser.driving import enter, playhead, see_export_end, shown, until, wait_to_show
from tests.basestation.web.conftest import eventually
from tests.basestation.web.site import FRAME_MS

pytestmark = pytest.mark.slow


def leave_a_gap(base, monkeypatch, cameras, gap_ms):
    """Returns the times of the frames at both ends of the gap."""
    for camera in cameras:
        base.freeze(camera)
    paused_ms = base.now_ms()
    eventually(lambda: base._next_ms > paused_ms + 500)
    before = base.cameras[cameras[0]].last_frame_ms
    monkeypatch.setattr(base, "now_ms", lambda clock=base.now_ms: clock() + gap_ms)
    eventually(lambda: base._next_ms > paused_ms + gap_ms)
    frames = base.cameras[cameras[0]].frames
    for camera in cameras:
        base.change(camera, health={})
    resumed = eventually(lambda: (now := base.cameras[cameras[0]]).frames > frames + 60 and now)
    return before, resumed.last_frame_ms - (resumed.frames - frames - 1) * FRAME_MS


def test_steps_and_playing_cross_a_long_gap(page, base, dashboard, monkeypatch):
    before, after = leave_a_gap(base, monkeypatch, (1, 2), 2 * 3_600_000)
    enter(page, dashboard, f"playback?at={before}&paused=1&from={before - 5000}&span=10000")
    wait_to_show(page, before)
    page.keyboard.press("ArrowRight")
    wait_to_show(page, after)
    page.keyboard.press("ArrowLeft")
    wait_to_show(page, before)
    for _ in range(3):
        page.get_by_label("Earlier").click()  # so that the timeline knows nothing of the gap
    page.keyboard.press("Space")
    until(page, lambda: playhead(page) >= after and shown(page) >= after)


def test_an_export_across_a_gap_gives_true_lengths_and_notes(page, base, dashboard, monkeypatch):
    _, after = leave_a_gap(base, monkeypatch, (2,), 6000)
    enter(page, dashboard, f"playback?at={after}&paused=1&in={after - 4000}&out={after + 1950}")
    page.get_by_role("button", name="Export", exact=True).click()
    page.get_by_role("dialog").get_by_role("button", name="Export").click()
    row = see_export_end(page)
    expect(row.get_by_role("link", name="gate").locator(".muted")).to_contain_text("6 s ·")
    expect(row.get_by_role("link", name="yard").locator(".muted")).to_contain_text("2 s ·")
    expect(row.locator(".notes [data-kind='gap']")).to_contain_text("yard")


def with_site(page, **changes):
    """Polled, so that the model can be changed on its way."""
    page.add_init_script(f"""{{
      window.WebSocket = class {{ constructor() {{ throw new Error("refused"); }} static OPEN = 1; }};
      const json = Response.prototype.json;
      Response.prototype.json = async function () {{
        const body = await json.call(this);
        return body.now_ms ? {{ ...body, ...{json.dumps(changes)} }} : body;
      }};
    }}""")


def test_every_standing_alert_can_be_read_with_its_cause(page, dashboard):
    texts = [f"cam{number} is cut off: its relay gate is offline" for number in range(4)]
    alerts = [{"kind": "offline", "text": text, "camera": 2, "since_ms": 1000} for text in texts]
    with_site(page, alerts=[*alerts, {"kind": "disk_full", "text": "The disk is full", "camera": None}])
    enter(page, dashboard)
    expect(page.locator("#alerts .text")).to_have_text(["The disk is full", texts[0]])
    page.get_by_role("link", name="See all").click()
    expect(page.locator(".standing .text")).to_have_text(["The disk is full", *texts])


def test_a_saving_that_was_not_measured_is_not_shown(page, base, dashboard):
    base.change(2, saving_measured=False)
    enter(page, dashboard)
    expect(page.locator(".order li")).to_have_count(2)
    expect(page.locator(".order .stat")).to_have_count(0)
    page.get_by_role("link", name="Network").click()
    expect(page.locator(".figure strong")).to_have_text(["600 kbit/s", "–", "–", "1 of 2"])
    expect(page.locator(".saving")).to_have_count(0)


def test_an_address_that_makes_no_sense_opens_the_page(page, dashboard):
    enter(page, dashboard, "playback?at=1e99&from=-4&span=x&in=5&out=2&speed=999&camera=77")
    until(page, lambda: shown(page))
    expect(page.get_by_label("Speed")).to_have_value("1")
    enter(page, dashboard, "stills/what")
    expect(page.locator(".empty")).to_be_visible()
