"""AV1 and the choice of codec, in simulated sites."""

import os
from dataclasses import replace

import numpy as np
import pytest

from node_agent.capture import Capture
from node_agent.encoders import svt
from node_agent.modes.video.av1 import chain
from overhear.simulation.air import Conditions
from overhear.simulation.site import START, Scenario, SimulatedSite
from shared_proto.modes.video.codec import codec_of
from shared_proto.settings import Settings
from tests.media import moving_pictures, psnr
from tests.modes.video.rig import clip, recorded, site_of, views

pytestmark = pytest.mark.skipif(bool(svt.unavailable()), reason=svt.unavailable())
SIZE = (64, 64)
AV1 = Settings(codec="av1")


def passing(count):
    """A block crosses a scene that stands still."""
    pictures = [moving_pictures(1, SIZE)[0] for _ in range(count)]
    for number, picture in enumerate(pictures):
        picture[20:32, number % 52 :][:, :12] = 200
    return pictures


def records(site, camera=1):
    site.recorder.sync()
    return list(site.recording.records(camera))


def chains(site, camera=1):
    return [codec_of(record.payload) for record in records(site, camera) if not record.follows]


def assert_whole(site, pictures, camera=1, least_db=24):
    assert min(psnr(*pair) for pair in zip(recorded(site, camera), pictures, strict=True)) > least_db


def delays_ms(site):
    """Of each record's oldest frame, as it is stored."""
    found = []
    site.base.on_stored.append(lambda got: found.append(1000 * site.clock.now - got.record.times_ms[0]))
    return found


@pytest.mark.parametrize(("rate", "hold", "frames"), [(15, 2, 16), (10, 2, 16), (15, 1, 8), (15, 0.2, 3)])
def test_no_frame_waits_longer_than_the_hold(tmp_path, rate, hold, frames):
    pictures = passing(58)
    with site_of(tmp_path, [pictures], rate, settings=replace(AV1, hold=hold)) as site:
        delays = delays_ms(site)
        site.run()
        assert chains(site) == ["av1"] and len(records(site)[1].times_ms) == frames
        assert max(
            delay for delay, r in zip(delays, records(site), strict=True) if len(r.times_ms) == frames
        ) < (1000 * hold + 30)
        assert_whole(site, pictures)
    assert os.sched_getscheduler(0) != os.SCHED_FIFO


def test_groups_are_shorter_when_most_of_the_view_moves(tmp_path):
    with site_of(tmp_path, [moving_pictures(26, SIZE)]) as site:
        site.run()
        assert [len(record.times_ms) for record in records(site)[:2]] == [9, 8]


@pytest.mark.parametrize(("codec", "expected"), [("auto", ["av1", "h264"]), ("av1", ["av1", "av1"])])
def test_a_viewer_gets_live_video_at_once_and_nothing_held_is_lost(tmp_path, codec, expected):
    pictures = passing(50)
    with site_of(tmp_path, [pictures], settings=Settings(codec=codec)) as site:
        site.clock.run_until(START + 2.5)
        site.core.watch([1], site.base.now)
        site.base.wake()
        site.clock.run_until(START + 2.8)
        assert records(site)[-1].times_ms[-1] > 1000 * (START + 2.5)
        site.run()
        assert chains(site) == expected
        assert_whole(site, pictures)


def test_a_camera_takes_h264_where_its_neighbour_saves_more_than_av1(tmp_path):
    cameras = views(2, 26)
    with site_of(tmp_path, cameras, references={2: 1}) as site:
        site.run()
        assert (chains(site, 1), chains(site, 2)) == (["av1"], ["h264"])
        assert {other.camera for record in records(site, 2) for other in record.references} == {1}
        assert_whole(site, cameras[1], 2)


def test_a_camera_takes_av1_where_its_neighbour_is_no_help(tmp_path):
    cameras = [moving_pictures(26, SIZE, seed) for seed in (1, 2)]
    with site_of(tmp_path, cameras, references={2: 1}) as site:
        site.run()
        assert chains(site, 2) == ["av1"]


@pytest.mark.slow
def test_a_later_trial_corrects_the_choice(tmp_path):
    """The neighbour shows another scene at first, and then the same."""
    first, second = views(2, 440, size=(96, 64))
    second[:40] = views(1, 40, 5, (96, 64))[0]
    with site_of(tmp_path, [first, second], 10, references={2: 1}) as site:
        site.run()
        assert (chains(site, 2)[0], chains(site, 2)[-1]) == ("av1", "h264")
        assert_whole(site, second, 2)


