"""The pages in Chromium, against a stand-in base whose pictures tell their time."""

import io
import re

import av
import pytest
from playwright.sync_api import expect

from overhear.bench.dashboard.demo import running_demo
from tests.basestation.web.browser.conftest import LAPTOP, PHONE
from tests.basestation.web.browser.driving import enter
from tests.basestation.web.conftest import PASSWORD, eventually
from tests.basestation.web.site import FRAME_MS, SIZE

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)> & a name that is very long indeed"
# Where the bar stands in the pixels that each tile shows, or -1.
BARS = f"""() => [...document.querySelectorAll(".screen")].map((screen) => {{
  const shown = screen.querySelector("canvas:not([hidden])") ?? screen.querySelector("video");
  if (shown.width === 0 && !shown.videoWidth) return -1;
  const pen = new OffscreenCanvas({SIZE[0]}, 1).getContext("2d");
  pen.drawImage(shown, 0, 0, {SIZE[0]}, 1);
  return pen.getImageData(0, 0, {SIZE[0]}, 1).data.filter((_, at) => at % 4 === 1).findIndex((v) => v > 180);
}})"""


def sign_in(page, name, password):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def see_motion(page, tiles=2):
    seen = [set() for _ in range(tiles)]

    def moved():
        for places, place in zip(seen, page.evaluate(BARS), strict=False):
            places |= {place} - {-1}
        return all(len(places) >= 5 for places in seen)

    eventually(moved)


def test_sign_in_and_see_moving_video(page, dashboard):
    page.goto(f"http://base.test:{dashboard.port}/")
    assert not page.evaluate("isSecureContext")
    sign_in(page, "vic", "not the password")
    expect(page.get_by_role("alert")).to_have_text("Wrong name or password.")
    sign_in(page, "vic", PASSWORD)
    expect(page.locator(".order")).to_contain_text("gateyard")
    expect(page.locator(".tile canvas[hidden]")).to_have_count(2)  # so the videos are what is shown
    see_motion(page)
    expect(page.locator(".tile").last).to_contain_text("predicts from gate200 kbit/s")

    page.get_by_label("Enlarge gate").click()
    expect(page.locator(".enlarged")).to_contain_text("gate")
    page.keyboard.press("ArrowRight")
    expect(page.locator(".enlarged .name")).to_have_text("yard")
    page.keyboard.press("Escape")
    expect(page.locator(".enlarged")).to_have_count(0)
    page.get_by_label("Sign out").click()
    expect(page).to_have_url(re.compile("/sign-in"))


def test_a_browser_without_mse_gets_pictures(page, dashboard):
    page.add_init_script("delete window.MediaSource; delete window.ManagedMediaSource")
    enter(page, dashboard)
    see_motion(page)
    expect(page.locator(".tile canvas[hidden]")).to_have_count(0)
    page.get_by_role("link", name="Playback").click()
    page.get_by_label("Play (Space)").click()
    see_motion(page)


def test_losing_a_camera(page, base, dashboard):
    enter(page, dashboard)
    see_motion(page)
    yard = page.locator(".tile[data-camera='2'] .notice")
    base.freeze(2)
    expect(yard).to_contain_text("Stale")
    base.set_online(2, False)
    expect(yard).to_contain_text("Offline")
    expect(page.locator("#alerts")).to_contain_text("yard is offline")
    see_motion(page, tiles=1)
    base.change(2, health={})
    base.set_online(2, True)
    expect(yard).to_be_empty()
    expect(page.locator("#alerts")).to_be_empty()
    see_motion(page)
    page.get_by_role("link", name="Log", exact=True).click()
    expect(page.locator(".event .text")).to_have_text(["yard is online", "yard is offline"])


def test_one_stall_does_not_keep_the_wall_behind(page, dashboard):
    enter(page, dashboard, "events")
    delays = page.evaluate("""async () => {
      const delay = new (await import("/static/video/delay.js")).Delay();
      const after = (time, now) => (delay.arrived(1, time, now, 66), delay.all(now).get(1));
      const arrivals = [[0, 100], [200, 500], [400, 500], [600, 2500], [2400, 2500], [2600, 2700]];
      return arrivals.map(([time, now]) => after(time, now));
    }""")
    steady, jittery, remembered, stalled, _, recovered = delays
    assert steady < jittery == remembered == recovered < 2000 < stalled


def test_losing_the_base(page, dashboard):
    enter(page, dashboard)
    see_motion(page)
    dashboard.stop()
    expect(page.locator("#alerts")).to_contain_text("No connection to the base station")
    expect(page.locator(".notice")).to_contain_text(["Stale", "Stale"])


