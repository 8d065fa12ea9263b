"""A real base and camera: the recording outlives the dashboard's faults, and the dashboard the disk's."""

import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import httpx
import pytest
from websockets.sync.client import connect

from basestation.web.access.accounts import Accounts
from basestation.web.serving import tls
from tests.system.faults.real.processes import Site, wait_for

pytestmark = pytest.mark.slow

PASSWORD = "correct horse"
# While the file HOLD exists, no fsync returns. The first to wait makes the file HELD.
SLOW_DISK = """
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>
int fsync(int file) {
    while (access(getenv("HOLD"), F_OK) == 0) {
        close(open(getenv("HELD"), O_CREAT | O_WRONLY, 0600));
        usleep(20000);
    }
    return syscall(SYS_fsync, file);
}
int fdatasync(int file) { return fsync(file); }
"""


def add_admin(state):
    with closing(Accounts(state)) as accounts:
        accounts.add_user("ada", PASSWORD, "admin")


def configure(site, dashboard):
    file = site.folder / "base.toml"
    file.write_text(file.read_text().replace("[dashboard]\nport = 0\n", f"[dashboard]\n{dashboard}\n"))


def wait_for_line(site, words):
    wait_for(lambda: words in site.log("base") or site.base.poll() is not None, words)
    assert site.base.poll() is None, site.log("base")


def record_something(site):
    site.base = site.run("base", "base")
    site.nodes = [site.run("node", link.key.name) for link in site.links]
    wait_for(lambda: site.acknowledged or site.base.poll() is not None, "the first acknowledgement")
    assert site.base.poll() is None, site.log("base")


def client_of(site):
    wait_for_line(site, "Dashboard:")
    url = re.findall(r"Dashboard: (\S+)", site.log("base"))[-1]
    return site.enter_context(
        httpx.Client(base_url=f"{url}api/v1", verify=False, trust_env=False, timeout=20)
    )


def sign_in(client, name="ada", password=PASSWORD):
    return client.post("/session", json={"name": name, "password": password})


def alerts(client):
    return [alert["kind"] for alert in client.get("/site").json()["alerts"]]


def test_recording_outlives_damaged_accounts_and_the_named_remedy_works(tmp_path):
    add_admin(tmp_path / "dashboard")
    with (tmp_path / "dashboard" / "accounts.db").open("r+b") as file:
        file.seek(4096)
        file.write(b"\xa5" * 4096)
    with Site(tmp_path, seconds=3, cameras=1) as site:
        record_something(site)
        client = client_of(site)
        refused = sign_in(client)
        assert refused.status_code == 503 and "overhear password" in refused.text
        assert site.run("password", "password", "--config", tmp_path).wait(60) == 0
        password = site.log("password").split()[-1]
        wait_for_line(site, "in order again")
        assert sign_in(client, "admin", password).is_success and "accounts" not in alerts(client)
        assert site.log("base").count("overhear password") == 1 and "Traceback" not in site.log("base")
        assert (tmp_path / "dashboard" / "accounts.db.damaged-1").exists()
        site.check_complete()


def test_recording_outlives_a_busy_port_and_a_bad_certificate(tmp_path):
    add_admin(tmp_path / "dashboard")
    (tmp_path / "own.pem").write_text("not a certificate")
    with Site(tmp_path, seconds=3, cameras=1) as site, socket.create_server(("127.0.0.1", 0)) as taken:
        configure(site, f'port = {taken.getsockname()[1]}\ncertificate = "own.pem"\nkey = "own.pem"')
        record_something(site)
        wait_for_line(site, "already in use")
        taken.close()
        wait_for_line(site, "not a PEM certificate")
        tls.self_signed(tmp_path, "127.0.0.1")
        (tmp_path / "own.pem").write_bytes(b"".join(map(Path.read_bytes, tmp_path.glob("self-signed.*"))))
        client = client_of(site)
        assert sign_in(client).is_success
        wait_for(lambda: "dashboard_ok" in client.get("/events").text, "the all-clear")
        kinds = [event["kind"] for event in client.get("/events").json()]
        assert (kinds.count("dashboard"), kinds.count("dashboard_ok")) == (1, 1)
        site.check_complete()


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="preloads a library")
def test_pages_answer_while_the_disk_does_not(tmp_path, monkeypatch):
    hold, held, library = tmp_path / "hold", tmp_path / "held", tmp_path / "slow.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", library, "-xc", "-"], input=SLOW_DISK.encode(), check=True
    )
    add_admin(tmp_path / "dashboard")
    with Site(tmp_path, seconds=20, cameras=1) as site:
        with monkeypatch.context() as patch:
            for name, value in ("LD_PRELOAD", library), ("HOLD", hold), ("HELD", held):
                patch.setenv(name, str(value))
            site.start_base()
        site.run("node", "cam1")
        client = client_of(site)
        wait_for(lambda: site.acknowledged, "the first acknowledgement")
        hold.touch()
        wait_for(held.exists, "an fsync")
        assert sign_in(client).is_success
        with suppress(httpx.ReadTimeout):  # a change has to wait for the disk, but holds nothing else up
            client.post("/tokens", json={"name": "wall"}, timeout=0.5)
        with suppress(httpx.ReadTimeout):
            client.patch("/cameras/1", json={"settings": {"qp": 25}}, timeout=0.5)
        address = f"ws://127.0.0.1:{client.base_url.port}/api/v1/live"
        cookie = "; ".join(f"{name}={value}" for name, value in client.cookies.items())
        with connect(address, additional_headers={"Cookie": cookie}) as live:
            assert all('"cam1"' in live.recv(20) for _ in range(3))
        for path in (
            "/site",
            "/cameras",
            "/cameras/1/snapshot.jpg",
            "/events",
            "/timeline?from_ms=0&to_ms=9",
        ):
            assert client.get(path).is_success
        for path in ("/", "/healthz", "/metrics", "/static/main.js"):
            assert client.get(client.base_url.join(path)).is_success
        assert client.delete("/session").is_success and client.get("/site").status_code == 401


