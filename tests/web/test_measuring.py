"""The estimate against plain RTSP, and the benchmark's arithmetic."""

import dataclasses
import io

import av
import pytest

from basestation.web.video.comparison import plain_bytes
from overhear.dashboard_bench.screen import summarise
from shared_proto.picture import to_frame
from tests.web.conftest import eventually
from tests.web.site import FRAME_MS, SIZE, picture_at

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
    headers = len(PICTURES) * (12 + 8 + 20 + 38)
    assert plain_bytes(PICTURES, 20, 30, "veryfast") == pytest.approx(
        file.tell() - banner + headers, rel=0.01
    )


@pytest.mark.parametrize("relays", [(), (3, 4)], ids=["direct", "relayed"])
def test_the_site_compares_its_air_with_plain_streams(base, viewer, monkeypatch, relays):
    status = base.status

    def with_air():
        cameras = [
            dataclasses.replace(camera, route=relays, air_bytes=50 * camera.frames * (len(relays) + 1))
            for camera in status().cameras
        ]
        return dataclasses.replace(status(), cameras=tuple(cameras))

    monkeypatch.setattr(base, "status", with_air)
    saving = eventually(lambda: viewer.get("/site").json()["saving_over_rtsp"])
    assert saving == pytest.approx(
        1 - 50 * len(PICTURES) / plain_bytes(PICTURES, 20, 30, "veryfast"), abs=0.05
    )
    base.set_online(1, False)
    base.set_online(2, False)
    assert viewer.get("/site").json()["saving_over_rtsp"] is None


def test_a_frozen_view_counts_as_out_of_step_for_as_long_as_it_is_frozen():
    moving = [(400 + 100 * frame, 100 * frame, frame) for frame in range(101)]
    steady = summarise([moving, moving], [10, 10], 10.1)
    assert (steady["delay_p95_ms"], steady["most_frames_apart"]) == (400, 0)
    frozen = summarise([moving, moving[:50]], [10, 10], 10.1)
    assert frozen["within_one_frame_percent"] == pytest.approx(51)
    assert frozen["frames_shown_percent"] == pytest.approx(75, abs=0.5)
