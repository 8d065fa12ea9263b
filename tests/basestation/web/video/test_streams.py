"""Streams at their limit, across a change of the site's time, and into an RTSP server that fails."""

import asyncio
import io
import itertools

import av
import httpx
import pytest

from basestation.outputs import rtsp
from basestation.web.downloads import Pipe
from basestation.web.video.live import hub
from basestation.web.video.live.chunks import H264Coder, Rendition
from basestation.web.video.remux import Remuxer
from tests.basestation.web.conftest import client_of, eventually, parts_of, shows, token_of, video_of
from tests.basestation.web.site import FRAME_MS, picture_at
from tests.basestation.web.test_outputs import RtspSink, alerts, annex_b, serving

T = 1_700_000_000_000
TAGS = (6, 1, 1, 1)  # the BT.601 matrix, limited range, and BT.709's primaries and transfer


def tags_of(data, container=None):
    with av.open(io.BytesIO(data), format=container) as video:
        next(video.decode(video=0))
        codec = video.streams.video[0].codec_context
        return codec.colorspace, codec.color_range, codec.color_primaries, codec.color_trc


def coded(starts):
    coder = H264Coder(Rendition(1, "h264", 640))
    batches = ([start + FRAME_MS * index for index in range(4)] for start in starts)
    return [coder.code(times, [picture_at(1, time) for time in times], False) for times in batches]


def transport_stream(chunks):
    remuxer = Remuxer(pipe := Pipe(), "mpegts")
    remuxer.write(frame for chunk in chunks for frame in chunk.frames)
    remuxer.close()
    return pipe.drain()


def test_a_burst_of_requests_past_the_limit_is_refused_before_any_stream_starts(dashboard, monkeypatch):
    monkeypatch.setattr(hub, "MAX_VIEWERS", 5)
    headers = {"Authorization": f"Bearer {token_of(dashboard)}"}

    async def burst():
        async with httpx.AsyncClient(headers=headers, trust_env=False, verify=False, timeout=30) as client:
            request = client.build_request("GET", f"{dashboard.url}api/v1/cameras/1/stream.ts")
            answers = await asyncio.gather(*(client.send(request, stream=True) for _ in range(30)))
            return sorted(answer.status_code for answer in answers)

    for _ in range(2):  # every place is given back
        assert asyncio.run(burst()) == [200] * 5 + [429] * 25
        eventually(lambda: not dashboard.app.state.context.hub.viewers)


def test_streams_state_their_colours():
    chunks = coded([T, T + 200])
    assert tags_of(b"".join(part.body for part in parts_of(chunks[0].message))) == TAGS
    assert tags_of(transport_stream(chunks)) == TAGS


@pytest.mark.parametrize("leap_ms", [-1000, -365 * 86_400_000, 365 * 86_400_000])
def test_streams_go_on_when_the_time_is_set(leap_ms):
    chunks = coded([T, T + 200, later := T + 400 + leap_ms, later + 200])
    assert [chunk.key for chunk in chunks] == [True, False, True, False]
    frames = video_of(parts_of(chunks[2].message + chunks[3].message))
    assert [time for time, _ in frames] == [later + FRAME_MS * index for index in range(8)]
    assert all(shows(picture, time) for time, picture in frames)
    with av.open(io.BytesIO(transport_stream(chunks))) as video:
        times = [round(frame.time * 1000) for frame in video.decode(video=0)]
    assert [b - a for a, b in itertools.pairwise(times)] == [FRAME_MS] * 15


def test_the_rtsp_verdict_ignores_a_blip_and_outlasts_a_flapping_server():
    health = rtsp.OutputHealth()
    for now in (0, 1, 3):
        health.failed(1, "refused", now)
    health.connected(1, 4)
    assert health.works(100) and health.cause is None
    for now in range(200, 220, 2):
        health.failed(1, "reset", now)
        health.connected(1, now + 1)
        assert not health.works(now + 1.5) and health.cause == ("reset" if now >= 210 else None)
    health.forget(1)
    assert not health.works(300) and health.cause == "reset"
    health.connected(1, 400)
    assert health.works(410) and health.cause is None


class LastingSink(RtspSink):
    def handle(self):
        super().handle()
        while self.rfile.read1():
            pass


@pytest.mark.slow
def test_a_failing_rtsp_output_raises_one_alert_and_clears_it_once(serve, monkeypatch):
    monkeypatch.setattr(rtsp, "HOLD_OFF_SECONDS", 1, raising=False)
    monkeypatch.setattr(rtsp, "STEADY_SECONDS", 0.5, raising=False)
    monkeypatch.setattr(hub, "MAX_VIEWERS", 0)  # a full house does not shut the output out
    with serving(LastingSink) as (server, port):
        server.refusals += [403] * 1000
        base, dashboard = serve(rtsp=f"rtsp://me:secret@127.0.0.1:{port}/farm")
        base.on_notice((notices := []).append)
        with client_of(dashboard, "viewer") as client:
            (alert,) = eventually(lambda: alerts(client), 60)
            assert "403" in alert and "secret" not in alert
            server.refusals.clear()
            eventually(lambda: not alerts(client), 60)
        assert tags_of(annex_b(server.got.get(timeout=20)[2]), "h264") == TAGS
    assert [notice.level for notice in notices] == ["alert", "info"] and notices[0].text == alert