@pytest.mark.parametrize(
    "settings",
    [Settings(codec="h264"), Settings(preset="veryfast"), Settings(low_power=True), Settings(batch=2)],
)
def test_settings_that_mean_h264(tmp_path, settings):
    with site_of(tmp_path, [moving_pictures(3, SIZE)], settings=settings) as site:
        site.run()
        assert chains(site) == ["h264"]


@pytest.mark.parametrize(("size", "codec"), [((66, 70), "av1"), ((16, 16), "h264"), ((200, 62), "h264")])
def test_odd_and_tiny_sizes(tmp_path, size, codec):
    pictures = moving_pictures(5, size)
    with site_of(tmp_path, [pictures], settings=AV1) as site:
        site.run()
        assert chains(site) == [codec]
        assert ("at least 64×64" in site.status().cameras[0].health.get("av1", "")) == (codec == "h264")
        assert_whole(site, pictures)


def test_a_library_without_svt_falls_back_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(svt, "_library", lambda: "this PyAV was built without libsvtav1")
    with site_of(tmp_path, [moving_pictures(5, SIZE)], settings=AV1) as site:
        site.run()
        assert chains(site) == ["h264"]
        assert "without libsvtav1" in site.status().cameras[0].health["av1"]


def test_an_encoder_that_fails_loses_no_frame(tmp_path, monkeypatch):
    pictures, send = passing(40), svt.Svt.send

    def failing(self, picture, crf):
        if picture is pictures[30]:
            raise svt.SvtError("SVT-AV1 ran out of memory")
        send(self, picture, crf)

    monkeypatch.setattr(svt.Svt, "send", failing)
    with site_of(tmp_path, [pictures]) as site:
        site.run()
        assert chains(site) == ["av1", "h264"]
        assert "out of memory" in site.status().cameras[0].health["av1"]
        assert_whole(site, pictures)


def test_an_anchor_that_is_asked_for_comes_at_its_time(tmp_path):
    pictures = passing(70)
    with site_of(tmp_path, [pictures], settings=AV1) as site:
        site.clock.run_until(START)
        site.nodes[1].core.coder.anchor(round(1000 * START) + 1900)
        site.clock.run_until(START + 4)  # by now, frames after the last record are inside the encoder
        last_ms = records(site)[-1].times_ms[-1]
        site.nodes[1].core.coder.anchor(0)
        site.run()
        starts = [record.times_ms[0] for record in records(site) if not record.follows]
        assert starts == pytest.approx([1000 * START, 1000 * START + 1933, last_ms + 67], abs=5)
        assert_whole(site, pictures)


def test_key_frames_bound_the_work_of_a_seek(tmp_path, monkeypatch):
    monkeypatch.setattr(chain, "_MAX_PIXELS", 30 * SIZE[0] * SIZE[1])
    monkeypatch.setattr(chain, "_KEY_INTERVALS_MS", (1000, 300_000))
    with site_of(tmp_path, [moving_pictures(1, SIZE) * 60], settings=AV1) as site:
        site.run()
        assert [(len(r.times_ms), r.follows) for r in records(site)[:3]] == [
            (17, False),
            (16, True),
            (17, False),
        ]


def test_a_camera_that_slows_down_still_keeps_to_the_hold(tmp_path):
    pictures = passing(70)
    source = replace(clip(pictures), captures=[Capture(p, n * 200_000) for n, p in enumerate(pictures)])
    with SimulatedSite({"cam1": source}, tmp_path, Scenario(AV1)) as site:
        delays = delays_ms(site)
        site.run()
        assert max(delays) < 2600 and len(chains(site)) <= 2
        assert_whole(site, pictures)


@pytest.mark.slow
def test_loss_and_an_outage_cost_no_frame_and_a_seed_decides_every_byte(tmp_path):
    pictures, payloads = passing(75), []
    for folder in "ab":
        with site_of(tmp_path / folder, [pictures], 5, settings=AV1, conditions=Conditions(0.2, 3)) as site:
            site.clock.run_until(START + 2)
            site.air.conditions = Conditions(1.0)
            site.clock.run_until(START + 11)
            site.air.conditions = Conditions(0.2, 3)
            site.run()
            assert_whole(site, pictures)
            payloads.append([record.payload for record in records(site)])
    assert payloads[0] == payloads[1]


@pytest.mark.slow
@pytest.mark.parametrize("budget", [60_000, 150_000])
def test_pinned_av1_keeps_a_budget_in_the_long_run(tmp_path, budget):
    with site_of(tmp_path, views(1, 900), settings=AV1, budget=budget) as site:
        sent = []
        for second in (30, 58):
            site.clock.run_until(START + second)
            sent.append(site.air.sent.total())
        assert 8 * np.diff(sent)[0] / 28 == pytest.approx(budget, rel=0.1 if svt.version() >= (4, 0) else 0.3)
