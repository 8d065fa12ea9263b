"""Idle and slow clients shut nobody out."""

import socket
import ssl
from contextlib import ExitStack, suppress

import pytest

from tests.basestation.web.conftest import client_of, live_socket, token_of

POST = b"POST /api/v1/session HTTP/1.1\r\nHost: x\r\nContent-Length: 50\r\n\r\n{"


def opened(dashboard):
    return socket.create_connection(("127.0.0.1", dashboard.port), timeout=20)


def read_to_the_end(link):
    """Raises TimeoutError if the other side stays open."""
    with suppress(ConnectionError, ssl.SSLEOFError):
        while link.recv(4096):
            pass


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("basestation.web.serving.connections.REQUEST_SECONDS", 1.0)


def test_a_crowd_of_silent_connections_shuts_nobody_out(dashboard, admin):
    with ExitStack() as crowd, live_socket(dashboard, token_of(dashboard)) as live:
        first, *_ = [crowd.enter_context(opened(dashboard)) for _ in range(520)]
        assert admin.get("/site").status_code == 200
        read_to_the_end(first)
        assert "gate" in live.recv(20) and "gate" in live.recv(20)


def test_unfinished_requests_time_out_and_streams_do_not(impatient, dashboard):
    with ExitStack() as stack:
        live = stack.enter_context(live_socket(dashboard, token_of(dashboard)))
        links = [stack.enter_context(opened(dashboard)) for _ in range(4)]
        whole = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
        for link, sent in zip(links, (b"", b"GET / HTTP/1.1\r\nHo", POST, whole + b"GET"), strict=True):
            link.sendall(sent)
        for link in links:
            read_to_the_end(link)
        assert all("gate" in live.recv(20) for _ in range(4))


def test_unfinished_handshakes_time_out(impatient, serve, tmp_path):
    _, dashboard = serve(tls=True)
    trust = ssl.create_default_context(cafile=tmp_path / "state" / "self-signed.crt")
    with (
        opened(dashboard) as silent,
        opened(dashboard) as begun,
        trust.wrap_socket(opened(dashboard), server_hostname="localhost") as finished,
    ):
        begun.sendall(b"\x16\x03\x01")
        for link in (silent, begun, finished):
            read_to_the_end(link)
    with client_of(dashboard, "viewer") as client:
        assert client.get("/site").is_success
