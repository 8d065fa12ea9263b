"""Exports in the API: which frames they hold, whose they are, and how long they last."""

import contextlib
import io
import threading
import zipfile

import av
import pytest

from basestation.export.video_file import VideoFile
from basestation.modes.registry import DECODERS
from basestation.recording import Recorder
from basestation.web import exports
from basestation.web.dashboard import Dashboard
from basestation.web.downloads import stamp
from shared_proto.wire.record import Mode, Record, RecordId
from tests.basestation.web.conftest import PASSWORD, client_of, eventually, parts_of, shows
from tests.basestation.web.site import FRAME_MS, BarDecoder, FakeBase

T = 1_700_000_000_000
DAY = 86_400_000
# Yard captures a millisecond after gate, and is absent at first. Then both rest for two days.
TIMES = {
    1: [*range(0, 8000, FRAME_MS), *range(2 * DAY, 2 * DAY + 1000, FRAME_MS)],
    2: [*range(6001, 9000, FRAME_MS), *range(2 * DAY + 1, 2 * DAY + 1000, FRAME_MS)],
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a dashboard on that recording, after stopping the one before."""
    monkeypatch.setitem(DECODERS, Mode.VIDEO, BarDecoder)
    base = FakeBase(tmp_path / "unused", ("gate", "yard", "shed"), history_ms=0)
    base.recorder.close()
    base.folder = tmp_path / "recording"
    with Recorder(base.folder, fresh=True) as recorder:
        for camera in base.cameras.values():
            recorder.set_camera(camera.id, camera.name)
            times = [T + time for time in TIMES.get(camera.id, ())]
            for at in range(0, len(times), 4):
                recorder.append(
                    Record(RecordId(camera.id, 1, at // 4), Mode.VIDEO, tuple(times[at : at + 4]), b"x")
                )
        recorder.sync()
    with contextlib.ExitStack() as running:

        def restart():
            running.close()
            dashboard = Dashboard(base, state_folder=tmp_path / "state", port=0)
            running.callback(dashboard.stop)
            dashboard.start()
            return dashboard

        yield restart


@pytest.fixture
def dashboard(start):
    return start()


@contextlib.contextmanager
def user(dashboard, name):
    if name not in [each.name for each in dashboard.accounts.users()]:
        dashboard.accounts.add_user(name, PASSWORD, "viewer")
    with client_of(dashboard) as client:
        client.post("/session", json={"name": name, "password": PASSWORD}).raise_for_status()
        yield client


def ask(client, from_ms=0, to_ms=200, **more):
    return client.post("/exports", json={"from_ms": T + from_ms, "to_ms": T + to_ms, **more})


def ended(client, job):
    return eventually(
        lambda: (now := client.get(f"/exports/{job['id']}").json())["state"] in ("done", "failed") and now
    )


def exported(client, *interval, **more):
    return ended(client, ask(client, *interval, **more).raise_for_status().json())


def download(client, file):
    return client.get(file["url"].removeprefix("/api/v1")).raise_for_status()


@pytest.mark.parametrize(("marks", "first", "count"), [((6110, 7190), 6100, 23), ((6500, 6500), 6500, 1)])
def test_marks_export_the_frames_that_playback_shows_at_them(viewer, marks, first, count):
    job = exported(viewer, *marks, cameras=[1, 2], marked=True)
    shown = [
        parts_of(viewer.get("/playback/pictures", params={"camera": [1, 2], "at_ms": T + at}).content)
        for at in marks
    ]
    for file, at_in, at_out in zip(job["files"], *shown, strict=True):
        with av.open(io.BytesIO(download(viewer, file).content)) as video:
            frames = [(round(f.time * 1000), f.to_ndarray(format="gray")) for f in video.decode(video=0)]
        assert (file["from_ms"], file["from_ms"] + frames[-1][0]) == (at_in.time_ms, at_out.time_ms)
        assert len(frames) == file["frames"] == count and shows(frames[0][1], T + first)
    assert job["notes"] == []


def test_files_have_their_true_names_and_lengths_and_notes_tell_the_rest(viewer):
    job = exported(viewer, 0, 8000)
    assert stamp(T + 6001) in download(viewer, job["files"][1]).headers["content-disposition"]
    assert [(f["camera"], f["from_ms"] - T, f["to_ms"] - T) for f in job["files"]] == [
        (1, 0, 8000),
        (2, 6001, 8001),
    ]
    assert [(n["kind"], n["camera"], n["from_ms"] - T, n["to_ms"] - T) for n in job["notes"]] == [
        ("gap", 2, 0, 6001),
        ("no_video", 3, 0, 8000),
    ]
    with zipfile.ZipFile(io.BytesIO(viewer.get(f"/exports/{job['id']}/files.zip").content)) as archive:
        assert "yard has no video for 6.001 s." in archive.read("notes.txt").decode()


def test_each_account_has_its_own_limit(dashboard, admin, monkeypatch):
    monkeypatch.setattr(exports, "MAX_EXPORTS", 2)
    assert [ask(admin).status_code for _ in range(3)] == [202, 202, 429]
    with user(dashboard, "vic") as vic:
        assert [ask(vic).status_code for _ in range(3)] == [202, 202, 429]
        dashboard.accounts.change_user("vic", cameras=[1])  # those two are now out of sight
        assert vic.get("/exports").json() == [] and ask(vic).status_code == 202


def test_a_new_account_inherits_nothing_from_one_of_its_name(dashboard):
    with user(dashboard, "vic") as vic:
        job = exported(vic)
        dashboard.accounts.change_user("vic", password=PASSWORD)
    with user(dashboard, "vic") as same:
        assert len(same.get("/exports").json()) == 1
    dashboard.accounts.remove_user("vic")
    with user(dashboard, "vic") as other:
        assert other.get("/exports").json() == []
        assert other.get(f"/exports/{job['id']}/files/0").status_code == 404
    for _ in range(2):
        token, secret = dashboard.accounts.add_token("script", "viewer")
        with client_of(dashboard) as script:
            script.headers["Authorization"] = f"Bearer {secret}"
            assert script.get("/exports").json() == [] and ask(script).status_code == 202
        dashboard.accounts.remove_token(token.id)


def test_exports_outlive_a_restart_or_say_that_they_are_gone(start, tmp_path):
    with user(start(), "vic") as vic:
        kept, lost = exported(vic), exported(vic)
        content = download(vic, kept["files"][0]).content
    (tmp_path / f"state/exports/export-{lost['id']}/gate.mp4").unlink()
    with user(start(), "vic") as vic:
        listed = {job["id"]: job for job in vic.get("/exports").json()}
        assert listed.get(kept["id"]) == kept and download(vic, kept["files"][0]).content == content
        assert listed[lost["id"]]["state"] == "failed" and listed[lost["id"]]["files"] == []
        assert "no longer on the base" in vic.get(f"/exports/{lost['id']}/files/0").json()["detail"]


def test_an_export_that_a_restart_interrupts_begins_again(start, monkeypatch):
    writing, write, pause = threading.Event(), VideoFile.write, threading.Event()
    monkeypatch.setattr(VideoFile, "write", lambda *args: (write(*args), writing.set(), pause.wait(0.2)))
    with user(start(), "vic") as vic:
        jobs = [ask(vic, 0, 8000, cameras=[1]).json() for _ in range(2)]
        assert writing.wait(20)
    dashboard = start()
    pause.set()
    with user(dashboard, "vic") as vic:
        assert len(vic.get("/exports").json()) == 2
        assert [ended(vic, job)["files"][0]["frames"] for job in jobs] == [160, 160]


def test_a_step_is_one_frame_from_the_one_shown_across_any_gap(viewer):
    for at, step, lands in [
        (2040, 1, 2100),  # 2050 is shown
        (2010, -1, 1950),
        (7950, 1, 8001),  # gate has ended, and yard leads
        (8951, 1, 2 * DAY),
        (DAY, 1, 2 * DAY),
        (DAY, -1, 8951),
        (2 * DAY, -1, 8951),
        (0, -1, 0),
        (2 * DAY + 950, 1, 2 * DAY + 950),
    ]:
        answer = viewer.get("/playback/pictures", params={"camera": [1, 2], "at_ms": T + at, "step": step})
        assert int(answer.headers["X-Time-Ms"]) - T == lands, (at, step)


def test_an_export_does_not_push_the_recording_off_its_disk(dashboard, tmp_path):
    recording = dashboard.app.state.context.recording
    with contextlib.closing(exports.Exports(recording, tmp_path / "more", lambda: 2**62)) as store:
        job = exports.Job(
            owner="", cameras=[1], from_ms=T, to_ms=T + 200, marked=False, layout="files", created_ms=T
        )
        store.start(job, lambda _: True)
        assert "too full" in eventually(lambda: job.error)
