"""The site, cameras, playback and exports, through the REST API."""

import io
import zipfile
from urllib.parse import unquote

import av
import cv2
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from basestation.settings.trials import SettingsStatus
from basestation.web import exports
from shared_proto.settings.capabilities import Capabilities
from tests.basestation.web.conftest import HEADER, eventually, parts_of, shows, video_of
from tests.basestation.web.site import FRAME_MS, SIZE

AWKWARD = '../<b>"Tör"</b> \\ 門'


def grey(jpeg):
    return cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE)


def exported(client, base, **options):
    wanted = {"from_ms": base.start_ms + 1000, "to_ms": base.start_ms + 2000} | options
    path = f"/exports/{client.post('/exports', json=wanted).json()['id']}"
    return eventually(lambda: (job := client.get(path).json())["state"] in ("done", "failed") and job)


def test_the_site_is_described(base, viewer):
    assert [(camera["id"], camera["name"]) for camera in viewer.get("/cameras").json()] == [
        (1, "gate"),
        (2, "yard"),
    ]
    site = viewer.get("/site").json()
    assert site["saving"] == pytest.approx(1 - 600 / (400 + 200 / 0.75)) and site["saving_measured"]
    base.change(2, saving_measured=False)
    assert not viewer.get("/site").json()["saving_measured"]
    assert viewer.get("/cameras/9").json() == {"detail": "there is no camera 9"}


def test_alerts_last_as_long_as_their_cause(base, viewer):
    base.set_online(2, False)
    base.report("disk_full", "the disk is full")
    assert [alert["text"] for alert in viewer.get("/site").json()["alerts"]] == [
        "yard is offline",
        "the disk is full",
    ]
    base.set_online(2, True)
    base.resolve("disk_full", "the disk has room")
    assert viewer.get("/site").json()["alerts"] == []
    assert [event["kind"] for event in viewer.get("/events?limit=3").json()] == [
        "disk_ok",
        "online",
        "disk_full",
    ]


def test_cameras_and_the_budget_are_changed(base, admin):
    changed = admin.patch("/cameras/1", json={"name": "Front", "settings": {"qp": 24}}).json()
    assert (changed["name"], changed["enrolled_name"], changed["settings"]["qp"]) == ("Front", "gate", 24)
    refused = admin.patch("/cameras/1", json={"name": "Back", "settings": {"qp": 99}})
    assert refused.status_code == 400 and "10 to 51" in refused.json()["detail"]
    assert admin.patch("/cameras/1", json={"nmae": "Back"}).json()["detail"].startswith("nmae:")
    assert admin.patch("/cameras/1", json={"name": "a\r\nb"}).status_code == 422
    assert admin.get("/cameras/1").json()["name"] == "Front"
    assert admin.patch("/cameras/1", json={"name": ""}).json()["name"] == "gate"
    assert admin.put("/site/budget", json={"bits_per_second": 2_000_000}).json()["budget"] == 2_000_000
    admin.post("/cameras/2/revoke")
    assert base.cameras[2].revoked and admin.get("/site").json()["alerts"] == []


def test_a_misspelt_setting_is_refused(base, admin):
    def change(**settings):
        return admin.patch("/cameras/1", json={"settings": settings}).json().get("detail")

    assert change(qp=20, priorty=1) == "there is no setting 'priorty'; did you mean priority?"
    assert change(bpp="much").startswith("bpp must be a number")
    assert base.settings[1].qp == 30
    assert change(mode="cs", rate=0.3) is None
    assert change(**{"radio.port": 7000}) is None  # it has not said yet which keys it takes
    assert "did you mean camera.width" in change(**{"camera.widht": 64})
    base.change(1, own_settings=SettingsStatus(in_force={"camera.fps": "20"}))
    health = admin.get("/cameras/1").json()["health"]  # where the first release gave them
    assert (health["camera.fps"], health["settings"]) == ("20", "")
    assert change(**{"camera.fps": 10}) is None
    assert "did you mean camera.fps" in change(**{"camera.fsp": 10})


