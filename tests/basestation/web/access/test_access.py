"""Who may do what."""

import re
import socket
import sqlite3
import ssl
import stat
from contextlib import closing

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from fastapi import routing
from websockets.exceptions import ConnectionClosed, InvalidStatus

from basestation.web.access.accounts import SESSION_SECONDS, Accounts
from basestation.web.access.throttle import Throttle
from basestation.web.dashboard import Dashboard
from overhear.cli import main
from shared_proto.errors import OverhearError
from tests.basestation.web.conftest import PASSWORD, client_of, live_socket, parts_of, token_of, watch

METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


def sign_in(client, name="ada", password=PASSWORD):
    return client.post("/session", json={"name": name, "password": password})


def all_paths(dashboard):
    """From the application itself, so that a new route is covered without a change here."""
    routes = [
        getattr(route, "starlette_route", None) or route
        for route in getattr(routing, "iter_route_contexts", iter)(
            dashboard.app.routes
        )  # older ones are flat
    ]
    paths = {re.sub(r"\{.*?\}", "1", route.path) for route in routes}
    assert {"/api/v1/cameras/1/stream.ts", "/api/v1/live", "/metrics", "/static"} <= paths
    return sorted(paths | {"/static/main.js", "/static/index.html", "/no-such-page"})


def test_every_route_needs_credentials(dashboard, stranger):
    answered = {
        (method, path): response.status_code
        for path in all_paths(dashboard)
        for method in METHODS
        if (response := stranger.request(method, dashboard.url + path[1:])).status_code != 401
    }
    assert answered == {
        ("GET", "/"): 303,
        ("GET", "/healthz"): 200,
        ("HEAD", "/healthz"): 200,
        ("GET", "/sign-in"): 200,
        ("POST", "/api/v1/session"): 422,
    }
    for path in all_paths(dashboard):
        with pytest.raises(InvalidStatus, match="403"), live_socket(dashboard, None, path):
            pass


def test_a_viewer_changes_nothing(dashboard, viewer):
    allowed = {
        path
        for path in all_paths(dashboard)
        for method in ("POST", "PUT", "PATCH", "DELETE")
        if viewer.request(method, dashboard.url + path[1:]).status_code != 403
    }
    assert all(
        path.startswith(("/api/v1/session", "/api/v1/exports", "/api/v1/activity/seen")) for path in allowed
    )
    assert [viewer.get(path).status_code for path in ("/cameras", "/users", "/tokens")] == [200, 403, 403]


def test_sign_in_and_out(stranger):
    assert sign_in(stranger, password="wrong").json() == sign_in(stranger, name="nobody").json()
    cookie = sign_in(stranger, " ADA ").headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie
    assert stranger.get("/session").json() == {
        "name": "ada",
        "role": "admin",
        "kind": "user",
        "cameras": None,
    }
    assert stranger.delete("/session").status_code == 204
    assert stranger.get("/session", headers={"Cookie": cookie.split(";")[0]}).status_code == 401


def test_the_link_signs_in_only_once_it_was_asked_for(dashboard, stranger):
    stranger.get(f"{dashboard.url}sign-in?code=")
    link = dashboard.sign_in_link()
    stranger.get(f"{link}x")
    assert stranger.get("/cameras").status_code == 401
    assert "<main" in stranger.get(link, follow_redirects=True).text
    assert stranger.get("/session").json()["role"] == "admin"


def test_guessing_is_throttled(stranger):
    assert [sign_in(stranger, password="guess").status_code for _ in range(6)] == [401] * 5 + [429]
    assert 0 < int(sign_in(stranger).headers["retry-after"]) <= 5


def test_the_wait_doubles_and_is_forgotten():
    throttle, waits = Throttle(free=2), []
    for _ in range(10):
        throttle.count("key", 0)
        waits.append(throttle.wait("key", 0))
    assert waits == [0, 5, 10, 20, 40, 80, 160, 300, 300, 300]
    assert throttle.wait("other", 0) == 0
    throttle.count("key", 4000)
    assert throttle.wait("key", 4000) == 0


