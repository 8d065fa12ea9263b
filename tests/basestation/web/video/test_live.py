"""Live video, and what viewers cost each other."""

import asyncio
import io
import itertools

import av
import pytest
from websockets.exceptions import ConnectionClosed

from basestation.web.video.live import hub
from basestation.web.video.live.ceiling import Ceiling
from basestation.web.video.live.chunks import Chunk, H264Coder, Rendition
from tests.basestation.web.conftest import (
    HEADER,
    JPEG,
    eventually,
    live_socket,
    parts_of,
    shows,
    token_of,
    video_of,
    watch,
)
from tests.basestation.web.site import BATCH, FRAME_MS, picture_at


def test_viewers_share_one_encoder_and_start_at_a_key_frame(dashboard):
    token, shared = token_of(dashboard, "viewer"), dashboard.app.state.context.hub
    with live_socket(dashboard, token) as first, live_socket(dashboard, token) as second:
        for viewer, size in ((first, 640), (second, 1920)):
            parts = parts_of(b"".join(watch(viewer, [1], 2, size=size)))
            frames = video_of(parts)
            assert parts[0].kind == HEADER and len(frames) >= 2 * BATCH
            assert all(shows(picture, time_ms) for time_ms, picture in frames)
        assert shared.encoders == 1
    eventually(lambda: shared.encoders == 0 and not shared.viewers)


def test_pictures_for_browsers_without_mse(dashboard):
    with live_socket(dashboard, token_of(dashboard)) as live:
        part = parts_of(watch(live, [2], 1, format="jpeg")[0])[0]
    assert (part.kind, part.camera, part.body[:2]) == (JPEG, 2, b"\xff\xd8")


def test_bad_wishes_and_too_many_viewers_are_told_why(dashboard, admin, monkeypatch):
    monkeypatch.setattr(hub, "MAX_VIEWERS", 1)
    with live_socket(dashboard, token_of(dashboard)) as first:
        first.recv(10)
        with (
            live_socket(dashboard, token_of(dashboard)) as second,
            pytest.raises(ConnectionClosed, match="at most 1"),
        ):
            second.recv(10)
        assert admin.get("/cameras/1/stream.ts").status_code == 429
        first.send('{"watch": "everything"}')
        with pytest.raises(ConnectionClosed, match="not a valid watch message"):
            for _ in range(10):
                first.recv(10)


def test_the_stream_url_is_ordinary_h264(viewer):
    with viewer.stream("GET", "/cameras/1/stream.ts") as response:
        data = b"".join(itertools.islice(response.iter_raw(), 3))
    with av.open(io.BytesIO(data)) as video:
        times = [round(frame.time * 1000) for frame in video.decode(video=0)]
        assert (video.format.name, video.streams.video[0].codec.name) == ("mpegts", "h264")
    assert {b - a for a, b in itertools.pairwise(times)} == {FRAME_MS}


def test_a_stalled_viewer_holds_little_and_resumes_at_a_key_frame():
    viewer, rendition, held = hub.Viewer(), Rendition(1, "h264", 640), []
    for index in range(1003):
        viewer.put(Chunk(rendition, index % 10 == 0, bytes(1000)), now=index / 5)
        held.append(viewer.waiting_bytes)
    assert max(held) <= 1000 * (1 + 5 * hub.MAX_WAITING_SECONDS)
    viewer.wake()
    assert [chunk.key for chunk in asyncio.run(viewer.take())] == [True, False, False]


def test_a_pause_or_a_new_size_starts_a_new_track():
    coder = H264Coder(Rendition(1, "h264", 640))
    large, small = picture_at(1, 0), picture_at(1, 0)[::2, ::2].copy()
    batches = [(0, large), (50, large), (9000, large), (9050, small), (9100, small)]
    assert [coder.code([time], [picture], False).key for time, picture in batches] == [1, 0, 1, 1, 0]


def test_pictures_shrink_for_a_slow_connection_and_grow_again():
    ceiling, skips, tries = Ceiling(), 0, []
    for second in range(1, 500):
        skips += ceiling.side > 640  # what this connection carries
        if ceiling.adapt(second, skips, [ceiling.side]) and ceiling.side > 640:
            tries.append(second)
        assert ceiling.side >= 640
    assert tries == [1, 32, 93, 214, 455]
    for second in range(500, 2000):
        ceiling.adapt(second, skips, [ceiling.side])
    assert ceiling.side == 1920
