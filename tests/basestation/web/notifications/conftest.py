import base64
import json
from http.server import BaseHTTPRequestHandler

import pytest

from basestation.outputs.notifications import delivery
from basestation.outputs.notifications.delivery import SendResult
from tests.basestation.activity.yard import sighting
from tests.basestation.web.test_outputs import serving

SECRET = "s3cr3t-t0ken"


class Receiver(BaseHTTPRequestHandler):
    """Takes what Apprise sends to a json:// address. Its refusals repeat the secret, as a server's may."""

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.refusals.pop() if self.server.refusals else 200
        self.send_response(status, self.path)
        self.end_headers()
        self.wfile.write(self.path.encode())
        body["pictures"] = [base64.b64decode(each["base64"]) for each in body["attachments"]]
        if status == 200:
            self.server.got.put(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    with serving(Receiver) as (server, port):
        server.address = f"json://me:{SECRET}@127.0.0.1:{port}/{SECRET}"
        yield server


class Services:
    """Stands in for Apprise. `answers` has a function for each address that does not simply take all."""

    def __init__(self):
        self.sent, self.answers = [], {}

    def call(self, address, message=None, body=""):
        result = message and self.answers.get(address, lambda _: None)(message)
        if message and not result:
            self.sent.append((address, message, body))
        return result or SendResult(service="Stand-in", takes_pictures=True)

    def titles(self, address):
        return [message.title for to, message, _ in self.sent if to == address]


@pytest.fixture
def services(monkeypatch):
    monkeypatch.setattr(delivery, "call", (services := Services()).call)
    monkeypatch.setattr(delivery, "RETRY_S", (0.0,))
    return services


def add(admin, address, **wants):
    answer = admin.post("/notifications/recipients", json={"name": "Phone", "address": address} | wants)
    assert answer.status_code == 201, answer.text
    return answer.json()["id"]


def recipients(admin):
    return admin.get("/notifications").json()["recipients"]


def happen(base, number, camera=1, in_s=0, **fields):
    store, at_ms = base.activity.store, base.now_ms() + 1000 * in_s
    store.journal.save(sighting(number, camera, at_ms, at_ms + 500, **fields), store.preferences.get())
