import contextlib

import httpx
import pytest

from basestation.modes import DECODERS
from basestation.web import Dashboard, accounts
from shared_proto.record import Mode
from tests.web.site import BarDecoder, FakeBase

PASSWORD = "correct horse"


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    monkeypatch.setattr(accounts, "_SCRYPT", (16, 8, 1))


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Starts a fake base and its dashboard, with the users `ada` (admin) and `vic` (viewer)."""
    monkeypatch.setitem(DECODERS, Mode.VIDEO, BarDecoder)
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
    return dashboard.accounts.add_token("test", role)[1]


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
