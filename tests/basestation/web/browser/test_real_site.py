"""The main flows in Chromium, against a real base and real cameras. The tests share one site."""

import io
import os
import re
import signal
import time
from itertools import pairwise

import av
import pytest
from playwright.sync_api import expect

from tests.basestation.web.browser.driving import (
    is_dimmed,
    lose,
    place,
    playhead,
    see_export_end,
    see_views_move,
    shown,
    tile,
    time_of,
    until,
    wait_to_show,
)
from tests.basestation.web.browser.real_site import GATE, RATE, SHED, YARD, RealSite
from tests.basestation.web.conftest import PASSWORD

pytestmark = pytest.mark.slow

NAMES = {GATE: "gate", YARD: "yard"}
HOUR_MS = 3_600_000


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    with RealSite(tmp_path_factory.mktemp("site")) as site:
        site.start()
        yield site


@pytest.fixture
def frames(real):
    return real.frame_times()


def go_to(page, time_ms):
    """Drags to about that time."""
    track = page.get_by_role("slider")
    first, last = (int(track.get_attribute(f"aria-value{end}")) for end in ("min", "max"))
    track.click(position={"x": track.bounding_box()["width"] * (time_ms - first) / (last - first), "y": 30})
    return until(page, lambda: abs((at := playhead(page)) - time_ms) < 500 and at)


def open_playback(page, real, at_ms):
    real.open(page, "playback")
    until(page, lambda: shown(page))
    at_ms = go_to(page, at_ms)
    until(page, lambda: abs(shown(page) - at_ms) <= 500 / RATE + 1)
    return at_ms


def export(page):
    page.get_by_role("button", name="Export", exact=True).click()
    page.get_by_role("checkbox", name="shed").uncheck()
    page.get_by_role("dialog").get_by_role("button", name="Export").click()


def frames_in(page, link):
    with page.expect_download() as download:
        link.click()
    with av.open(io.BytesIO(download.value.path().read_bytes())) as video:
        return sum(1 for _ in video.decode(video=0))


@pytest.fixture
def no_exports(real):
    for job in real.admin.get("/exports").json():
        real.admin.delete(f"/exports/{job['id']}")


def test_playback_keeps_its_place_in_the_address(page, real, frames):
    at_ms = open_playback(page, real, frames[50])
    page.get_by_label("Enlarge yard").click()
    page.get_by_label("Speed").select_option("2")
    until(page, lambda: {"at": str(at_ms), "camera": "2", "speed": "2"}.items() <= place(page).items())

    def is_back():
        expect(page.locator("main.playback .enlarged .name")).to_have_text("yard")
        expect(page.get_by_label("Speed")).to_have_value("2")
        until(page, lambda: shown(page))
        expect(page.get_by_label("Play (Space)")).to_be_visible()
        assert playhead(page) == at_ms

    page.reload()
    is_back()
    page.get_by_role("link", name="Log", exact=True).click()
    page.get_by_label("Show").select_option("Alerts only")
    until(page, lambda: place(page))
    page.reload()
    expect(page.get_by_label("Show")).to_have_value("alert")
    page.go_back()
    is_back()


def test_shortcuts_work_after_a_button_or_a_list(page, real, frames):
    open_playback(page, real, frames[30])
    start = frames.index(shown(page))
    page.get_by_label("Speed").focus()
    page.keyboard.press("ArrowRight")
    wait_to_show(page, frames[start + 1])
    expect(page.get_by_label("Speed")).to_have_value("1")

    page.get_by_label("Next frame").click()
    wait_to_show(page, frames[start + 2])
    page.keyboard.press("Space")
    expect(page.get_by_label("Pause (Space)")).to_be_visible()
    page.get_by_label("Enlarge gate").click()
    page.get_by_label("Go to").focus()
    page.keyboard.press("Escape")
    expect(page.locator(".enlarged")).to_have_count(0)

    # Someone who came with Tab still works the control with Space.
    page.get_by_label("Enlarge gate").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Space")
    expect(page.locator(".enlarged .name")).to_have_text("yard")


@pytest.mark.parametrize(("off_ms", "key", "frame"), [(-30, "ArrowRight", 41), (30, "ArrowLeft", 39)])
def test_a_step_after_a_seek_moves_one_frame(page, real, frames, off_ms, key, frame):
    real.open(page, f"playback?at={frames[40] + off_ms}&paused=1")
    wait_to_show(page, frames[40])
    page.keyboard.press(key)
    wait_to_show(page, frames[frame])