def test_settings_are_described_and_mistakes_come_back_by_field(base, admin):
    base.change(2, own_settings=SettingsStatus(Capabilities(), {"camera.fps": "25/2"}))
    fields = {field["name"]: field for field in admin.get("/cameras/2/settings").json()}
    assert (fields["camera.fps"]["value"], fields["qp"]["maximum"], fields["batch"]["value"]) == (
        12.5,
        51,
        "",
    )
    assert not fields.keys() & {"hold", "camera.width"}
    assert "auto" not in [choice["value"] for choice in fields["preset"]["choices"]]
    refused = admin.patch("/cameras/2", json={"settings": {"hold": 1, "qp": 24, "camera.fps": "abc"}})
    assert [each["field"] for each in refused.json()["invalid"]] == ["hold", "camera.fps"]
    assert base.settings[2].qp == 30


def test_events_follow_a_new_name(base, admin):
    base.set_online(1, False)
    admin.patch("/cameras/1", json={"name": "Front door"})
    assert [event["text"] for event in admin.get("/events").json()] == [
        "Front door was renamed from “gate” to “Front door” by the token admin 0",
        "Front door is offline",
    ]


def test_events_are_filtered_before_they_are_counted(base, dashboard, admin):
    base.set_online(2, False)
    for _ in range(25):
        base.set_online(1, True)
    limited = {"Authorization": f"Bearer {dashboard.accounts.add_token('yard', 'viewer', [2])[1]}"}
    for found in (admin.get("/events?limit=2&level=alert"), admin.get("/events?limit=2", headers=limited)):
        assert [event["text"] for event in found.json()] == ["yard is offline"]
    assert len(admin.get("/events?limit=2&level=info").json()) == 2


def test_a_camera_without_a_picture_has_no_overlap(base, viewer):
    assert viewer.get("/site").json()["overlap"] == [{"cameras": [1, 2], "share": 0.6}]
    base.change(2, width=0, height=0)
    assert viewer.get("/site").json()["overlap"] == []


def test_mistakes_are_named_in_plain_words(admin):
    def refusal(method, path, **request):
        response = admin.request(method, path, **request)
        assert response.is_client_error
        return response.json()["detail"]

    as_json = {"Content-Type": "application/json"}
    as_form = {"Content-Type": "application/x-www-form-urlencoded"}
    user = {"name": "sam", "password": "long enough"}
    assert "Content-Type: application/json" in refusal("POST", "/tokens", content="{}", headers=as_form)
    assert "at character 8" in refusal("POST", "/tokens", content='{"name":', headers=as_json)
    assert refusal("POST", "/tokens", json={"name": " "}) == "name: say what the token is for"
    assert "letters, digits" in refusal("POST", "/users", json=user | {"name": "sam smith"})
    assert "U+202E" in refusal("PATCH", "/cameras/1", json={"name": "\u202eetag"})
    assert "24 hours" in refusal("POST", "/exports", json={"from_ms": 0, "to_ms": 10**9})
    assert "must end after" in refusal("GET", "/events?from_ms=9&to_ms=3")
    assert {
        refusal("POST", "/tokens", json={"name": "later", "cameras": [1, 7]}),
        refusal("POST", "/users", json=user | {"cameras": [7]}),
        refusal("PATCH", "/users/vic", json={"cameras": [7]}),
        refusal("GET", "/playback/pictures?camera=7&at_ms=5"),
        refusal("GET", "/playback/video?camera=7&from_ms=5&to_ms=6"),
    } == {"there is no camera 7"}


def test_any_kind_of_space_may_be_typed_in_a_name(admin):
    assert admin.patch("/cameras/1", json={"name": "入口\u3000東\u00a0"}).json()["name"] == "入口 東"


def test_a_name_may_hold_the_joiners_that_its_script_needs(admin):
    name = "پله\u200cها"
    assert admin.patch("/cameras/1", json={"name": name}).json()["name"] == name


def test_names_stay_text_in_headers_files_and_metrics(base, dashboard, admin):
    admin.patch("/cameras/1", json={"name": AWKWARD})
    job = exported(admin, base, cameras=[1])
    for url in ("api/v1/cameras/1/snapshot.jpg", job["files"][0]["url"][1:]):
        _, plain, encoded = admin.get(dashboard.url + url).headers["content-disposition"].split("; ")
        assert plain.count('"') == 2 and "Tör" in unquote(encoded)
        assert not set("/\\<>") & set(plain + unquote(encoded))
    families = text_string_to_metric_families(admin.get(f"{dashboard.url}metrics").text)
    online = next(family for family in families if family.name == "overhear_camera_online")
    assert [(sample.labels["name"], sample.value) for sample in online.samples] == [(AWKWARD, 1), ("yard", 1)]


