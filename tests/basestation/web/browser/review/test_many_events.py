"""Review on more events than a page holds, in a recording that is opened read-only."""

from contextlib import closing

import pytest
from playwright.sync_api import expect

from basestation.activity.detection.sightings import Sighting
from basestation.activity.events import Glimpse
from node_agent.capture import open_source
from overhear.bench.activity.many import SPACING_MS
from overhear.bench.dashboard.recorded.long_recording import record_hours
from overhear.bench.dashboard.recorded.review import measure_review, store_events, viewing
from tests.basestation.web.browser.driving import enter, place, until
from tests.media import moving_pictures, write_video

pytestmark = pytest.mark.slow

EVENTS = 600


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("many")
    clip = write_video(scratch / "gate.mkv", moving_pictures(20), 2)
    with closing(open_source(str(clip))) as source:
        record_hours({"gate": source}, scratch / "recording", 0.001, 10_000)
    store_events(scratch / "recording", EVENTS)
    return scratch / "recording"


@pytest.fixture
def dashboard(folder, page):
    with viewing(folder) as dashboard:
        enter(page, dashboard, "review")
        expect(page.locator(".event-card")).to_have_count(48)
        yield dashboard


def listed(page):
    return page.locator(".event-card").evaluate_all("(cards) => cards.map((card) => card.dataset.event)")


def scroll_until(page, count):
    until(page, lambda: page.evaluate("void scrollTo(0, 1e6)") or len(listed(page)) >= count)


def test_every_event_can_be_reached(page, dashboard):
    expect(page.locator(".stats")).to_contain_text(f"{EVENTS} events")
    scroll_until(page, 480)
    newer = listed(page)
    page.get_by_role("button", name="Show older events").click()
    until(page, lambda: len(listed(page)) < 480)
    scroll_until(page, EVENTS - 479)
    assert len({*newer, *listed(page)}) == EVENTS


def test_the_list_keeps_its_place_through_an_event_a_reload_and_an_arrival(page, dashboard):
    scroll_until(page, 96)
    card = page.locator(f".event-card[data-event='{listed(page)[70]}']")
    card.get_by_role("link").click()
    expect(page.get_by_label("Later event")).to_be_visible()
    page.go_back()
    expect(card).to_be_in_viewport()
    until(page, lambda: place(page).get("top") in listed(page)[58:71])
    page.reload()
    expect(card).to_be_in_viewport()

    context, top = dashboard.app.state.context, card.bounding_box()["y"]
    store, time_ms = context.service.activity.store, context.service.now_ms() - 1000
    sighting = Sighting(7, 1, time_ms, time_ms + 500, Glimpse(time_ms, (0, 0, 1, 1)), ongoing=False)
    sighting.previews.append((sighting.best, b""))
    store.journal.save(sighting, store.preferences.get())
    expect(page.get_by_role("button", name="1 new event")).to_be_visible()
    assert card.bounding_box()["y"] == top
    page.get_by_role("button", name="1 new event").click()
    until(page, lambda: listed(page)[0] == "7")


def test_a_click_on_the_overview_narrows_the_time(page, dashboard):
    page.locator(".overview .track").click()
    chosen = until(page, lambda: "from" in place(page) and place(page))
    length_ms = int(chosen["to"]) - int(chosen["from"])
    assert length_ms == pytest.approx(EVENTS * SPACING_MS / 8, abs=120_000)
    count = page.locator(".stats strong").first
    until(page, lambda: abs(int(count.inner_text()) - length_ms / SPACING_MS) <= 1)
    expect(page.get_by_label("Time")).to_have_value("between")
    page.get_by_label("To", exact=True).fill("2001-01-01T00:00")
    assert page.get_by_label("To", exact=True).evaluate("(field) => field.validationMessage")
    assert place(page) == chosen


def test_the_benchmark_times_each_way_of_opening(folder, browser):
    figures = measure_review(folder, browser, openings=1)
    for case in "day", "all", "cold":
        assert 0 < figures[f"{case}_thumbnails_ms"] <= figures[f"{case}_whole_ms"]
