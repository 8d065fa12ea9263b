"""From a crossing in front of real cameras to its card, its playback and its export."""

import io
import re

import av
import pytest
from playwright.sync_api import expect

from tests.basestation.web.browser.conftest import PHONE
from tests.basestation.web.browser.driving import lose, place, playhead, see_export_end, shown, until
from tests.basestation.web.browser.real_site import GATE, RATE, SHED, YARD
from tests.basestation.web.conftest import PASSWORD

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)> & a very long name"
ZONE = {"name": MARKUP, "points": [[0, 0.5], [0.5, 0.5], [0.5, 1], [0, 1]]}


def card(page, event):
    return page.locator(f".event-card[data-event='{event['id']}']")


def loaded(page, image):
    return until(page, lambda: image.evaluate("(image) => image.naturalWidth"))


def stored(real, event):
    return real.admin.get(f"/activity/events/{event['id']}").json()


def drag(page, element, start, end):
    """Between two points, given as shares of the element."""
    box = element.bounding_box()
    page.mouse.move(box["x"] + start[0] * box["width"], box["y"] + start[1] * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + end[0] * box["width"], box["y"] + end[1] * box["height"], steps=3)
    page.mouse.up()


def see_a_new_event(page, real):
    now_ms = real.model()["now_ms"]
    event, *_ = until(page, lambda: [each for each in real.events() if each["start_ms"] > now_ms])
    until(page, lambda: card(page, stored(real, event)).count(), 10)  # sooner than the page's own check
    return event


def test_a_crossing_arrives_plays_in_step_and_is_kept_and_exported(page, real):
    real.open(page, "review")
    see_a_new_event(page, real)
    (event,) = real.ended()
    assert loaded(page, card(page, event).locator("img").first) == 192
    card(page, event).hover()
    loaded(page, card(page, event).locator("img.moving"))
    expect(card(page, event)).to_have_attribute("data-unseen", "")

    card(page, event).get_by_role("link").click()
    until(page, lambda: stored(real, event)["seen"])
    best_ms = event["views"][0]["picture_ms"]
    until(page, lambda: place(page).get("at") == str(best_ms))  # where it rests once it has played
    until(page, lambda: shown(page, GATE) == shown(page, YARD) == best_ms)
    page.keyboard.press("k")
    until(page, lambda: stored(real, event)["kept"])
    page.keyboard.press("Escape")
    expect(card(page, event)).not_to_have_attribute("data-unseen", "")
    expect(card(page, event).get_by_label("Keep for good")).to_have_attribute("aria-pressed", "true")

    card(page, event).get_by_label("Export").click()
    with page.expect_download() as download:
        see_export_end(page).locator("a[download]").first.click()
    with av.open(io.BytesIO(download.value.path().read_bytes())) as video:
        seconds = sum(1 for _ in video.decode(video=0)) / RATE
    assert seconds == pytest.approx((event["end_ms"] - event["start_ms"]) / 1000 + 4, abs=0.25)


def test_filters_and_the_open_event_are_held_in_the_address(page, real):
    first, second = real.ended(2)
    real.admin.patch(f"/activity/events/{second['id']}", json={"labels": ["animal"]}).raise_for_status()
    real.open(page, "review")
    page.get_by_label("Label").select_option("animal")
    page.get_by_label("Camera", exact=True).select_option("yard")
    page.get_by_role("button", name="Unseen", exact=True).click()
    until(page, lambda: place(page) == {"camera": str(YARD), "label": "animal", "show": "unseen"})
    page.reload()
    expect(page.locator(".event-card")).to_have_count(1)
    page.get_by_role("button", name="Mark all seen").click()
    expect(page.get_by_text("You have seen everything")).to_be_visible()
    assert (stored(real, first)["seen"], stored(real, second)["seen"]) == (False, True)

    page.get_by_role("button", name="Show all events").click()
    card(page, second).get_by_role("link").click()
    page.get_by_label("Earlier event").click()
    expect(page).to_have_url(re.compile(f"review/{first['id']}"))
    page.get_by_label("The best picture from yard").click()
    best_ms = next(view["picture_ms"] for view in first["views"] if view["camera"] == YARD)
    until(page, lambda: place(page).get("at") == str(best_ms))
    page.reload()
    until(page, lambda: shown(page, YARD) == best_ms)
    page.get_by_role("link", name="Open in Playback").click()
    until(page, lambda: place(page).get("in") == str(first["start_ms"] - 2000))

    real.open(page, "review/17?from=9&to=3&camera=99&period=x&show=y&count=-1")
    page.get_by_role("button", name="See all events").click()
    expect(card(page, first)).to_be_visible()


def test_playback_skips_to_activity_and_searches_a_box(page, real):
    first, second = real.ended(2)
    real.open(page, f"playback?at={first['end_ms']}&paused=1")
    until(page, lambda: shown(page))
    for key, event in ("n", second), ("p", first):
        page.keyboard.press(key)
        until(page, lambda: 0 <= event["start_ms"] - playhead(page) <= 1000, 10)  # noqa: B023
    page.keyboard.press(" ")
    page.get_by_label("Search an area (S)").click()
    drag(page, page.locator(".search-area"), (0.6, 0.1), (0.9, 0.4))
    expect(page.locator(".area-search")).to_contain_text("Nothing moved there")
    drag(page, page.locator(".search-area"), (0.2, 0.7), (0.35, 0.9))
    until(page, lambda: place(page).get("box", "").startswith(("0.2", "0.19")))
    page.reload()
    page.locator(".matches button").last.click()
    oldest = real.events(limit=500, camera=GATE)[-1]
    until(page, lambda: oldest["start_ms"] - 1000 <= playhead(page) <= oldest["end_ms"], 10)