@pytest.mark.parametrize(
    "headers", [{"Origin": "http://other.test"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}]
)
def test_other_sites_cannot_use_the_cookie(base, dashboard, stranger, headers):
    cookie = sign_in(stranger).headers["set-cookie"].split(";")[0]
    assert stranger.post("/cameras/1/revoke", headers=headers).status_code == 403
    assert stranger.get("/cameras/1/snapshot.jpg", headers=headers).status_code == 403
    with pytest.raises(InvalidStatus), live_socket(dashboard, None, headers=headers | {"Cookie": cookie}):
        pass
    assert not base.cameras[1].revoked
    assert stranger.get(dashboard.url, headers=headers).status_code == 200  # a link from elsewhere
    assert stranger.post("/cameras/1/revoke", headers={"Origin": dashboard.url[:-1]}).status_code == 204


def test_a_token_in_the_url_opens_only_media(dashboard, stranger):
    query = {"token": token_of(dashboard)}
    assert stranger.get("/cameras/1/snapshot.jpg", params=query).status_code == 200
    assert stranger.get("/cameras", params=query).status_code == 401


def test_removing_a_token_ends_its_streams(dashboard, admin, stranger):
    token = admin.post("/tokens", json={"name": "wall"}).json()
    assert "secret" not in admin.get("/tokens").json()[-1]
    assert "already" in admin.post("/tokens", json={"name": "wall"}).json()["detail"]
    with (
        live_socket(dashboard, token["secret"]) as live,
        stranger.stream("GET", "/cameras/1/stream.ts", params={"token": token["secret"]}) as stream,
    ):
        assert admin.delete(f"/tokens/{token['id']}").status_code == 204
        with pytest.raises(ConnectionClosed, match="signed out"):
            for _ in range(10):
                live.recv(10)
        stream.read()  # returns only if the stream ends


def test_users_are_managed(dashboard, admin, stranger):
    assert admin.post("/users", json={"name": "zoë", "password": "pässword"}).json()["role"] == "viewer"
    assert "already" in admin.post("/users", json={"name": "ADA", "password": PASSWORD}).json()["detail"]
    assert "only admin" in admin.delete("/users/ada").json()["detail"]
    assert "only admin" in admin.patch("/users/ada", json={"role": "viewer"}).json()["detail"]
    assert sign_in(stranger, "zoë", "pa\u0308ssword").status_code == 200
    with client_of(dashboard) as phone:
        sign_in(phone, "zoë", "pässword")
        assert stranger.put("/session/password", json={"current": "no", "new": PASSWORD}).status_code == 403
        assert stranger.put("/session/password", json={"current": "pässword", "new": PASSWORD}).is_success
        assert [client.get("/site").status_code for client in (stranger, phone)] == [200, 401]
    assert admin.delete("/users/zoë").status_code == 204
    assert stranger.get("/site").status_code == 401


def test_a_viewer_can_be_limited_to_some_cameras(base, dashboard, admin, stranger):
    assert admin.patch("/users/vic", json={"cameras": [2]}).status_code == 204
    assert admin.patch("/users/vic", json={"password": PASSWORD}).status_code == 204  # keeps the limit
    assert admin.patch("/users/ada", json={"cameras": [2]}).status_code == 400
    sign_in(stranger, "vic")
    base.notify(base.notice(1, "gate fell over"))
    interval = {"from_ms": base.start_ms, "to_ms": base.start_ms + 400}
    for path in ("/site", "/cameras", "/events", "/timeline"):
        assert "gate" in admin.get(path, params=interval if path == "/timeline" else None).text
        response = stranger.get(path, params=interval if path == "/timeline" else None)
        assert response.status_code == 200 and "gate" not in response.text
    for camera, status in ((1, 403), (2, 200)):
        for path in (
            "/cameras/{}",
            "/cameras/{}/settings",
            "/cameras/{}/snapshot.jpg",
            "/playback/video",
            "/playback/pictures",
        ):
            query = interval | {"camera": camera, "at_ms": base.start_ms}
            assert stranger.get(path.format(camera), params=query).status_code == status
    assert stranger.get("/cameras/1/stream.ts").status_code == 403
    assert stranger.get(f"{dashboard.url}metrics").status_code == 403
    assert stranger.post("/exports", json=interval | {"cameras": [1]}).status_code == 403
    assert stranger.post("/exports", json=interval).json()["cameras"] == [2]

    token = admin.post("/tokens", json={"name": "yard only", "cameras": [2]}).json()["secret"]
    with live_socket(dashboard, token) as live:
        assert "gate" not in live.recv(10)
        assert {part.camera for message in watch(live, [1, 2], 3) for part in parts_of(message)} == {2}