def test_changes_and_restarts_are_logged_and_a_revoked_camera_keeps_its_last_picture(tmp_path):
    add_admin(tmp_path / "dashboard")
    with Site(tmp_path, seconds=2, cameras=2) as site:
        site.start()
        client = client_of(site)
        sign_in(client)
        assert [node.wait(120) for node in site.nodes] == [0, 0]
        last = {camera["id"]: camera["last_frame_ms"] for camera in client.get("/cameras").json()}
        client.patch("/cameras/1", json={"name": "Gate", "settings": {"qp": 25}})
        client.post("/users", json={"name": "vic", "password": PASSWORD, "cameras": [1]})
        client.post("/tokens", json={"name": "wall"})
        client.post("/cameras/2/revoke")
        site.base.terminate()
        assert site.base.wait(60) == 0
        site.start_base()
        client = client_of(site)
        sign_in(client)
        for camera in (1, 2):
            assert client.get(f"/cameras/{camera}").json()["last_frame_ms"] == last[camera]
            assert client.get(f"/cameras/{camera}/snapshot.jpg").headers["x-capture-time-ms"] == str(
                last[camera]
            )
        wait_for(
            lambda: client.get("/events").text.count('"started"') == 2, "the second start in the log", 30
        )
        events = {event["kind"]: event["text"] for event in client.get("/events").json()}
        assert all("by ada" in events[kind] for kind in ("renamed", "settings", "user", "token", "revoked"))
        assert "stopped" in events

        site_now = client.put("/site/clock", json={"time_ms": last[1] - 86_400_000}).json()
        assert site_now["clock"]["source"] == "operator" and site_now["now_ms"] < last[1]
        assert client.get("/cameras/1/snapshot.jpg").headers["x-capture-time-ms"] == str(last[1])
        assert client.put("/site/clock", json={"time_ms": None}).json()["now_ms"] > last[1]


def test_an_operator_signs_in_and_reads_the_alert_on_a_full_disk(tmp_path):
    """On a small tmpfs, in a mount namespace of the test's own."""
    (disk := tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=16m none "$0" && exec "$@"'
    inside = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, disk]
    if (trial := subprocess.run([*inside, "true"], capture_output=True, text=True)).returncode:
        pytest.skip(f"no file system can be mounted here: {trial.stderr}")
    assert subprocess.run([*inside, sys.executable, "-m", __name__, tmp_path]).returncode == 0


def keep_the_disk_full(folder):
    disk = folder / "disk"

    def fill():
        with suppress(OSError), (disk / "ballast").open("ab", buffering=0) as ballast:
            for _ in range(5000):
                ballast.write(bytes(4096))

    def is_full_and_says_so():
        fill()
        return "disk_full" in alerts(client)

    assert os.path.ismount(disk)
    add_admin(disk / "dashboard")
    with Site(folder, seconds=40, cameras=1, recording=disk / "recordings") as site:
        configure(site, 'port = 0\nstate = "disk/dashboard"\ntls = true')
        site.start()
        for restart in range(3):
            client = client_of(site)
            fill()
            assert (answer := sign_in(client)).is_success, answer.text
            wait_for(is_full_and_says_so, "the alert")
            site.base.terminate()
            assert site.base.wait(60) == 0, site.log("base")
            if restart == 1:
                (disk / "dashboard" / "self-signed.key").unlink()
            if restart < 2:
                fill()
                site.base = site.run("base", "base")


if __name__ == "__main__":
    keep_the_disk_full(Path(sys.argv[1]))
