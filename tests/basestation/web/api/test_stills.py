"""The stills API and pages, on a real base with real camera processes."""

import re

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from basestation.web.dashboard import Dashboard
from overhear.bench.dashboard.browser import signed_in
from overhear.demo.site import running_site
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.basestation.web.conftest import JPEG, client_of, eventually, parts_of
from tests.modes.stills.views import SIZE, image, write_views


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    locations = {path.stem: str(path) for path in write_views(tmp_path / "views")}
    settings = Settings(Mode.STILLS, options=Schedule(bpp=0.5, stages=2, interval=3600).options())
    with running_site(locations, tmp_path / "recording", settings) as running:
        dashboard = Dashboard(running.service, state_folder=tmp_path / "state", port=0)
        try:
            dashboard.start()
            yield running.service, dashboard
        finally:
            dashboard.stop()


def first_still(admin, camera):
    (still,) = eventually(lambda: admin.get(f"/cameras/{camera}/stills").json(), 60)
    return f"/cameras/{camera}/stills/{still['time_ms']}"


def settled(admin, path):
    return eventually(lambda: (still := admin.get(path).json())["state"] != "waiting" and still, 60)


def decoded(response):
    return cv2.imdecode(np.frombuffer(response.content, np.uint8), cv2.IMREAD_COLOR)


def test_a_still_is_listed_refined_downloaded_and_expires(base, dashboard, admin, viewer):
    path, neighbour = first_still(admin, 1), first_still(admin, 2)
    coarse = admin.get(path).json()
    assert (coarse["width"], coarse["height"], coarse["state"]) == (*SIZE, "ready")

    eventually(lambda: len({camera.group for camera in base.status().cameras}) == 1)
    assert admin.post(f"{path}/refine", json={"neighbours": True}).status_code == 202
    assert settled(admin, path)["stages"][1]["bytes"] == pytest.approx(coarse["next_bytes"], rel=0.1)
    assert len(settled(admin, neighbour)["stages"]) == 2
    before, after = (viewer.get(f"{path}/picture.png", params=query) for query in ({"stage": 1}, {}))
    assert cv2.PSNR(decoded(after), image()) > cv2.PSNR(decoded(before), image()) + 3
    assert "cam1" in after.headers["content-disposition"]
    assert decoded(viewer.get(f"{path}/picture.jpg", params={"size": 96})).shape == (64, 96, 3)

    admin.post(f"{path}/refine", json={"region": {"x": 33, "y": 20, "width": 40, "height": 3}, "bytes": 400})
    assert settled(admin, path)["stages"][2]["region"] == {"x": 32, "y": 20, "width": 42, "height": 16}

    outside = admin.post(f"{path}/refine", json={"region": {"x": 190, "y": 0, "width": 9, "height": 9}})
    assert outside.is_client_error and "inside the picture" in outside.text
    assert admin.post(f"{path}/refine", json={"bytes": 1}).status_code == 422
    assert viewer.post(f"{path}/refine").status_code == 403
    assert admin.get(f"{path}/picture.png", params={"stage": 9}).status_code == 404
    assert admin.get("/cameras/1/stills/5").status_code == 404
    with client_of(dashboard) as stranger:
        assert stranger.get(f"{path}/picture.png").status_code == 401

    base.configure(1, {"keep": 1})
    eventually(lambda: admin.get(path).json()["state"] == "expired")
    refusal = admin.post(f"{path}/refine")
    assert refusal.status_code == 410 and "no longer has the original" in refusal.text


def test_a_still_keeps_its_time_in_playback(admin):
    taken = admin.get(first_still(admin, 1)).json()["time_ms"]
    for offset, times in ((-2000, []), (-500, [taken]), (0, [taken]), (1000, [taken]), (60_000, [taken])):
        query = {"camera": 1, "from_ms": taken + offset, "to_ms": taken + offset + 1000}
        parts = parts_of(admin.get("/playback/video", params=query).content)
        assert [(part.kind, part.time_ms) for part in parts] == [(JPEG, time_ms) for time_ms in times]


@pytest.mark.slow
def test_live_and_playback_say_when_a_still_was_taken(dashboard, admin):
    taken = admin.get(first_still(admin, 1)).json()["time_ms"]
    with signed_in(dashboard.sign_in_link(), f"playback?at={taken}") as page:
        expect.set_options(timeout=60_000)
        tile = page.locator(".tile[data-camera='1']")
        expect(tile.locator(".notice")).not_to_have_text(
            re.compile("^$|Seeking|No picture")
        )  # it has played on
        assert page.evaluate("Date.parse", tile.locator("time").get_attribute("datetime")) == taken
        page.get_by_role("link", name="Live").click()
        tile.get_by_role("link", name="Refine the still of").click()
        expect(page).to_have_url(re.compile(f"stills/1-{taken}$"))


@pytest.mark.slow
def test_the_operator_refines_a_still_and_a_region_of_it(base, dashboard):
    with signed_in(dashboard.sign_in_link(), "stills") as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        expect.set_options(timeout=60_000)
        expect(page.locator("a.still")).to_have_count(2)
        page.locator("a.still").first.click()
        page.get_by_role("button", name="Refine ·").click()
        expect(page.locator("button.stage").nth(1)).to_contain_text("kB")
        expect(page.get_by_role("img", name="stage 2")).to_be_visible()

        viewer = page.locator(".viewer")
        for key in ("Enter", "ArrowLeft", "Shift+ArrowRight", "Shift+ArrowUp"):
            viewer.press(key)
        expect(page.get_by_text("60 × 24 pixels")).to_be_visible()
        viewer.press("Escape")
        expect(page.locator(".region")).to_be_hidden()

        box = viewer.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 4, box["y"] + box["height"] / 4)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.mouse.up()
        page.get_by_role("button", name="Refine this region").click()
        expect(page.locator("button.stage").nth(2)).to_contain_text("Region, 48 × 32")

        with page.expect_download() as download:
            page.get_by_role("link", name="Download").click()
        assert cv2.PSNR(cv2.imread(str(download.value.path())), image()) > 30

        base.configure(1, {"keep": 1})
        expect(page.get_by_text("no longer has the original")).to_be_visible()
        expect(page.get_by_role("button", name="Refine", exact=True)).to_be_disabled()
        expect(page.locator(".region")).to_be_hidden()
        assert not faults
