"""Apprise itself, and servers on loopback."""

import email
import email.policy
import logging
import socket
import socketserver
import stat

import pytest

from basestation.outputs.notifications import apprise_call, delivery
from basestation.outputs.notifications.messages import Notification
from tests.basestation.activity.yard import JPEG
from tests.basestation.web.conftest import eventually
from tests.basestation.web.notifications.conftest import SECRET, Receiver, add, happen, recipients
from tests.basestation.web.test_outputs import serving

MESSAGE = Notification(kind="activity", time_ms=0, title="At <b>gate</b>", lines=[], page="", picture=JPEG)


@pytest.mark.slow
def test_activity_arrives_with_its_picture_and_no_secret_is_shown(base, admin, receiver, caplog, tmp_path):
    caplog.set_level(logging.DEBUG)
    key = add(admin, receiver.address)
    admin.put("/notifications", json={"link": "https://farm.test/", "time_zone": "Asia/Kolkata"})
    happen(base, 11, zones=frozenset({"Drive"}))
    got = receiver.got.get(timeout=60)
    assert (got["title"], got["pictures"]) == ("Activity at gate", [JPEG])
    assert got["message"].splitlines()[0].endswith(" IST, in Drive")
    assert got["message"].splitlines()[1] == "https://farm.test/#/review/11"

    receiver.refusals.append(401)
    tried = admin.post(f"/notifications/recipients/{key}/test")
    assert tried.json() == {
        "delivered": False,
        "fault": "the service answered 401; check the token or password",
    }
    too_long = admin.post("/notifications/recipients", json={"name": "A", "address": receiver.address * 99})
    assert too_long.status_code == 422
    assert eventually(lambda: recipients(admin)[0]["delivered_ms"])
    shown = [tried, too_long, *map(admin.get, ("/notifications", "/site", "/events"))]
    assert SECRET not in "".join(each.text for each in shown) + caplog.text
    assert stat.S_IMODE((tmp_path / "state/notifications").stat().st_mode) == 0o700


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        *((f"{scheme}://", "own machine") for scheme in ("syslog", "DBus", "gnome", "kde", "macosx", "cups")),
        (f"json://127.0.0.1/{SECRET} syslog://", "no spaces"),
        (SECRET, "looks like"),
        (f"nosuch://{SECRET}", "does not understand"),
        (f"tgram://{SECRET}", "does not understand"),
        (f"http://127.0.0.1/{SECRET}", "json://"),
        ("mailto://me:pw@127.0.0.1?from=me@farm.test&PGPpub=FILE", "name a file"),
        (f"discord://{'1' * 24}/{'t' * 64}?template=FILE", "name a file"),
    ],
)
def test_a_bad_address_is_refused_unsent_and_unrepeated(address, cause, tmp_path):
    (file := tmp_path / "own.json").write_text("{}")
    fault = apprise_call.answer({"address": address.replace("FILE", str(file))})["fault"]
    assert cause in fault and SECRET not in fault


@pytest.mark.slow
def test_each_failure_has_its_cause(receiver, monkeypatch):
    for status, is_final in (503, False), (429, False), (413, True):
        receiver.refusals.append(status)
        result = delivery.call(f"{receiver.address}?optional=yes", MESSAGE, "text")
        assert result[:2] == (f"the service answered {status}", is_final)
    assert (
        "secure connection" in delivery.call(receiver.address.replace("json", "jsons"), MESSAGE, "text").fault
    )
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"json://127.0.0.1:{own.getsockname()[1]}"
        assert delivery.call(address, MESSAGE, "text").fault == "connection refused"
        own.listen()
        assert "in time" in delivery.call(f"{address}?rto=0.2", MESSAGE, "text").fault
        monkeypatch.setattr(delivery, "CALL_S", 3)
        assert "in time" in delivery.call(f"{address}?rto=3000", MESSAGE, "text").fault


class Ntfy(Receiver):
    def do_POST(self):
        self.server.got.put((self.path, self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200)
        self.end_headers()


class MailServer(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 here\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                self.server.got.put(b"".join(iter(self.rfile.readline, b".\r\n")))
            self.wfile.write(b"550 no\r\n" if b"TO:<NOBODY" in line.upper() else b"250 ok\r\n")


@pytest.mark.slow
def test_ntfy_and_mail_get_the_picture_and_names_stay_text():
    with serving(Ntfy) as (server, port):
        assert delivery.call(f"ntfy://127.0.0.1:{port}/farm", MESSAGE, "text") == ("", False, "ntfy", True)
        path, body = server.got.get_nowait()
        assert path.startswith("/farm?") and body == JPEG
    with serving(MailServer) as (server, port):
        address = f"mailto://127.0.0.1:{port}?from=base@farm.test&to="
        assert delivery.call(f"{address}me@farm.test", MESSAGE, "In <i>Süd</i>").fault == ""
        mail = email.message_from_bytes(server.got.get_nowait(), policy=email.policy.default)
        assert mail["Subject"] == MESSAGE.title
        body = mail.get_body()
        assert ("&lt;i&gt;Süd" if body.get_content_subtype() == "html" else "<i>Süd") in body.get_content()
        assert [each.get_content() for each in mail.iter_attachments()] == [JPEG]
        refused = delivery.call(f"{address}nobody@farm.test", MESSAGE, "text")
        assert refused[:2] == ("the mail server refused a recipient", True)
