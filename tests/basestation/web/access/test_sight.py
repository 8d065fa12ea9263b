"""A viewer who is limited to some cameras learns nothing of the others."""

import json

import pytest

from tests.basestation.web.conftest import client_of, live_socket


@pytest.fixture
def token(dashboard):
    return dashboard.accounts.add_token("yard only", "viewer", [2])[1]


@pytest.fixture
def limited(dashboard, token):
    with client_of(dashboard) as client:
        client.headers["Authorization"] = f"Bearer {token}"
        yield client


def test_nothing_that_a_hidden_camera_does_changes_what_is_shown(base, dashboard, admin, limited, token):
    base.freeze(2)

    def shown():
        interval = {"from_ms": base.start_ms, "to_ms": base.start_ms + 2000}
        paths = "/site", "/cameras", "/cameras/2", "/events", "/exports"
        answers = [limited.get(path).json() for path in paths]
        answers.append(limited.get("/timeline", params=interval).json()["cameras"][0]["spans"])
        with live_socket(dashboard, token) as live:
            live.recv(20)  # which may be up to a second old
            answers.append(json.loads(live.recv(20)))
        for site in answers[0], answers[-1]:
            del site["now_ms"]
        for camera in answers[0]["cameras"][0], answers[1][0], answers[2], answers[-1]["cameras"][0]:
            del camera["frames"], camera["last_frame_ms"]
        return answers

    before = shown()
    base.change(1, bit_rate=9e6, mode="stills")
    base.change(2, references=(), group=2, hears={1: 0.1}, saving=None, saving_measured=False)
    base.change(2, route=(1,), links={1: 0.5}, inter_view_frames=8)
    base.set_online(1, False)
    admin.put("/site/budget", json={"bits_per_second": 100_000})
    admin.patch("/cameras/1", json={"name": "Vault"})
    admin.post("/tokens", json={"name": "other"})
    base.notify(base.notice(None, "the air budget cannot be met"))
    assert admin.get("/site").json()["has_stills"]
    assert shown() == before
    assert before[0]["bit_rate"] == base.cameras[2].bit_rate and before[0]["dropped"] == {}


def test_the_size_of_the_recording_is_that_of_their_cameras(base, admin, limited):
    def size(client):
        return client.get("/timeline?from_ms=0&to_ms=9").json()["size_bytes"]

    assert 0 < size(limited) <= size(admin) / 2


def test_an_alert_does_not_name_a_hidden_relay(base, admin, limited):
    base.change(2, online=False, cut_off_by=1)
    base.report("offline", "is offline: it is cut off, because its relay gate is offline", 2)
    assert "relay gate" in admin.get("/site").text and "relay gate" in admin.get("/events").text
    site = limited.get("/site").json()
    assert [entry["text"] for entry in site["alerts"] + limited.get("/events").json()] == [
        "yard is offline"
    ] * 2
    assert site["cameras"][0]["cut_off_by"] is None


def test_cameras_that_are_both_theirs_keep_their_figures(serve):
    _, dashboard = serve(names=("gate", "yard", "shed"))
    token = dashboard.accounts.add_token("two", "viewer", [2, 3])[1]
    with client_of(dashboard) as client:
        site = client.get("/site", headers={"Authorization": f"Bearer {token}"}).json()
    yard, shed = site["cameras"]
    assert (yard["references"], yard["group"], yard["saving"]) == ([], 2, None)
    assert (shed["references"], shed["group"], shed["saving"], shed["hears"]) == ([2], 2, 0.25, {"2": 0.97})
    assert site["limited"] and site["overlap"] == [{"cameras": [2, 3], "share": 0.6}]


def test_only_admins_read_of_users_and_tokens(admin, viewer):
    admin.post("/users", json={"name": "sam", "password": "long enough", "cameras": [2]})
    admin.patch("/users/sam", json={"cameras": None, "password": "longer still"})
    admin.delete("/users/sam")
    admin.delete(f"/tokens/{admin.post('/tokens', json={'name': 'wall'}).json()['id']}")
    assert [
        event["text"].replace("the token admin 0", "X") for event in admin.get("/events").json()[::-1]
    ] == [
        "The user sam was added by X, as a viewer of yard",
        "The user sam was made a viewer of all cameras by X",
        "The user sam was given a new password by X",
        "The user sam was removed by X",
        "The token wall was made by X, as a viewer of all cameras",
        "The token wall was deleted by X",
    ]
    assert viewer.get("/events").json() == [] and viewer.get("/site").json()["last_event_ms"] is None
