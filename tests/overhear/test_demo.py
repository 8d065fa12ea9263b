"""`overhear demo`, with its real processes and sockets."""

import http.cookiejar
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

from basestation.recording import Recording
from tests.media import write_video
from tests.modes.video.rig import views
from tests.overhear.test_simulate import run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@contextmanager
def demo(folder, count):
    files = [write_video(folder / f"cam{n}.mkv", pictures) for n, pictures in enumerate(views(count, 30), 1)]
    command = [sys.executable, "-m", "overhear", "demo", *files, "--port", "0", "--data", folder / "data"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            link = next(line.split()[-1] for line in process.stdout if line.startswith("Open"))
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
            assert len(children) >= count
            yield process, link, children
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_the_second_camera_overhears_the_first_and_ctrl_c_ends_all(tmp_path):
    with demo(tmp_path, 2) as (process, link, children):
        cookies = urllib.request.HTTPCookieProcessor(http.cookiejar.CookieJar())
        client = urllib.request.build_opener(cookies, urllib.request.ProxyHandler({}))
        client.open(link).close()
        route = link.partition("/sign-in")[0] + "/api/v1/cameras"
        wait_for(lambda: any(camera["inter_view_frames"] for camera in json.load(client.open(route))))
        os.killpg(process.pid, signal.SIGINT)
        assert "were coded against a neighbour" in process.communicate(timeout=60)[0]
        assert process.returncode == 0
        assert not any(map(is_running, children))
    with Recording(tmp_path / "data") as recording:
        for camera in (1, 2):
            stored = sum(len(record.times_ms) for record in recording.records(camera))
            assert sum(1 for _ in recording.frames(camera)) == stored > 0


def test_cameras_end_even_if_the_demo_is_killed(tmp_path):
    with demo(tmp_path, 1) as (process, _, children):
        process.kill()
        wait_for(lambda: not any(map(is_running, children)))


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = run("demo", "--port", port, "--data", tmp_path / "data")
    assert str(port) in message and "in use" in message
    assert not (tmp_path / "data").exists()
