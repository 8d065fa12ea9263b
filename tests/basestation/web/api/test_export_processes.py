"""Exports and streams from a real base and camera, and from `overhear view`."""

import contextlib
import io
import re
import socket
from itertools import pairwise

import av
import httpx
import pytest

from basestation.recording import Recording
from tests.basestation.recording.toy_recordings import START
from tests.basestation.web.conftest import eventually
from tests.basestation.web.test_outputs import alerts
from tests.system.faults.real.processes import RATE, Site, wait_for

pytestmark = pytest.mark.slow


def signed_in(site, password):
    url = re.search(r"Dashboard: *(\S+?)/?\s", site.log("base"))[1]
    client = httpx.Client(base_url=f"{url}/api/v1", trust_env=False, verify=False, timeout=60)
    client.post("/session", json={"name": "admin", "password": password}).raise_for_status()
    return site.enter_context(contextlib.closing(client))


def export_all(client):
    (lane,) = client.get("/timeline", params={"from_ms": 0, "to_ms": 2 * START}).json()["cameras"]
    wanted = {"from_ms": lane["first_ms"], "to_ms": lane["last_ms"], "marked": True}
    path = f"/exports/{client.post('/exports', json=wanted).raise_for_status().json()['id']}"
    job = eventually(lambda: (job := client.get(path).json())["state"] in ("done", "failed") and job, 60)
    assert job["error"] is None and job["files"][0]["from_ms"] == lane["first_ms"]
    return job


def frame_times(data):
    with av.open(io.BytesIO(data)) as video:
        return [round(frame.time * 1000) for frame in video.decode(video=0)]


def output_events(site):
    with Recording(site.recording) as recording:
        return [notice.text for notice in recording.notices() if notice.kind.startswith("output")]


def contents(folder):
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in folder.rglob("*")}


def test_exports_streams_and_an_rtsp_alert_through_a_kill_and_a_change_of_time(tmp_path):
    with Site(tmp_path, 240, cameras=1) as site:
        closed = site.enter_context(socket.socket())  # bound, so nothing else can listen there
        closed.bind(("127.0.0.1", 0))
        with (tmp_path / "base.toml").open("a") as config:
            config.write(f'[outputs]\nrtsp = "rtsp://127.0.0.1:{closed.getsockname()[1]}/farm"\n')
        site.start()
        password = re.search(r"\b\w{4}-\w{4}-\w{4}-\w{4}\b", site.log("base"))[0]
        client = signed_in(site, password)
        wait_for(lambda: len(site.acknowledged) > 5, "some video")
        job = export_all(client)

        eventually(lambda: alerts(client) and output_events(site), 90)
        eventually(lambda: "RTSP" in (tmp_path / "base-state.json").read_text(), 90)  # it is on the disk
        site.base.kill()
        site.base.wait()
        site.start_base()
        client = signed_in(site, password)
        assert client.get("/exports").json() == [job]
        assert (
            len(frame_times(client.get(f"/exports/{job['id']}/files/0").content)) == job["files"][0]["frames"]
        )

        def newest_ms():
            return client.get("/cameras/1").json()["last_frame_ms"]

        eventually(lambda: client.get("/cameras/1").json()["online"], 60)
        with client.stream("GET", "/cameras/1/stream.ts") as response:
            pieces = response.iter_raw()
            data, before_ms = next(pieces), newest_ms()
            client.put("/site/clock", json={"time_ms": before_ms - 3_600_000}).raise_for_status()
            while newest_ms() > before_ms - 1_800_000:
                data += next(pieces)
            wanted = len(frame_times(data)) + 4 * RATE
            while len(times := frame_times(data)) < wanted:
                data += next(pieces)
        assert all(0 < b - a < 60_000 for a, b in pairwise(times))

        for process in (*site.nodes, site.base):
            process.terminate()
            process.wait(60)
        assert output_events(site) == ["Video is not reaching the RTSP server: Connection refused"]
        untouched = contents(site.recording)
        site.run("view", "view", site.recording)
        link = eventually(lambda: re.search(r"Open ((\S+)/sign-in\S+)", site.log("view")), 60)
        with httpx.Client(base_url=f"{link[2]}/api/v1", trust_env=False, verify=False, timeout=60) as guest:
            guest.get(link[1])
            assert [note["kind"] for note in export_all(guest)["notes"]].count("gap") >= 1
        assert contents(site.recording) == untouched