def test_scrub_step_play_and_export(page, serve):
    base, dashboard = serve(history_ms=30_000)
    enter(page, dashboard, "playback")
    track = page.get_by_role("slider")
    expect(page.locator(".tile time").first).not_to_be_empty()

    def shows_the_playhead():
        at_ms = int(track.get_attribute("aria-valuenow"))
        bar = (at_ms + FRAME_MS // 2 - 1) // FRAME_MS * 2 % SIZE[0]
        return page.evaluate(BARS) == [bar, bar] and at_ms

    box = track.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.6, box["y"] + 30)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.3, box["y"] + 30, steps=8)
    page.mouse.up()
    page.wait_for_timeout(200)
    scrubbed = eventually(shows_the_playhead)
    assert base.start_ms + 5000 < scrubbed < base.start_ms + 20_000
    page.keyboard.press("ArrowRight")
    stepped = eventually(lambda: (at := shows_the_playhead()) > scrubbed and at)
    page.keyboard.press("ArrowLeft")
    eventually(lambda: shows_the_playhead() == stepped - FRAME_MS)

    page.keyboard.press("i")
    page.get_by_label("Speed").select_option("2")
    page.get_by_label("Play (Space)").click()
    expect(page.locator(".tile canvas[hidden]")).to_have_count(2)
    see_motion(page)
    page.get_by_label("Pause (Space)").click()

    page.get_by_role("button", name="Export", exact=True).click()
    page.get_by_role("checkbox", name="gate").uncheck()
    page.get_by_role("dialog").get_by_role("button", name="Export").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="yard.mp4").click()
    assert re.fullmatch(r"yard [\dT-]+Z\.mp4", download.value.suggested_filename)
    with av.open(io.BytesIO(download.value.path().read_bytes())) as video:
        assert 10_000 <= sum(FRAME_MS for _ in video.decode(video=0)) <= 11_000


def test_manage_cameras_and_people(page, base, dashboard):
    enter(page, dashboard, "cameras/2")
    page.get_by_label("Name").fill("Back yard")
    page.get_by_label("Priority").select_option("Higher")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Back yard")
    assert base.settings[2].priority == 2
    page.get_by_role("link", name="Network").click()
    page.get_by_role("button", name="Set budget").click()
    page.get_by_label("Bits per second").fill("1.2M")
    page.keyboard.press("Enter")
    expect(page.locator(".figures")).to_contain_text("50% of the budget")

    page.get_by_role("link", name="Access").click()
    page.get_by_label("Edit vic").click()
    page.get_by_label("All cameras").uncheck()
    page.get_by_role("checkbox", name="Back yard").check()
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".entries").first).to_contain_text("Viewer · 1 camera")

    enter(page, dashboard, "cameras/1")
    page.get_by_role("button", name="Revoke…").click()
    page.get_by_role("dialog").get_by_role("button", name="Revoke").click()
    expect(page.locator(".camera-row").last).to_contain_text("Revoked")

    page.get_by_label("Sign out").click()
    sign_in(page, "vic", PASSWORD)
    expect(page.locator(".camera-row strong")).to_have_text(["Back yard"])
    page.locator(".camera-row").click()
    expect(page.get_by_label("Name")).to_be_disabled()


def test_an_empty_site_says_what_to_do(page, serve):
    enter(page, serve(names=())[1])
    for link, advice in (
        ("Live", "add a camera"),
        ("Playback", "Nothing is recorded"),
        ("Network", "add a camera"),
    ):
        page.get_by_role("link", name=link).click()
        expect(page.locator(".empty")).to_contain_text(advice)