def test_large_bodies_are_refused(stranger):
    assert stranger.post("/session", content=bytes(70_000)).status_code == 413
    assert stranger.post("/session", content=iter([b"{}"])).status_code == 411


def test_only_hashes_are_stored_and_sessions_expire(tmp_path):
    now = [0.0]
    with closing(Accounts(tmp_path, lambda: now[0])) as accounts:
        password = accounts.create_first_admin()
        assert accounts.create_first_admin() is None
        session, (_, token) = accounts.open_session("admin"), accounts.add_token("script", "viewer")
    file = tmp_path / "accounts.db"
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert not any(secret.encode() in file.read_bytes() for secret in (password, session, token))
    with closing(Accounts(tmp_path, lambda: now[0])) as accounts:
        assert accounts.check_password("admin", password) == accounts.by_session(session) is not None
        now[0] = SESSION_SECONDS + 1
        assert accounts.by_session(session) is None
        assert accounts.by_token(token).role == "viewer"


def test_a_newer_or_damaged_accounts_file_is_named(tmp_path):
    with closing(sqlite3.connect(tmp_path / "accounts.db")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(OverhearError, match="newer version"):
        Accounts(tmp_path)
    (tmp_path / "accounts.db").write_bytes(b"not a database" * 100)
    with pytest.raises(OverhearError, match=r"cannot open .*accounts\.db"):
        Accounts(tmp_path)


def test_the_password_command_lets_an_operator_back_in(tmp_path, capsys):
    (tmp_path / "base.toml").write_text('[site]\nname = "Farm"\n')
    for _ in range(2):
        with pytest.raises(SystemExit) as ended:
            main(["password", "--config", str(tmp_path / "base.toml")])
        assert ended.value.code == 0
    old, new = (line.split()[-1] for line in capsys.readouterr().out.splitlines())
    with closing(Accounts(tmp_path / "dashboard")) as accounts:
        assert accounts.check_password("admin", new) and not accounts.check_password("admin", old)


def test_https_with_a_certificate_that_is_kept(serve, tmp_path):
    base, dashboard = serve(tls=True)
    trust = ssl.create_default_context(cafile=tmp_path / "state" / "self-signed.crt")
    with client_of(dashboard, verify=trust) as client:
        assert "Secure" in sign_in(client).headers["set-cookie"]
    served = x509.load_pem_x509_certificate(
        ssl.get_server_certificate(("127.0.0.1", dashboard.port)).encode()
    )
    again = Dashboard(base, state_folder=tmp_path / "state", port=0, tls=True)
    again.stop()
    assert again.fingerprint == served.fingerprint(hashes.SHA256()).hex(":").upper()


def test_only_loopback_is_served_in_clear(base, tmp_path, monkeypatch):
    monkeypatch.setattr("basestation.web.serving.server.is_loopback", lambda _: False)
    with pytest.raises(OverhearError, match="in clear only on loopback"):
        Dashboard(base, state_folder=tmp_path, port=0, tls=False)
    unset = Dashboard(base, state_folder=tmp_path, port=0)
    unset.stop()
    assert unset.url.startswith("https://")


def test_start_up_faults_are_named(base, tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(OverhearError, match="already in use"),
    ):
        Dashboard(base, state_folder=tmp_path, port=taken.getsockname()[1])
    (wrong := tmp_path / "wrong.pem").write_text("hello")
    with pytest.raises(OverhearError, match="not a PEM certificate"):
        Dashboard(base, state_folder=tmp_path, port=0, certificate=wrong, key=wrong)
