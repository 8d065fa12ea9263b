"""An RTSP camera that goes silent and is reopened, in real time."""

import re
import socket
import statistics
import struct
import threading
import time
from contextlib import suppress

import av
import numpy as np
import pytest

from node_agent.capture import open_source
from node_agent.capture.live import streams
from node_agent.capture.timing import timed_pictures
from shared_proto.media.picture import to_frame
from tests.node_agent.capture.test_sources_live import play_once

pytestmark = pytest.mark.slow
RATE, BEFORE, AFTER = 20, 60, 100


def play(connection, numbers, sent, stamp_rate):
    """Each picture shows its number as its shade."""
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.framerate = 32, 32, "yuv420p", RATE
    encoder.options = {"qp": "0", "tune": "zerolatency", "threads": "1"}
    sequence, start = 0, time.monotonic()
    for index, number in enumerate(numbers):
        sent[number] = start + index / RATE
        time.sleep(max(0, sent[number] - time.monotonic()))
        (packet,) = encoder.encode(to_frame(np.full((48, 32), 16 + number, np.uint8)))
        units = re.split(b"\0?\0\0\1", bytes(packet))[1:]
        stamp = (index * 90_000 // stamp_rate - 90_000) % 2**32  # it wraps after a second
        for unit in units:
            sequence += 1
            rtp = struct.pack(">BBHII", 0x80, 96 | (unit is units[-1]) << 7, sequence, stamp, 1) + unit
            connection.sendall(struct.pack(">cBH", b"$", 0, len(rtp)) + rtp)
    while connection.recv(4096):  # silent until the client gives up
        pass


@pytest.mark.parametrize("stamp_rate", [RATE, 25], ids=["honest stamps", "slow stamps"])
def test_frames_keep_true_time_across_a_stall(monkeypatch, stamp_rate):
    monkeypatch.setattr(streams, "READ_TIMEOUT_S", 4.0)
    sent, errors = {}, {}
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            for numbers in (range(BEFORE), range(BEFORE, BEFORE + AFTER + 20)):
                with suppress(OSError):
                    play_once(server.accept()[0], "200 OK", lambda c, n=numbers: play(c, n, sent, stamp_rate))

        threading.Thread(target=serve, daemon=True).start()
        source = open_source(f"rtsp://127.0.0.1:{server.getsockname()[1]}/")
        for picture, time_s in timed_pictures(source, threading.Event()):
            number = int(picture[0, 0]) - 16
            errors[number] = time_s - sent[number]
            if number >= BEFORE + AFTER:
                source.close()
    assert list(errors) == list(range(len(errors)))
    for first in range(0, BEFORE + AFTER, 20):
        assert abs(statistics.median(errors[number] for number in range(first, first + 20))) < 0.75