@pytest.mark.parametrize("viewport", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_every_page_fits_and_keeps_names_as_text(page, serve, viewport):
    base, dashboard = serve(names=(MARKUP, "yard", "W" * 64))
    base.notify(base.notice(1, f"{MARKUP} lost a frame"))
    page.set_viewport_size(viewport)
    enter(page, dashboard)
    for where in ("live", "live/1", "playback", "network", "cameras", "cameras/1", "events"):
        page.evaluate("(hash) => (location.hash = hash)", f"#/{where}")
        expect(page.locator(f"main.{where.split('/')[0]}")).to_contain_text(MARKUP)
        page.wait_for_timeout(300)
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"], where


def test_a_camera_says_what_holds_it_back(page, base, dashboard):
    base.change(2, health={"encoder": "hardware", "governor": "Short of CPU: coding alone."})
    enter(page, dashboard, "cameras")
    expect(page.locator(".camera-row").last).to_contain_text(re.compile("Short of CPU.*Encoderhardware"))
    page.get_by_role("link", name="Network").click()
    expect(page.locator(".note")).to_have_text("yard: Short of CPU: coding alone.")
    expect(page.locator(".figures")).to_contain_text("Saved by overhearing10%Measured")


def test_a_distributed_mode_shows_its_quality_and_claims_no_overhearing(page, base, dashboard):
    health = {"estimated_psnr_db": 31.5, "live_view": "Fully decoded"}
    base.change(2, mode="cs", references=(), health=health)
    enter(page, dashboard)
    yard = page.locator(".tile[data-camera='2']")
    expect(yard).to_contain_text("compressed sensing · ≈31.5 dB")
    base.change(2, health=health | {"live_preview": True, "live_view": "Preview: the base is behind"})
    expect(yard.locator(".notice")).to_have_text("Preview: the base is behind")
    page.get_by_role("link", name="Cameras").click()
    expect(page.locator(".camera-row").last).to_contain_text("Quality≈31.5 dB")
    page.locator(".camera-row").last.click()
    expect(page.locator(".facts")).to_contain_text("OverhearingNot used in this mode")
    expect(page.locator(".facts")).not_to_contain_text("Quantiser")


def test_routes_fit_a_phone(page, serve):
    base, dashboard = serve(names=("gate", "yard", "shed"))
    for camera in (1, 2, 3):
        base.change(camera, route=tuple(range(camera - 1, 0, -1)), links={camera - 1: 0.9})
    page.set_viewport_size(PHONE)
    enter(page, dashboard, "network")
    expect(page.locator(".routes .node")).to_have_count(4)
    assert page.locator(".routes").evaluate("(tree) => tree.scrollWidth <= tree.clientWidth")
    page.locator(".routes").get_by_role("link", name="shed").click()
    expect(page.locator(".facts")).to_contain_text("Relayed byyard, then gate")
    page.get_by_role("link", name="Replay").click()
    expect(page.locator("main.playback .enlarged")).to_contain_text("shed")


def test_replay_of_a_lost_camera_opens_on_its_last_video(page, base, dashboard, monkeypatch):
    base.set_online(2, False)
    lost_ms = base.now_ms()
    monkeypatch.setattr(base, "now_ms", lambda clock=base.now_ms: clock() + 40_000)
    eventually(lambda: base.cameras[1].last_frame_ms > lost_ms + 39_000)
    enter(page, dashboard, "cameras/2")
    page.get_by_role("link", name="Replay").click()
    expect(page.locator(".enlarged time[datetime]")).to_be_visible()
    assert int(page.get_by_role("slider").get_attribute("aria-valuenow")) < lost_ms


def test_the_timeline_follows_the_system_theme(page, dashboard):
    enter(page, dashboard, "playback")
    expect(page.locator(".tile time[datetime]")).to_have_count(2)
    # In the same task as the change, so that no periodic redraw can stand in for it.
    page.evaluate("""() => {
      const canvas = document.querySelector(".track canvas");
      const shade = () => canvas.getContext("2d").getImageData(1, 30, 1, 1).data[0];
      addEventListener("themechange", () => (window.shade = shade()));
    }""")
    page.emulate_media(color_scheme="dark")
    assert eventually(lambda: page.evaluate("window.shade")) < 100


def test_alerts_are_found_behind_many_other_events(page, base, dashboard):
    base.set_online(2, False)
    for _ in range(110):
        base.set_online(1, True)
    enter(page, dashboard, "events")
    expect(page.locator(".event")).to_have_count(100)
    page.get_by_role("button", name="Show older events").click()
    expect(page.locator(".event")).to_have_count(111)
    page.get_by_label("Show").select_option("Alerts only")
    expect(page.locator(".event .text")).to_have_text(["yard is offline"])


def test_the_real_demo_plays_live_and_recorded(page):
    with running_demo([]) as demo:
        page.goto(demo.link.replace("127.0.0.1", "base.test"))
        expect(page.locator(".tile canvas[hidden]")).to_have_count(4, timeout=60_000)
        playing = "[...document.querySelectorAll('video')].map((video) => video.getVideoPlaybackQuality())"
        eventually(lambda: min(page.evaluate(f"{playing}.map((q) => q.totalVideoFrames)")) > 30, 60)
        page.get_by_role("link", name="Playback").click()
        expect(page.locator(".tile time[datetime]")).to_have_count(4, timeout=60_000)
        expect(page.locator(".tile[data-state='fine']")).to_have_count(4, timeout=60_000)
        page.get_by_label("Play (Space)").click()
        expect(page.locator(".tile canvas[hidden]")).to_have_count(4, timeout=60_000)