def test_a_zone_is_drawn_triggers_and_names_events(page, real):
    real.open(page, f"zones/{GATE}")
    picture = page.locator(".shapes")
    page.get_by_role("button", name="Add zone").click()
    until(page, lambda: page.locator(".scene canvas").first.get_attribute("width") == "192")
    drag(page, picture, (0.02, 0.5), (0.5, 0.98))
    page.get_by_label("Zone's name").fill("Path")
    page.keyboard.press("Enter")
    until(page, lambda: [zone["name"] for zone in real.detection()["zones"]] == ["Path"])
    corners = [share for point in real.detection()["zones"][0]["points"] for share in point]
    assert corners == pytest.approx([0.02, 0.5, 0.5, 0.5, 0.5, 0.98, 0.02, 0.98], abs=0.005)
    expect(page.get_by_text("Activity in Path")).to_be_visible()
    page.get_by_role("link", name="Events").click()
    page.get_by_label("Zone").select_option("Path")
    expect(page.locator(".event-card").last).to_contain_text("Path")


def test_the_keyboard_draws_and_a_lost_save_is_repeated(page, real):
    real.open(page, f"zones/{GATE}")
    expect(page.get_by_role("button", name="Add mask")).to_be_enabled()
    lost = lose(page, f"**/activity/cameras/{GATE}", 2)
    page.get_by_role("button", name="Add mask").press("Enter")
    for key in "Enter", "Shift+ArrowUp", "Tab", "ArrowLeft", "+", "Shift+ArrowUp", "Tab", "Delete":
        page.keyboard.press(key)
    points = [[0.34, 0.3], [0.495, 0.25], [0.65, 0.6], [0.35, 0.6]]
    until(page, lambda: real.detection()["masks"] == [{"points": points}])
    assert len(lost) == 2
    page.get_by_label("Undo").click()
    page.get_by_label("Sensitivity").fill("80")
    page.get_by_role("link", name="Events").click()  # before the change has settled
    until(page, lambda: real.detection()["sensitivity"] == 80)
    assert len(real.detection()["masks"][0]["points"]) == 5


def test_a_finger_draws_and_every_page_fits_a_phone(browser, real):
    (event,) = real.ended()
    real.admin.put(f"/activity/cameras/{GATE}", json={"zones": [ZONE], "same_place": [YARD]})
    real.admin.patch(f"/activity/events/{event['id']}", json={"labels": [MARKUP]}).raise_for_status()
    with browser.new_context(viewport=PHONE, has_touch=True, is_mobile=True) as phone:
        page = phone.new_page()
        for where in "review?period=between", f"review/{event['id']}", "storage", f"zones/{GATE}":
            real.open(page, where)
            expect(page.locator("main")).to_contain_text("Kept for good" if where == "storage" else MARKUP)
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], where
        page.get_by_role("button", name="Add mask").tap()
        box = page.locator(".shapes").bounding_box()

        def at(x, y):
            return {"x": box["x"] + x * box["width"], "y": box["y"] + y * box["height"]}

        for corner in (0.6, 0.2), (0.9, 0.2), (0.9, 0.8), (0.6, 0.2):
            page.touchscreen.tap(**at(*corner))
        touch = phone.new_cdp_session(page)
        for kind, points in ("Start", [at(0.9, 0.8)]), ("Move", [at(0.8, 0.5)]), ("End", []):
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

        def corners():
            return [share for mask in real.detection()["masks"] for xy in mask["points"] for share in xy]

        until(page, lambda: corners() == pytest.approx([0.6, 0.2, 0.9, 0.2, 0.8, 0.5], abs=0.01))


def test_retention_is_forecast_and_asks_before_it_deletes(page, real):
    real.ended()
    real.open(page, "storage")
    page.get_by_label("Days to keep all video").fill("0.125")
    page.get_by_label("Days to keep events").fill("0.25")
    expect(page.locator(".figure strong")).to_have_text(["3 hours", "6 hours"])
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("dialog")).to_contain_text("cannot be brought back")
    assert real.admin.get("/activity/retention").json()["keep_days"] is None
    page.get_by_role("button", name="Delete and save").click()
    until(page, lambda: real.admin.get("/activity/retention").json()["event_days"] == 0.25)
    page.reload()
    expect(page.get_by_label("Days to keep all video")).to_have_value("0.125")


def test_a_limited_viewer_reviews_only_their_cameras(page, real):
    (event,) = real.ended()
    rights = {"name": "lee", "password": PASSWORD, "cameras": [YARD, SHED]}
    real.admin.post("/users", json=rights).raise_for_status()
    real.open(page, "review", real.client("lee", PASSWORD))
    page.locator(".event-card", has_text="yard").last.get_by_label("Mark as seen").click()
    expect(page.get_by_label("Mark as unseen")).to_have_count(1)
    expect(page.locator(".tabs a")).to_have_text(["Events", "Zones"])
    expect(page.locator("main")).not_to_contain_text("gate")
    assert not stored(real, event)["seen"]
    page.get_by_role("link", name="Zones").click()
    expect(page.locator("main")).to_contain_text("The whole picture is watched")
    expect(page.get_by_label("Sensitivity")).to_be_disabled()


def test_review_outlives_lost_requests_and_a_restart(page, real):
    (event,) = real.ended()
    lost = [lose(page, pattern, 2) for pattern in ("**/activity/events?*", f"**/{event['id']}/*/*/picture*")]
    real.open(page, "review")
    card(page, event).scroll_into_view_if_needed()
    loaded(page, card(page, event).locator("img").first)
    assert [len(each) for each in lost] == [2, 2]
    page.evaluate("scrollTo(0, 0)")
    real.stop_base()
    expect(page.locator("#alerts")).to_contain_text("No connection")
    real.start_base()
    see_a_new_event(page, real)
