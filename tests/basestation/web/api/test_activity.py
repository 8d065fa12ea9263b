"""The routes under /activity."""

import io
import json
import shutil

import pytest
from PIL import Image

from basestation.activity.events import Glimpse
from tests.basestation.activity.yard import JPEG, sighting
from tests.basestation.web.conftest import client_of, eventually, live_socket, token_of

TRIANGLE = [[0, 0], [1, 0], [0, 1]]


@pytest.fixture
def save(base):
    """Stores a sighting whose times are seconds from the recording's start. The two cameras overlap."""
    store = base.activity.store
    store.journal.note_overlaps([(1, 2)], base.start_ms)

    def save(number, camera, start_s, end_s, **fields):
        times = (base.start_ms + 1000 * seconds for seconds in (start_s, end_s))
        store.journal.save(sighting(number, camera, *times, **fields), store.preferences.get())

    return save


@pytest.fixture
def limited(dashboard):
    with client_of(dashboard) as client:
        token = dashboard.accounts.add_token("gate only", "viewer", (1,))[1]
        client.headers["Authorization"], client.token = f"Bearer {token}", token
        yield client


def listed(client, **filters):
    return [event["id"] for event in client.get("/activity/events", params=filters).json()["events"]]


def test_events_are_filtered_paged_marked_and_found_by_place(base, save, admin, viewer):
    def at(seconds):
        return base.start_ms + 1000 * seconds

    save(11, 1, 0, 2, zones=frozenset({"Gate"}))
    save(12, 2, 1, 3, merit=0.5)
    save(13, 2, 20, 22)
    save(14, 1, 40, 41, box=(0.7, 0.7, 0.9, 0.9), zones=frozenset({"Gate 2"}))
    assert listed(viewer) == [14, 13, 11]
    joint = viewer.get("/activity/events/12").json()
    assert (joint["id"], joint["start_ms"], joint["end_ms"], joint["cameras"]) == (11, at(0), at(3), [1, 2])
    assert [view["camera"] for view in joint["views"]] == [2, 1]
    first = viewer.get("/activity/events", params={"limit": 2}).json()
    assert listed(viewer, cursor=first["cursor"]) == [11]
    assert listed(viewer, from_ms=at(3), to_ms=at(40)) == [13, 11]
    assert (listed(viewer, camera=2), listed(viewer, zone="Gate")) == ([13, 11], [11])

    assert viewer.patch("/activity/events/13", json={"kept": True}).status_code == 403
    assert admin.patch("/activity/events/13", json={"kept": True, "labels": ["fox"]}).json()["kept"]
    assert listed(viewer, kept=True) == listed(viewer, label="fox") == [13]
    viewer.post("/activity/seen", json={"ids": [12, 999]})
    assert (listed(viewer, seen=False), listed(admin, seen=True)) == ([14, 13], [])
    admin.post("/activity/seen", json={"to_ms": at(30), "camera": [2]})
    assert listed(admin, seen=False) == [14]
    assert admin.post("/activity/seen", json={}).status_code == 400
    summary = viewer.get("/activity/summary").json()
    assert (summary["events"], summary["unseen"]) == (3, 2)
    assert (summary["zones"], summary["labels"]) == (["Gate", "Gate 2"], ["fox"])

    def beside(seconds, direction):
        event = viewer.get("/activity/next", params={"at_ms": at(seconds), "direction": direction}).json()
        return event and event["id"]

    assert [beside(0, 1), beside(20, -1), beside(21, -1), beside(40, 1)] == [13, 11, 13, None]
    lanes = viewer.get("/activity/timeline", params={"from_ms": at(0), "to_ms": at(30)}).json()["cameras"]
    assert [[span["to_ms"] for span in lane["spans"]] for lane in lanes] == [[at(2)], [at(3), at(22)]]
    found = viewer.get("/activity/search", params={"camera": 1, "box": "0.5,0.5,0.8,0.8"}).json()
    assert [(match["from_ms"], match["event"]) for match in found["matches"]] == [(at(40), 14)]
    assert "left,top" in viewer.get("/activity/search", params={"camera": 1, "box": "nan,0,1,1"}).text


