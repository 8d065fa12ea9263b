import contextlib
import inspect
import io
import json
import struct
import time
from collections import namedtuple

import av
import httpx
import pytest
from websockets.sync.client import connect

from basestation.modes.registry import DECODERS
from basestation.web.access import passwords
from basestation.web.dashboard import Dashboard
from shared_proto.wire.record import Mode
from tests.basestation.web.site import BarDecoder, FakeBase, picture_at

PASSWORD = "correct horse"
HEADER, FRAGMENT, JPEG = 1, 2, 3
Part = namedtuple("Part", "kind camera time_ms body")


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    monkeypatch.setattr(passwords, "_SCRYPT", (16, 8, 1))


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Starts a fake base and its dashboard, with the users `ada` (admin) and `vic` (viewer)."""
    monkeypatch.setitem(DECODERS, Mode.VIDEO, BarDecoder)
    monkeypatch.setenv("no_proxy", "*")
    with contextlib.ExitStack() as running:

        def start(names=("gate", "yard"), history_ms=6000, **options):
            base = running.enter_context(FakeBase(tmp_path / "recording", names, history_ms))
            dashboard = Dashboard(base, state_folder=tmp_path / "state", port=0, **options)
            running.callback(dashboard.stop)
            dashboard.accounts.add_user("ada", PASSWORD, "admin")
            dashboard.accounts.add_user("vic", PASSWORD, "viewer")
            dashboard.start()
            return base, dashboard

        yield start


@pytest.fixture
def site(serve):
    return serve()


@pytest.fixture
def base(site):
    return site[0]


@pytest.fixture
def dashboard(site):
    return site[1]


def token_of(dashboard, role="admin"):
    return dashboard.accounts.add_token(f"{role} {len(dashboard.accounts.tokens())}", role)[1]


def client_of(dashboard, role=None, **options):
    headers = {"Authorization": f"Bearer {token_of(dashboard, role)}"} if role else {}
    options.setdefault("verify", False)  # loading the system's certificates takes longer than most tests
    return httpx.Client(
        base_url=f"{dashboard.url}api/v1", headers=headers, trust_env=False, timeout=30, **options
    )


@pytest.fixture
def admin(dashboard):
    with client_of(dashboard, "admin") as client:
        yield client


@pytest.fixture
def viewer(dashboard):
    with client_of(dashboard, "viewer") as client:
        yield client


@pytest.fixture
def stranger(dashboard):
    with client_of(dashboard) as client:
        yield client


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.03)
    return result


def live_socket(dashboard, token, path="/api/v1/live", headers=None):
    headers = {"Authorization": f"Bearer {token}"} if token else headers
    unbounded = {"max_queue": None} if "max_queue" in inspect.signature(connect).parameters else {}
    return connect(f"ws://127.0.0.1:{dashboard.port}{path}", additional_headers=headers, **unbounded)


def watch(live, cameras, count, **wish):
    """The next `count` messages of video."""
    live.send(json.dumps({"watch": [{"camera": camera, **wish} for camera in cameras]}))
    messages, deadline = [], time.monotonic() + 20
    while len(messages) < count:
        assert time.monotonic() < deadline
        if isinstance(message := live.recv(10), bytes):
            messages.append(message)
    return messages


def parts_of(data):
    parts = []
    while data:
        *fields, length = struct.unpack_from(">BBQI", data)
        parts.append(Part(*fields, data[14 : 14 + length]))
        data = data[14 + length :]
    return parts


def video_of(parts):
    """Capture time and luma of each frame in one camera's parts, as FFmpeg reads them."""
    header = parts[0]
    data = header.body + b"".join(part.body for part in parts if part.kind == FRAGMENT)
    with av.open(io.BytesIO(data)) as video:
        frames = list(video.decode(video=0))
    return [(header.time_ms + round(frame.time * 1000), frame.to_ndarray(format="gray")) for frame in frames]


def shows(luma, time_ms):
    """Whether the bar is where it was at that time."""
    return ((luma[10] > 180) == (picture_at(0, time_ms)[10] > 180)).all()
