"""The saving over plain RTSP, and the benchmark's arithmetic."""

import io
from fractions import Fraction

import av
import pytest

from basestation.control.usage import RtspRates
from node_agent.modes.video.measuring.plain import PlainStream
from overhear.bench.dashboard.screen import summarise
from shared_proto.media.picture import to_frame
from tests.basestation.web.site import FRAME_MS, SIZE, picture_at

PICTURES = [picture_at(1, index * FRAME_MS) for index in range(40)]


def test_a_sample_costs_what_x264_and_rtp_would():
    file = io.BytesIO()
    with av.open(file, "w", format="h264") as container:
        options = {"qp": "30", "preset": "veryfast", "tune": "psnr,zerolatency", "threads": "1"}
        stream = container.add_stream("libx264", 20, options, width=SIZE[0], height=SIZE[1])
        for index, picture in enumerate(PICTURES):
            (frame := to_frame(picture)).pts = index
            container.mux(stream.encode(frame))
    banner = file.getvalue().index(b"\0\0\1\x65") - file.getvalue().index(b"\0\0\1\6")
    headers = len(PICTURES) * (12 + 8 + 20 + 38 - 4)  # RTP carries no start codes
    plain = PlainStream(Fraction(20), 30, "veryfast")
    for picture in PICTURES:
        plain.add(picture)
    assert plain.air_bytes == pytest.approx(file.tell() - banner + headers, rel=0.01)


def test_the_site_shows_a_saving_only_while_all_its_cameras_measure_one(base, viewer):
    def saving():
        return viewer.get("/site").json()["saving_over_rtsp"]

    base.change(1, rtsp=RtspRates(900, 1000, 20))
    assert saving() is None
    base.change(2, rtsp=RtspRates(600, 1000, 20))
    assert saving() == pytest.approx(0.25)
    base.set_online(2, False)
    assert saving() == pytest.approx(0.1)
    base.set_online(1, False)
    assert saving() is None


def test_a_frozen_view_counts_as_out_of_step_for_as_long_as_it_is_frozen():
    moving = [(400 + 100 * frame, 100 * frame, frame) for frame in range(101)]
    steady = summarise([moving, moving], [10, 10], 10.1)
    assert (steady["delay_p95_ms"], steady["most_frames_apart"]) == (400, 0)
    frozen = summarise([moving, moving[:50]], [10, 10], 10.1)
    assert frozen["within_one_frame_percent"] == pytest.approx(51)
    assert frozen["frames_shown_percent"] == pytest.approx(75, abs=0.5)