@pytest.mark.usefixtures("no_exports")
def test_an_export_holds_the_marked_frames(page, real, frames):
    open_playback(page, real, frames[23])
    first = shown(page)
    page.keyboard.press("i")
    at_ms = go_to(page, frames[54])
    last = min(frames, key=lambda time_ms: (abs(time_ms - at_ms), time_ms))
    wait_to_show(page, last)
    page.keyboard.press("o")
    until(page, lambda: time_of(page.locator(".marks time").last) == at_ms)
    assert abs(time_of(page.locator(".marks time").first) - first) <= 500 / RATE + 1
    export(page)
    link = see_export_end(page).get_by_role("link", name="gate")
    count = frames.index(last) - frames.index(first) + 1
    assert frames_in(page, link) == count
    expect(link).to_contain_text(f"{count / RATE:g} s")


def test_a_lost_seek_is_dimmed_and_repeated(page, real, frames):
    open_playback(page, real, frames[10])
    page.route("**/playback/*", lambda route: route.abort())
    at_ms = go_to(page, frames[70])
    expect(tile(page, GATE)).to_have_attribute("data-state", "warn")
    page.unroute("**/playback/*")
    until(page, lambda: abs(shown(page) - at_ms) <= 500 / RATE + 1)
    expect(tile(page, GATE)).to_have_attribute("data-state", "fine")

    lost = lose(page, "**/playback/video*", 2)
    page.keyboard.press("Space")
    until(page, lambda: shown(page) > at_ms + 1000)
    assert len(lost) == 2


@pytest.mark.usefixtures("no_exports")
def test_an_export_ends_although_its_progress_was_lost(page, real, frames):
    open_playback(page, real, frames[10])
    lost = []

    def drop_some(route):
        is_dropped = route.request.method == "GET" and real.admin.get("/exports").json() and len(lost) < 2
        lost.append(route.abort()) if is_dropped else route.continue_()

    page.route("**/exports", drop_some)
    export(page)
    see_export_end(page)
    assert len(lost) == 2


@pytest.mark.parametrize(
    ("pattern", "where", "content"),
    [
        ("**/api/v1/session", "cameras", ".camera-row"),
        ("**/static/dom.js", "cameras", ".camera-row"),
        ("**/api/v1/users", "access", ".entries strong"),
        ("**/stills/*/picture.jpg*", "stills", ".still img"),
    ],
)
def test_a_page_fills_although_a_first_request_was_lost(page, real, pattern, where, content):
    lost = lose(page, pattern, 1)
    real.open(page, f"{where}?before{SHED}={real.stills()[0]['time_ms'] + 1}")
    expect(page.locator(content).first).to_be_visible()
    until(page, lambda: page.locator(content).first.evaluate("(shown) => shown.naturalWidth !== 0"))
    assert lost


def test_the_gallery_keeps_its_page(page, real):
    page.set_viewport_size({"width": 360, "height": 740})  # four stills to a page
    until(page, lambda: len(real.stills()) > 4)
    real.open(page, "stills")
    page.get_by_label("Older stills").click()
    before = int(until(page, lambda: place(page).get(f"before{SHED}")))
    newest = real.stills(to_ms=before)[0]["time_ms"]
    for leave in (page.reload, page.go_back, page.get_by_label("All stills").click):
        if leave != page.reload:
            page.locator("a.still").first.click()
            expect(page.locator(".viewer img")).to_be_visible()
        leave()
        expect(page.locator("a.still").first).to_have_attribute("href", f"#/stills/{SHED}-{newest}")


def test_a_still_never_passes_for_another_stage(page, real):
    taken = real.stills()[0]["time_ms"]
    lose(page, f"**/stills/{taken}", 1)
    real.open(page, f"stills/{SHED}-{taken}")
    first = page.get_by_role("img", name="stage 1")
    expect(first).to_be_visible()
    page.route("**/picture.jpg*", lambda route: route.abort())
    page.get_by_role("button", name="Refine ·").click()
    expect(page.locator("button.stage")).to_have_count(2)
    until(page, lambda: is_dimmed(first))
    page.unroute("**/picture.jpg*")
    until(page, lambda: not is_dimmed(page.get_by_role("img", name="stage 2")))

    page.locator("button.stage").first.click()
    until(page, lambda: place(page))
    page.reload()
    expect(first).to_be_visible()