def test_pictures_come_from_the_store_or_else_from_the_video(base, save, viewer):
    white = io.BytesIO()
    Image.new("RGB", (160, 90), "white").save(white, "JPEG")
    box = 0.1, 0.1, 0.2, 0.2
    save(11, 1, 1, 2, previews=[(Glimpse(1, box), JPEG), (Glimpse(2, box), white.getvalue())])
    (view,) = viewer.get("/activity/events/11").json()["views"]

    def image(url):
        return Image.open(io.BytesIO(viewer.get(url.removeprefix("/api/v1")).content))

    assert image(view["picture_url"] + "&size=80").size == (80, 45)
    assert image(view["preview_url"]).n_frames == 2
    shutil.rmtree(base.folder / "activity" / "pictures")
    assert image(view["picture_url"]).convert("L").getextrema()[1] > 200  # the recording's bar


def test_a_viewer_learns_nothing_of_other_cameras(base, dashboard, save, admin, limited):
    path = "/api/v1/activity/live"
    with (
        live_socket(dashboard, limited.token, path) as own,
        live_socket(dashboard, token_of(dashboard), path) as every,
    ):

        def heard(socket):
            news = json.loads(socket.recv(10))
            return news["change"], news["event"]["cameras"]

        save(11, 2, 0, 5, zones=frozenset({"Safe"}), ongoing=True)
        assert heard(every) == ("started", [2])
        save(12, 1, 2, 3, ongoing=True)
        assert (heard(every), heard(own)) == (("grew", [1, 2]), ("started", [1]))
        save(12, 1, 2, 4)
        assert (heard(every), heard(own)) == (("grew", [1, 2]), ("ended", [1]))
    save(13, 2, 30, 31)
    base.activity.store.journal.set_labels(11, ["person"], camera=2)
    (event,) = limited.get("/activity/events").json()["events"]
    assert (event["start_ms"] - base.start_ms, event["end_ms"] - base.start_ms) == (2000, 4000)
    assert (event["zones"], event["labels"], event["ongoing"]) == ([], [], False)
    assert listed(limited, zone="Safe") == listed(limited, label="person") == []
    summary = limited.get("/activity/summary").json()
    assert (summary["events"], summary["zones"], summary["labels"]) == (1, [], [])
    assert limited.get("/activity/next", params={"at_ms": event["start_ms"]}).json() is None
    assert limited.get("/activity/events/13").status_code == 404
    admin.put("/activity/cameras/1", json={"same_place": [2]})
    assert limited.get("/activity/cameras/1").json()["same_place"] == []
    for closed in (
        "events?camera=2",
        "events/11/views/2/picture.jpg",
        "events/11/views/2/preview.webp",
        "search?camera=2&box=0,0,1,1",
        "cameras/2",
        "cameras/2/preview",
        "retention",
    ):
        assert limited.get(f"/activity/{closed}").status_code == 403, closed


def test_zones_are_saved_and_previewed_and_retention_is_forecast(base, admin):
    base.watch(base.activity.live.offer)
    base.activity.start()
    for bad in {"zones": [{"name": " ", "points": TRIANGLE}]}, {"masks": [{"points": TRIANGLE[:2]}]}:
        assert admin.put("/activity/cameras/1", json=bad).status_code == 422
    zones = [{"name": "All", "points": [[0, 0], [1, 0], [1, 1], [0, 1]]}]
    admin.put("/activity/cameras/1", json={"zones": zones})
    assert admin.get("/activity/cameras/1").json()["zones"] == zones

    def triggering():
        return [each for each in admin.get("/activity/cameras/1/preview").json()["samples"] if each["zones"]]

    sample = eventually(triggering)[0]
    assert sample["cells"] and any(box["active"] for box in sample["boxes"])

    assert "needs keep_days" in admin.put("/activity/retention", json={"event_days": 5}).text
    assert admin.get("/activity/retention?keep_days=9&event_days=2").status_code == 400
    assert admin.put("/activity/retention", json={"keep_days": 9, "event_days": 5}).status_code == 422
    admin.put("/activity/retention", json={"keep_days": 0.01, "event_days": 0.02})
    report = admin.get("/activity/retention").json()
    assert (report["days_everything"], report["days_events"], report["fits"]) == (0.01, 0.02, True)
