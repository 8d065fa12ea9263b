"""The accounts in memory and in their file, and a dashboard that crashes."""

import random
import sqlite3
from contextlib import closing

import pytest

from basestation.recording import labels
from basestation.web.access.accounts import SESSION_SECONDS, Accounts
from basestation.web.dashboard import Dashboard
from basestation.web.serving import supervisor
from basestation.web.serving.connections import Connections
from overhear.cli import main
from shared_proto.errors import OverhearError
from tests.basestation.web.conftest import PASSWORD, client_of, eventually
from tests.basestation.web.site import FakeBase


def with_ada(folder, **options):
    accounts = Accounts(folder, **options)
    accounts.add_user("ada", PASSWORD, "admin")
    return accounts


def test_another_process_makes_tokens_and_ends_sessions(dashboard, stranger, tmp_path):
    stranger.post("/session", json={"name": "ada", "password": PASSWORD})
    with closing(Accounts(tmp_path / "state")) as other:
        secret = other.add_token("new", "viewer")[1]
        assert stranger.get("/site", headers={"Authorization": f"Bearer {secret}"}).is_success
        other.reset_password("ada")
    eventually(lambda: stranger.get("/site").status_code == 401)


def test_a_password_from_the_command_line_is_logged_once(admin, tmp_path, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "keeper")
    (tmp_path / "base.toml").write_text('[dashboard]\nstate = "state"\n')
    with pytest.raises(SystemExit):
        main(["password", "vic", "--config", str(tmp_path)])
    (event,) = eventually(lambda: admin.get("/events").json())
    assert event["text"] == "The user vic was given a new password by keeper on the command line"
    assert Accounts(tmp_path / "state").take_events() == []


def test_names_are_read_from_a_disk_that_comes_late(base, dashboard, admin):
    labels.store(base.folder, 1, "Front")
    eventually(lambda: admin.get("/cameras/1").json()["name"] == "Front")


def test_sessions_open_and_close_while_the_file_cannot_be_written(tmp_path):
    accounts = with_ada(folder := tmp_path / "state")
    old = accounts.open_session("ada")
    accounts.save()
    folder.rename(tmp_path / "away")
    folder.touch()
    new = accounts.open_session("ada")
    accounts.close_session(old)
    accounts.save()
    accounts.refresh()
    assert accounts.fault and accounts.by_session(new) and not accounts.by_session(old)
    folder.unlink()
    (tmp_path / "away").rename(folder)
    accounts.save()
    assert Accounts(folder).by_session(new) and not Accounts(folder).by_session(old)


def test_a_session_that_is_not_saved_yet_ends_with_its_password(tmp_path):
    accounts = with_ada(tmp_path)
    session = accounts.open_session("ada")
    Accounts(tmp_path).reset_password("ada")
    accounts.save()
    assert not accounts.by_session(session) and not Accounts(tmp_path).by_session(session)


def test_a_session_from_under_a_clock_far_ahead_still_expires(tmp_path):
    now = [1e10]
    accounts = with_ada(tmp_path, clock=lambda: now[0])
    session = accounts.open_session("ada")
    for now[0] in 1e10, 1e9:
        accounts.save()
        assert accounts.by_session(session)
    now[0] += SESSION_SECONDS + 1
    assert not accounts.by_session(session)


def test_a_namesake_has_another_key(tmp_path):
    accounts, keys = with_ada(tmp_path), set()
    for _ in range(2):
        keys.add(accounts.key_of(accounts.add_user("vic", PASSWORD, "viewer")))
        accounts.remove_user("vic")
    assert len(keys) == 2
    with closing(sqlite3.connect(tmp_path / "accounts.db")) as db:
        db.execute("DROP TABLE user_keys")  # as the first release wrote it
    assert Accounts(tmp_path).key_of(accounts.users()[0]) == "user ada"


def test_any_damage_is_a_plain_error_or_does_no_harm(tmp_path):
    with closing(with_ada(tmp_path)) as accounts:
        session, (_, token) = accounts.open_session("ada"), accounts.add_token("wall", "viewer", [1])
    file, chance, refused = tmp_path / "accounts.db", random.Random(1), 0
    sound = file.read_bytes()
    used = [at for at, byte in enumerate(sound) if byte]
    for _ in range(150):
        damaged = bytearray(sound)
        damaged[chance.choice(used)] = chance.randrange(256)
        file.write_bytes(damaged)
        try:
            accounts = Accounts(tmp_path)
        except OverhearError as error:
            refused += "accounts.db" in str(error)
            continue
        for identity in accounts.by_session(session), accounts.by_token(token):
            assert identity is None or identity.role in ("admin", "viewer")
        accounts.check_password("ada", PASSWORD)
    assert refused > 50


@pytest.mark.parametrize("crash", ["while it is made", "while it runs"])
def test_a_dashboard_that_crashes_is_started_again(tmp_path, monkeypatch, crash):
    monkeypatch.setattr(supervisor, "_CHECK_S", 0.05)
    said, faults = [], [RuntimeError("a fault")]

    def fail_once(when):
        if crash == when and faults:
            raise faults.pop()

    def make():
        fail_once("while it is made")
        return Dashboard(base, state_folder=tmp_path / "state", port=0, tolerant=True)

    monkeypatch.setattr(Connections, "_forget_closed", lambda _: fail_once("while it runs"))
    monkeypatch.setattr("basestation.web.serving.connections.REQUEST_SECONDS", 5.0)
    with FakeBase(tmp_path / "recording", history_ms=0) as base:
        notices = []
        base.on_notice(notices.append)
        with supervisor.Supervisor(base, make, said.append) as running:
            eventually(lambda: len(notices) == 2 and len(said) == 1 + (crash == "while it runs"))
            with client_of(running.dashboard, "viewer") as client:
                assert client.get("/site").json()["alerts"] == []
    assert [notice.kind for notice in notices] == ["dashboard", "dashboard_ok"]
    assert "".join(said).count("with the password") == 1