@pytest.mark.parametrize("where", ["live", "playback"])
def test_an_enlarged_view_fills_a_phone_held_sideways(page, real, where):
    page.set_viewport_size({"width": 844, "height": 390})
    real.open(page, where)
    page.get_by_label("Enlarge gate").click()
    screen = page.locator(".enlarged .screen")
    assert screen.bounding_box() == {"x": 0, "y": 0, "width": 844, "height": 390}
    page.get_by_label("Next viewpoint" if where == "live" else "Next frame").click()
    screen.click()
    expect(screen).to_have_count(0)


def test_pages_work_without_the_socket(page, real):
    page.add_init_script("""window.WebSocket = class extends WebSocket {
      constructor(url) { super(`${url}-refused`); }
    }""")
    real.open(page, "live")
    see_views_move(page)
    expect(page.locator(".polling")).to_be_visible()
    expect(page.locator(".alert[data-kind='disconnected']")).to_have_count(0)
    page.get_by_role("link", name="Network").click()
    air = page.locator(".figure strong").first
    expect(air).not_to_have_text(air.inner_text())


def test_a_budget_is_read_as_typed_and_is_a_ceiling(page, real):
    real.open(page, "network")
    dialog = page.get_by_role("dialog")

    def save(text, fill=False):
        if not dialog.count():
            page.get_by_role("button", name="Set budget").click()
        dialog.locator("input").first.clear()
        dialog.locator("input").first.press_sequentially(text)
        if fill:
            dialog.get_by_role("checkbox").check()
        dialog.get_by_role("button", name="Save").click()

    def saved():
        expect(dialog).to_have_count(0)
        return real.model()["budget"], real.model()["budget_fill"]

    save("500k")
    assert saved() == (500_000, False)
    for text in ("0,5", "abc"):
        save(text)
        expect(dialog.get_by_role("alert")).not_to_be_empty()
        assert real.model()["budget"] == 500_000
    save("0.2M", fill=True)
    assert saved() == (200_000, True)
    save("")
    assert saved()[0] is None


def test_a_budget_that_cannot_be_met_raises_a_banner(page, real):
    real.open(page, "cameras")
    real.admin.put("/site/budget", json={"bits_per_second": 10_000}).raise_for_status()
    banner = page.locator("#alerts [data-kind='budget']")
    try:
        expect(banner).to_be_visible(timeout=120_000)
    finally:
        real.admin.put("/site/budget", json={"bits_per_second": None})
    expect(banner).to_have_count(0)


def test_events_say_who_changed_what(page, real):
    real.open(page, f"cameras/{SHED}")
    page.get_by_label("Name").fill("barn")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("barn")
    real.admin.patch(f"/cameras/{SHED}", json={"name": ""})
    page.get_by_role("link", name="Log", exact=True).click()
    expect(page.locator(".event[data-kind='renamed']").last).to_contain_text("admin")


def test_a_limited_viewer_is_shown_no_figure_of_the_whole_site(page, real):
    helped, helper = real.wait_for_prediction()
    user = {"name": "vic", "password": PASSWORD, "role": "viewer", "cameras": [helped]}
    real.admin.post("/users", json=user).raise_for_status()
    real.open(page, "live", real.client("vic", PASSWORD))
    see_views_move(page, 1)
    expect(tile(page, helped).locator(".role")).to_be_empty()
    page.get_by_role("link", name="Network").click()
    expect(page.locator(".figure")).to_have_count(3)
    for untrue in (NAMES[helper], "No budget", "codes alone", "refused", "On its own"):
        assert untrue not in page.locator("main").inner_text()


def test_an_arrow_goes_when_its_camera_codes_alone(page, real):
    helped, _ = real.wait_for_prediction()
    real.open(page, "network")
    expect(page.locator(".graph path")).to_have_count(1)
    real.admin.patch(f"/cameras/{helped}", json={"settings": {"inter_view": False}})
    try:
        expect(page.locator(".graph :is(path, .saving)")).to_have_count(0)
    finally:
        real.admin.patch(f"/cameras/{helped}", json={"settings": {"inter_view": True}})