def test_snapshots_show_the_time_that_they_name(base, viewer):
    for query in ({}, {"at_ms": base.start_ms + 1234}):
        response = viewer.get("/cameras/1/snapshot.jpg", params=query)
        assert shows(grey(response.content), time_ms := int(response.headers["x-capture-time-ms"]))
    assert time_ms == base.start_ms + 1200
    assert grey(viewer.get("/cameras/1/snapshot.jpg?size=80").content).shape == (48, 80)
    assert viewer.get("/cameras/1/snapshot.jpg?at_ms=5").status_code == 404


def test_the_timeline_has_spans_and_activity(base, viewer):
    query = {"from_ms": base.start_ms, "to_ms": base.start_ms + 4000, "buckets": 4}
    for lane in viewer.get("/timeline", params=query).json()["cameras"]:
        assert [(span["from_ms"], span["kind"]) for span in lane["spans"]] == [(base.start_ms, "recorded")]
        assert [bucket["frames"] for bucket in lane["activity"]] == [1000 // FRAME_MS] * 4
    assert "must end after" in viewer.get("/timeline?from_ms=5&to_ms=5").json()["detail"]


@pytest.mark.parametrize(("step", "offset"), [(0, 2000), (1, 2000 + FRAME_MS), (-1, 2000 - FRAME_MS)])
def test_all_cameras_seek_and_step_together(base, viewer, step, offset):
    query = {"camera": [1, 2], "at_ms": base.start_ms + 2000, "step": step}
    parts = parts_of(viewer.get("/playback/pictures", params=query).content)
    assert [(part.camera, part.time_ms) for part in parts] == [(id, base.start_ms + offset) for id in (1, 2)]
    assert all(shows(grey(part.body), part.time_ms) for part in parts)


def test_recorded_video_keeps_capture_times(base, viewer):
    start = base.start_ms + 1020
    query = {"camera": 2, "from_ms": start, "to_ms": start + 500}
    parts = parts_of(viewer.get("/playback/video", params=query).content)
    assert parts[0][:3] == (HEADER, 2, start)
    frames = video_of(parts)
    assert [time_ms for time_ms, _ in frames] == [start, *range(start + 30, start + 500, FRAME_MS)]
    assert all(shows(picture, time_ms) for time_ms, picture in frames)
    assert "at most 10 s" in viewer.get("/playback/video", params=query | {"to_ms": start + 10_001}).text


def test_export_as_files_and_as_a_mosaic(base, dashboard, admin, viewer, tmp_path):
    job = exported(viewer, base)
    with zipfile.ZipFile(io.BytesIO(viewer.get(f"/exports/{job['id']}/files.zip").content)) as archive:
        assert archive.namelist() == ["gate.mp4", "yard.mp4"]
        with av.open(io.BytesIO(archive.read("yard.mp4"))) as video:
            frames = [frame.to_ndarray(format="gray") for frame in video.decode(video=0)]
    assert len(frames) == 1000 // FRAME_MS and shows(frames[0], base.start_ms + 1000)

    mosaic = exported(admin, base, layout="mosaic")
    with av.open(io.BytesIO(admin.get(dashboard.url + mosaic["files"][0]["url"][1:]).content)) as video:
        assert video.streams.video[0].width * video.streams.video[0].height >= 2 * SIZE[0] * SIZE[1]
    assert [len(client.get("/exports").json()) for client in (admin, viewer)] == [2, 1]
    for done in (job, mosaic):
        assert admin.delete(f"/exports/{done['id']}").status_code == 204
    assert not list((tmp_path / "state" / "exports").iterdir())


def test_exports_fail_with_their_cause(base, admin, monkeypatch):
    assert exported(admin, base, from_ms=0, to_ms=1000)["state"] == "failed"
    monkeypatch.setattr(exports, "RESERVE_BYTES", 2**62)
    assert "too full" in exported(admin, base)["error"]
    monkeypatch.setattr(exports, "MAX_EXPORTS", 2)
    assert admin.post("/exports", json={"from_ms": 0, "to_ms": 1}).status_code == 429
    assert admin.post("/exports", json={"from_ms": 0, "to_ms": 1, "cameras": [7]}).status_code == 404
