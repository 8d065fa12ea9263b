"""Who counts as a viewer, and what one sees of a camera that was holding its video."""

import json

import pytest

from basestation.decoding.audience import Audience
from shared_proto.wire.record import Mode, Record, RecordId
from tests.basestation.web.conftest import eventually, live_socket, parts_of, token_of, video_of
from tests.basestation.web.site import FRAME_MS, BarDecoder
from tests.basestation.web.test_outputs import RtspSink, serving


def test_an_audience_counts_viewers_and_misses_no_short_visit():
    wakings = []
    audience = Audience(lambda: wakings.append(1))
    with audience.viewing(1):
        with audience.viewing(1), audience.viewing(2):
            pass
        assert (audience.take(), audience.take(), len(wakings)) == ({1, 2}, {1}, 2)
    assert (audience.take(), audience.take()) == ({1}, set())


@pytest.mark.parametrize(("query", "watched"), [("", {2}), ("?accept_delay=true", set())])
def test_a_stream_is_a_viewer_unless_it_accepts_the_delay(base, viewer, query, watched):
    with viewer.stream("GET", f"/cameras/2/stream.ts{query}") as response:
        pieces = response.iter_raw()
        assert next(pieces) and base.audience.take() == watched
    eventually(lambda: not base.audience.take())


def test_a_snapshot_is_a_viewer_only_if_it_says_so(base, viewer):
    for query in ("/cameras/1/snapshot.jpg", "/cameras/2/snapshot.jpg?watching=true"):
        assert viewer.get(query).status_code == 200
    assert (base.audience.take(), base.audience.take()) == ({2}, set())


@pytest.mark.slow
@pytest.mark.parametrize("accepts", [False, True])
def test_the_rtsp_output_is_a_viewer_unless_it_accepts_the_delay(serve, accepts):
    with serving(RtspSink) as (server, port):
        base, _ = serve(names=["gate"], rtsp=f"rtsp://127.0.0.1:{port}/farm", rtsp_accept_delay=accepts)
        server.got.get(timeout=20)
        assert base.audience.take() == (set() if accepts else {1})


def test_a_page_is_a_viewer_and_is_spared_what_the_camera_held(base, dashboard):
    base.freeze(1)
    with live_socket(dashboard, token_of(dashboard)) as live:
        live.send(json.dumps({"watch": [{"camera": 1}]}))
        eventually(lambda: base.audience.take() == {1})
        now_ms = base.now_ms() // FRAME_MS * FRAME_MS
        times = tuple(range(now_ms - 2000, now_ms + 1000, FRAME_MS))  # it runs on, in case this test is slow
        for watcher in base._watchers:
            watcher(BarDecoder(None).decode(Record(RecordId(1, 2, 0), Mode.VIDEO, times, b""), ()))
        message = next(each for each in iter(lambda: live.recv(10), None) if isinstance(each, bytes))
    shown = [time_ms for time_ms, _ in video_of(parts_of(message))]
    assert shown[0] >= now_ms - 400 and shown == list(times[-len(shown) :])
    eventually(lambda: not base.audience.take())