@pytest.mark.usefixtures("no_exports")
def test_pages_outlive_a_restart_while_cameras_predict_from_each_other(page, real, frames):
    real.wait_for_prediction()
    open_playback(page, real, frames[10])
    export(page)
    link = see_export_end(page).get_by_role("link", name="gate")
    live = page.context.new_page()
    real.open(live, "live")
    see_views_move(live)

    real.base.kill()
    real.base.wait()
    killed_ms = real.frame_times()[-1]
    try:
        expect(live.locator(".alert[data-kind='disconnected']")).to_be_visible()
        until(live, lambda: is_dimmed(live.locator(".stats")) and is_dimmed(link))
        expect(tile(live, GATE)).not_to_have_attribute("data-state", "fine")
        at_ms = go_to(page, frames[60])
    finally:
        real.start_base()

    helped, helper = real.wait_for_prediction()
    expect(tile(live, helped).locator(".role")).to_contain_text(NAMES[helper])
    for camera in NAMES:
        expect(tile(live, camera)).to_have_attribute("data-state", "fine")
    see_views_move(live)
    assert not is_dimmed(live.locator(".stats"))
    live.close()
    until(page, lambda: abs(shown(page) - at_ms) <= 500 / RATE + 1)
    assert frames_in(page, link) > 0

    # The cameras hand in what they filmed meanwhile, and it plays.
    def is_whole():
        times = [sorted(t for t in real.frame_times(camera) if t > killed_ms - 1000) for camera in NAMES]
        return all(own[-1] > killed_ms + 3000 and max(b - a for a, b in pairwise(own)) < 500 for own in times)

    until(page, is_whole)
    real.open(page, f"playback?at={killed_ms - 1000}")
    see_views_move(page)
    until(page, lambda: all((shown(page, camera) or 0) > killed_ms + 2000 for camera in NAMES))


def test_a_silent_camera_is_marked_and_can_be_replayed_after_a_restart(page, real):
    real.open(page, "live")
    see_views_move(page)
    pid = real.cameras.pids[YARD - 1]
    os.kill(pid, signal.SIGSTOP)
    try:
        expect(tile(page, YARD)).to_have_attribute("data-state", "bad")
        assert page.locator("#alerts [data-kind='offline']").count() == 0  # the alert is held off
        expect(page.locator("#alerts [data-kind='offline']")).to_contain_text("yard")
        real.stop_base()
        real.start_base()
        real.open(page, f"cameras/{YARD}")
        page.reload()
        expect(page.locator(".preview img")).to_be_visible()
        expect(page.locator(".facts")).not_to_contain_text("None yet")
        page.get_by_role("link", name="Replay").click()
        until(page, lambda: shown(page, YARD))
    finally:
        os.kill(pid, signal.SIGCONT)
    expect(page.locator("#alerts [data-kind='offline']")).to_have_count(0)


def test_a_recording_opens_read_only(page, real, frames):
    viewing = real.run("view", real.recording, "--port", 0)
    page.goto(real.wait_for_line("view", r"(http://\S+)\n").replace("127.0.0.1", "base.test"))
    expect(page.locator("#pages a")).to_have_text(["Stills", "Playback", "Review", "Log"])
    until(page, lambda: shown(page))
    assert abs(playhead(page) - frames[0]) < 2000
    page.keyboard.press("Space")
    see_views_move(page)
    expect(page.locator("#alerts")).to_be_empty()
    page.get_by_role("link", name="Stills").click()
    page.locator("a.still").first.click()
    expect(page.locator(".viewer img")).to_be_visible()
    expect(page.get_by_role("button", name="Refine")).to_have_count(0)
    viewing.terminate()


def test_the_clock_is_set_from_the_browser_and_back(page, real):
    """Last, because it leaves video in the future."""

    def ahead_ms():
        return real.model()["now_ms"] - 1000 * time.time()

    def see_live_video():
        for camera in NAMES:
            expect(tile(page, camera)).to_have_attribute("data-state", "fine")
        see_views_move(page)

    page.add_init_script(f"{{ const now = Date.now; Date.now = () => now() + {2 * HOUR_MS}; }}")
    real.open(page, "live")
    see_live_video()
    button = page.locator(".site-clock")
    expect(button).to_have_class(re.compile("doubtful"))
    button.click()
    page.get_by_role("button", name="Set from this browser").click()
    expect(button).to_have_attribute("data-source", "operator")
    assert abs(ahead_ms() - 2 * HOUR_MS) < 30_000
    until(page, lambda: real.camera(GATE)["last_frame_ms"] > 1000 * time.time() + HOUR_MS)
    see_live_video()

    page.get_by_role("button", name="Use the base's system clock").click()
    expect(button).not_to_have_attribute("data-source", "operator")
    assert abs(ahead_ms()) < 30_000
    page.get_by_role("button", name="Done").click()
    see_live_video()

    future_ms = min(time_ms for time_ms in real.frame_times() if time_ms > 1000 * time.time() + HOUR_MS)
    real.open(page, f"playback?at={future_ms}")
    until(page, lambda: (shown(page) or 0) > future_ms + 200)
