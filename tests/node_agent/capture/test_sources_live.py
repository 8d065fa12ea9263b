"""RTSP against a minimal camera on loopback."""

import re
import socket
import struct
import threading
import traceback
from contextlib import suppress
from itertools import islice, pairwise

import av
import numpy as np
import pytest

from node_agent.capture import open_source
from node_agent.capture.live import streams
from node_agent.capture.names import url_host
from shared_proto.errors import OverhearError
from shared_proto.media.picture import to_frame
from tests.media import moving_pictures

PICTURES = moving_pictures(30, (32, 32))
SDP = "v=0\r\ns=test\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:video\r\n"


def rtp_packets():
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.framerate = 32, 32, "yuv420p", 25
    encoder.options = {"qp": "0", "tune": "zerolatency", "threads": "1"}
    sequence = 0
    for index, picture in enumerate(PICTURES):
        (packet,) = encoder.encode(to_frame(picture))
        units = re.split(b"\0?\0\0\1", bytes(packet))[1:]
        for unit in units:
            sequence += 1
            rtp = struct.pack(">BBHII", 0x80, 96 | (unit is units[-1]) << 7, sequence, index * 3600, 1) + unit
            yield struct.pack(">cBH", b"$", 0, len(rtp)) + rtp


def play_once(connection, status, play=None):
    """Answer one client, send it the whole clip and hang up."""
    with connection, connection.makefile("rb") as reader:
        while request := b"".join(iter(lambda: reader.readline().strip(b"\r\n"), b"")).decode():
            body = SDP if request.startswith("DESCRIBE") else ""
            number = re.search(r"CSeq: (\d+)", request)[1]
            connection.sendall(
                f"RTSP/1.0 {status}\r\nCSeq: {number}\r\nSession: 1\r\nContent-Length: {len(body)}\r\n"
                f"Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n\r\n{body}".encode()
            )
            if request.startswith("PLAY"):
                if play:
                    play(connection)
                    return
                connection.sendall(b"".join(rtp_packets()))
                connection.shutdown(socket.SHUT_WR)
                reader.read()


@pytest.fixture
def camera():
    """Starts a camera that gives each connection in turn one of the statuses, and returns its URL."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve(statuses):
            for status in statuses:
                with suppress(OSError):
                    play_once(server.accept()[0], status)

        def start(*statuses):
            threading.Thread(target=serve, args=(statuses,), daemon=True).start()
            return f"rtsp://admin:hunter2@127.0.0.1:{server.getsockname()[1]}/live?key=hunter2"

        yield start


def test_the_stream_resumes_after_the_camera_restarts(camera, monkeypatch, caplog):
    monkeypatch.setattr(streams, "FIRST_RETRY_S", 0.01)
    caplog.set_level("INFO")
    source = open_source(camera("200 OK", "503 Service Unavailable", "200 OK"))
    assert (source.width, source.height, source.rate, source.live) == (32, 32, 25, True)
    frames = source.frames()
    captures = list(islice(frames, 40))
    source.close()
    assert list(frames) == []
    assert np.array_equal([capture.picture for capture in captures], PICTURES + PICTURES[:10])
    assert captures[0].time_us == 0
    assert all(earlier.time_us < later.time_us for earlier, later in pairwise(captures))
    assert "reconnecting" in caplog.text
    assert "hunter2" not in caplog.text


def test_a_lost_camera_says_why(camera, monkeypatch):
    monkeypatch.setattr(streams, "FIRST_RETRY_S", 0.01)
    source = open_source(camera("200 OK", "401 Unauthorized", "200 OK"))
    faults, connect = [], source._connect
    monkeypatch.setattr(source, "_connect", lambda: faults.append(source.fault) or connect())
    frames = source.frames()
    assert len(list(islice(frames, 31))) == 31
    assert source.fault == ""
    source.close()
    assert list(frames) == []
    assert "the video stopped" in faults[0]
    assert "401" in faults[1]
    assert "hunter2" not in str(faults)


def test_a_refusal_names_the_cause_but_not_the_password(camera):
    with pytest.raises(OverhearError, match=r"rtsp://127\.0\.0\.1:\d+: .*401") as caught:
        open_source(camera("401 Unauthorized"))
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_a_silent_camera_times_out(camera, monkeypatch):
    monkeypatch.setattr(streams, "OPEN_TIMEOUT_S", 0.2)
    with pytest.raises(OverhearError, match="did not answer"):
        open_source(camera())


@pytest.mark.parametrize(
    "url",
    [
        "rtsp://me:p@ss@gate.example/live",
        "rtsp://me:p/ss@gate.example/live",
        "rtsp://gate.example/user=me&password=p@ss",
        "rtsp://gate.example?password=pass",
    ],
)
def test_only_the_host_of_a_url_is_shown(url):
    assert url_host(url) == "gate.example"
