"""A site moves to another machine, with a real camera that is never touched."""

import re
import shlex
import shutil
import socket
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from basestation.ingest.keyring import Keyring
from basestation.recording import Recording
from basestation.web.access.accounts import Accounts
from node_agent.keyfile import write_key
from tests.basestation.web.browser.real_site import free_port
from tests.overhear.site.conftest import overhear
from tests.overhear.site.real import SMALL_CAMERA, Processes, wait_for_frames

pytestmark = pytest.mark.slow

GUIDE = Path(__file__).parents[3] / "docs/guides/backup.md"
ZONE = {"name": "Path", "points": [[0, 0], [1, 0], [1, 1]]}


@pytest.fixture
def running(tmp_path):
    old, port = tmp_path / "old", free_port(socket.SOCK_DGRAM)
    old.mkdir()
    (old / "base.toml").write_text(
        f'[radio]\naddress = "127.0.0.1"\nport = {port}\n[video]\nhold = 0.2\n[dashboard]\nport = 0\n'
    )
    keyring = Keyring.create(old / "site.keys")
    write_key(tmp_path / "node.key", keyring.enroll("gate"))
    keyring.enroll("stolen")
    (tmp_path / "node.toml").write_text(
        f'{SMALL_CAMERA}[radio]\nbase = "127.0.0.1"\nport = {port}\noverhear = false\n'
    )
    with closing(Accounts(old / "dashboard")) as accounts:
        accounts.add_user("ada", "correct horse", "admin")
        token = accounts.add_token("script", "admin")[1]
    with Processes() as processes:
        base, url = processes.start_base(old)
        processes.run("node", tmp_path / "node.toml")
        admin = processes.client(url, token)
        wait_for_frames(admin, 1)
        yield processes, base, admin, token


def decisions(admin):
    site = admin.get("/site").json()
    cameras = [[camera[key] for key in ("name", "revoked", "settings")] for camera in site["cameras"]]
    others = [
        admin.get(path).raise_for_status().json() for path in ("/users", "/tokens", "/activity/cameras/1")
    ]
    recipients = [(each["id"], each["name"]) for each in admin.get("/notifications").json()["recipients"]]
    return site["budget"], cameras, others, recipients, admin.get("/activity/retention").json()["keep_days"]


def frame_times(folder):
    with Recording(folder) as recording:
        return [time_ms for time_ms, _ in recording.frames(1)]


def copy_video(program, source, target):
    """With the guide's own command."""
    line = re.search(rf"^{program} .*?(?<!\\)$", GUIDE.read_text(), re.MULTILINE | re.DOTALL)[0]
    *words, _, _ = shlex.split(line.replace("\\\n", ""))
    subprocess.run([*words, f"{source}/", f"{target}/"], check=True, capture_output=True)


def test_a_backup_restored_elsewhere_keeps_everything_and_the_camera_returns(running, tmp_path):
    processes, base, admin, token = running
    deaf = processes.enter_context(socket.socket())
    deaf.bind(("127.0.0.1", 0))
    for method, path, body in [
        ("PATCH", "/cameras/1", {"name": "Tor Süd", "settings": {"qp": 33}}),
        ("POST", "/cameras/2/revoke", None),
        ("PUT", "/site/budget", {"bits_per_second": 900_000, "fill": False}),
        ("POST", "/users", {"name": "vic", "password": "battery staple", "role": "viewer", "cameras": [1]}),
        ("PUT", "/activity/cameras/1", {"zones": [ZONE]}),
        ("PUT", "/activity/retention", {"keep_days": 9}),
        (
            "POST",
            "/notifications/recipients",
            {"name": "Ada", "address": f"json://127.0.0.1:{deaf.getsockname()[1]}"},
        ),
    ]:
        admin.request(method, path, json=body).raise_for_status()
    kiosk = admin.post("/tokens", json={"name": "kiosk", "role": "viewer"}).json()["secret"]
    before = decisions(admin)
    assert processes.client(str(admin.base_url)[:-7], kiosk).post("/backup").status_code == 403
    (tmp_path / "file").write_bytes(admin.post("/backup", json={"passphrase": "open sesame"}).content)
    assert overhear("backup", tmp_path / "old", "--out", tmp_path / "by command") == 0
    base.kill()
    base.wait()
    (tmp_path / "old").rename(tmp_path / "gone")

    new = tmp_path / "new"
    (tmp_path / "phrase").write_text("open sesame")
    assert overhear("restore", tmp_path / "by command", tmp_path / "spare") == 0
    assert overhear("restore", tmp_path / "file", new, "--passphrase-file", tmp_path / "phrase") == 0
    base, url = processes.start_base(new)
    admin = processes.client(url, token)
    assert decisions(admin) == before
    assert processes.client(url, kiosk).get("/cameras").status_code == 200
    assert admin.post("/session", json={"name": "vic", "password": "battery staple"}).is_success
    wait_for_frames(admin, 1, 30)
    base.terminate()
    assert base.wait(60) == 0

    # The old video may join the new later, and neither overwrites the other.
    earlier, later = frame_times(tmp_path / "gone/recordings"), frame_times(new / "recordings")
    assert earlier and later
    shutil.copytree(tmp_path / "gone/recordings/segments", new / "recordings/segments", dirs_exist_ok=True)
    assert set(frame_times(new / "recordings")) >= {*earlier, *later}


def test_video_that_is_copied_off_while_recording_plays_and_can_be_restored(running, tmp_path):
    processes, base, admin, token = running
    programs, source = list(filter(shutil.which, ("rsync", "rclone"))), tmp_path / "old/recordings"
    if not programs:
        pytest.skip("needs rsync or rclone")
    for _ in range(2):
        wait_for_frames(admin, 1)
        recorded = frame_times(source)
        for program in programs:
            copy_video(program, source, copy := tmp_path / program)
            assert set(frame_times(copy)) >= set(recorded) != set()
            assert overhear("verify", copy, "--decode") == 0
    assert overhear("backup", tmp_path / "old", "--out", tmp_path / "file") == 0
    base.kill()
    base.wait()
    shutil.copytree(copy, tmp_path / "new/recordings")
    assert overhear("restore", tmp_path / "file", tmp_path / "new") == 0
    admin = processes.client(processes.start_base(tmp_path / "new")[1], token)
    wait_for_frames(admin, 1)
    assert admin.get("/cameras/1/snapshot.jpg", params={"at_ms": recorded[0]}).is_success
