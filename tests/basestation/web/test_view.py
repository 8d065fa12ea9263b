"""`overhear view`, and a demo that goes on in its folder, as real processes."""

import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest

from basestation.recording import Recording
from tests.basestation.web.conftest import eventually, parts_of
from tests.media import write_video
from tests.modes.video.rig import views
from tests.overhear.test_simulate import run


@pytest.fixture
def clips(tmp_path):
    return [write_video(tmp_path / f"cam{n}.mkv", pictures) for n, pictures in enumerate(views(2, 12), 1)]


@contextmanager
def running(*arguments):
    command = [sys.executable, "-m", "overhear", *arguments, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            link = next((line.split()[-1] for line in process.stdout if line.startswith("Open")), "")
            assert link.startswith("http://127.0.0.1:")
            with httpx.Client(base_url=link.partition("/sign-in")[0] + "/api/v1", trust_env=False) as client:
                client.timeout = 60
                client.get(link)
                yield client
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def contents(folder):
    paths = [folder, *folder.rglob("*")]
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in paths}


@pytest.mark.slow
def test_a_simulation_is_viewed_and_exported_and_left_as_it_was(tmp_path, clips):
    run("simulate", *clips, "--data", tmp_path / "out")
    folder = next(tmp_path.glob("out/**/segments")).parent
    before = contents(folder)
    with running("view", folder) as client:
        site = client.get("/site").json()
        assert site["read_only"] and site["alerts"] == []
        assert [(camera["name"], camera["width"] > 0) for camera in site["cameras"]] == [
            ("cam1", True),
            ("cam2", True),
        ]
        last_ms = site["cameras"][1]["last_frame_ms"]
        assert client.get("/cameras/2/snapshot.jpg").headers["x-capture-time-ms"] == str(last_ms)
        pictures = client.get("/playback/pictures", params={"camera": [1, 2], "at_ms": last_ms})
        assert [part.camera for part in parts_of(pictures.content)] == [1, 2]
        job = client.post("/exports", json={"from_ms": last_ms - 300, "to_ms": last_ms}).json()["id"]
        eventually(lambda: client.get(f"/exports/{job}").json()["state"] == "done", 60)
        for refused in (
            client.patch("/cameras/1", json={"name": "Gate"}),
            client.post("/cameras/1/revoke"),
            client.put("/site/clock", json={"time_ms": None}),
            client.post("/tokens", json={"name": "wall"}),
        ):
            assert refused.status_code == 403 and "viewing only" in refused.text
    assert contents(folder) == before


def test_a_folder_without_a_recording_is_named_and_not_made(tmp_path):
    assert "no recording" in run("view", tmp_path / "nothing", "--port", 0)
    assert not (tmp_path / "nothing").exists()


@pytest.mark.slow
def test_the_demo_goes_on_in_its_own_folder_and_in_no_other(tmp_path, clips):
    data, counts = tmp_path / "data", []
    for qp in (30, 40):
        with running("demo", *clips, "--data", data, "--qp", str(qp)) as client:
            eventually(lambda: all(camera["frames"] for camera in client.get("/cameras").json()), 60)
            assert (
                client.patch("/cameras/1", json={"settings": {"priority": 1}}).json()["settings"]["qp"] == qp
            )
            client.patch("/cameras/1", json={"settings": {"qp": 20}})
        with Recording(data) as recording:
            counts.append([sum(1 for _ in recording.frames(camera)) for camera in (1, 2)])
            assert counts[-1] == [len(set(recording.frame_times(camera))) for camera in (1, 2)]
    assert all(0 < first < second for first, second in zip(*counts, strict=True))
    assert "demo of cam1, cam2" in run("demo", clips[0], "--data", data, "--port", 0)
    (data / "demo.json").unlink()
    assert "overhear view" in run("demo", *clips, "--data", data, "--port", 0)
