"""Webhooks and RTSP publishing, against servers on loopback."""

import json
import queue
import re
import socketserver
import struct
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler

import av
import pytest

from basestation.outputs import rtsp, webhook
from overhear.config import load_base
from shared_proto.errors import OverhearError
from tests.basestation.web.conftest import client_of, eventually
from tests.basestation.web.site import SIZE


@contextmanager
def serving(handler):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads, server.block_on_close = True, False
        server.got, server.refusals = queue.Queue(), []
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server, server.server_address[1]
        finally:
            server.shutdown()


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.refusals.pop() if self.server.refusals else 204
        self.server.got.put((self.path, self.headers["Authorization"], body))  # before the next post can come
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class RtspSink(socketserver.StreamRequestHandler):
    """Accepts a publisher (RFC 2326), and hands over its URL, its SDP and 12 frames' RTP payloads."""

    def handle(self):
        method, refusal = None, self.server.refusals and self.server.refusals.pop()
        while method != "RECORD":
            if not (request := self.rfile.readline().decode()):
                return
            method, url, _ = request.split()
            headers = dict(
                line.decode().strip().split(": ", 1) for line in iter(self.rfile.readline, b"\r\n")
            )
            body = self.rfile.read(int(headers.get("Content-Length", 0)))
            if method == "ANNOUNCE":
                announced = url, body.decode()
            transport = f"Transport: {headers['Transport']}\r\n" if "Transport" in headers else ""
            reply = f"RTSP/1.0 {refusal or 200} -\r\nCSeq: {headers['CSeq']}\r\nSession: 1\r\n{transport}\r\n"
            self.wfile.write(reply.encode())
        payloads, frames = [], 0
        while frames < 12 and (prefix := self.rfile.read(4))[:1] == b"$":
            channel, length = struct.unpack(">xBH", prefix)
            packet = self.rfile.read(length)
            if channel == 0:
                payloads.append(packet[12:])
                frames += packet[1] >> 7
        self.server.got.put((*announced, payloads))


def annex_b(payloads):
    """Undoes RFC 6184's aggregation and fragmentation."""
    stream = b""
    for payload in payloads:
        if payload[0] & 31 == 24:
            rest = payload[1:]
            while rest:
                end = 2 + int.from_bytes(rest[:2])
                stream, rest = stream + b"\0\0\1" + rest[2:end], rest[end:]
        elif payload[0] & 31 == 28:
            start = b"\0\0\1" + bytes([payload[0] & 0xE0 | payload[1] & 31])
            stream += start * (payload[1] >> 7) + payload[2:]
        else:
            stream += b"\0\0\1" + payload
    return stream


def alerts(client):
    return [alert["text"] for alert in client.get("/site").json()["alerts"] if alert["kind"] == "output"]


def test_alerts_and_their_all_clears_reach_the_webhook(serve, monkeypatch):
    monkeypatch.setattr(webhook, "RETRY_SECONDS", (0.01,))
    with serving(Hook) as (server, port):
        base, dashboard = serve(title="Farm", webhook=f"http://me:p%40ss@127.0.0.1:{port}/hook?key=1")
        server.refusals.append(503)
        base.set_online(1, True)  # clears nothing, so it is not sent
        base.set_online(2, False)
        base.set_online(2, True)
        posts = [server.got.get(timeout=10) for _ in range(3)]
        assert {post[:2] for post in posts} == {("/hook?key=1", "Basic bWU6cEBzcw==")}
        assert [(body["kind"], body["camera_name"], body["site"]) for *_, body in posts] == [
            (kind, "yard", "Farm") for kind in ("offline", "offline", "online")
        ]
        server.refusals.append(404)
        base.set_online(2, False)
        with client_of(dashboard, "viewer") as client:
            assert eventually(lambda: alerts(client)) == [
                "The webhook did not take an alert: it answered 404"
            ]


def test_rtsp_publishing_reports_a_refusal_and_tries_again(serve, monkeypatch):
    monkeypatch.setattr(rtsp, "HOLD_OFF_SECONDS", 0)
    with serving(RtspSink) as (server, port):
        server.refusals.append(403)
        _, dashboard = serve(names=["gate"], rtsp=f"rtsp://me:secret@127.0.0.1:{port}/farm/")
        with client_of(dashboard, "viewer") as client:
            (alert,) = eventually(lambda: alerts(client))
        assert "RTSP server" in alert and "secret" not in alert
        url, description, payloads = server.got.get(timeout=20)
    assert url == f"rtsp://127.0.0.1:{port}/farm/1"
    assert re.search("H264/90000.*sprop-parameter-sets=", description, re.S)
    decoder = av.CodecContext.create("h264", "r")
    frames = [frame for packet in decoder.parse(annex_b(payloads)) for frame in decoder.decode(packet)]
    assert len(frames) >= 10 and (frames[0].width, frames[0].height) == SIZE


def test_a_bad_output_url_is_refused_without_showing_its_secret(tmp_path):
    (tmp_path / "base.toml").write_text('[outputs]\nwebhook = "htp://me:secret@hooks.test/secret"\n')
    with pytest.raises(OverhearError, match="must be a URL such as http://") as refusal:
        load_base(tmp_path / "base.toml")
    assert "secret" not in str(refusal.value).replace(str(tmp_path), "")
