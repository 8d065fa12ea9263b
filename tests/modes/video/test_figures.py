"""Overlap, references and savings in the status are what really happened."""

import math
from concurrent.futures import Executor, Future
from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np
import pytest

from basestation.web.video.comparison import saving_over_rtsp
from node_agent.modes.video.measuring.plain import PlainStream, squared_error
from overhear.simulation.air import Conditions
from overhear.simulation.site import START
from shared_proto.media.picture import from_planes
from shared_proto.settings import Settings
from tests.modes.video.rig import recorded, site_of, views

RATE = 10
H264 = Settings(codec="h264")


def crowd(seconds):
    """Two views of a scene in which nothing stays from one half second to the next."""
    random, grey = np.random.default_rng(0), np.full((32, 48), 128, np.uint8)
    coarse = random.integers(16, 236, (2 * seconds, 8, 13), np.uint8)
    worlds = [cv2.resize(each, (104, 64), interpolation=cv2.INTER_CUBIC) for each in coarse]
    detail = random.integers(0, 256, (RATE * seconds, 32, 52), np.uint8)
    frames = [
        cv2.addWeighted(worlds[at // 5], 0.8, cv2.resize(each, (104, 64)), 0.2, 0)
        for at, each in enumerate(detail)
    ]
    return [[from_planes(frame[:, x : x + 96], grey, grey) for frame in frames] for x in (0, 4)]


def watch(site, seconds):
    """The status half-way through each second."""
    seen = []
    for second in range(seconds):
        site.clock.at(START + second + 0.5, lambda: seen.append(site.status()))
    return seen


def cut_off(site, camera, start, end):
    deaf = frozenset(frozenset((camera, other)) for other in (0, *site.keys))
    for time, conditions in (start, Conditions(deaf=deaf)), (end, Conditions()):
        site.clock.at(START + time, lambda chosen=conditions: setattr(site.air, "conditions", chosen))


def predicting(status):
    return [camera for camera in status.cameras if camera.references]


@pytest.mark.parametrize("camera", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_overlap_outlives_a_pause_and_overhearing_resumes(tmp_path, camera):
    with site_of(tmp_path, crowd(28), RATE, settings=H264) as site:
        cut_off(site, camera, 3, 17)
        seen = watch(site, 28)
        site.run()
    assert min(status.overlap[1, 2] for status in seen) > 0.9
    assert all(map(predicting, seen[22:]))


def test_a_camera_that_joins_late_is_paired_within_seconds_and_never_shown_as_unrelated(tmp_path):
    with site_of(tmp_path, crowd(9), RATE, settings=H264) as site:
        site.nodes[2].core = None
        site.clock.at(START + 2.2, lambda: site.boot_node(2))
        seen = watch(site, 9)
        site.run()
    assert all(status.overlap.get((1, 2), 1) > 0.9 for status in seen)
    assert seen[5].overlap and predicting(seen[8])


@pytest.mark.parametrize("shed_level", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_a_camera_that_codes_alone_shows_no_reference_and_no_saving(tmp_path, shed_level):
    with site_of(tmp_path, views(2, 23 * RATE, size=(96, 64)), RATE, settings=Settings(hold=0.2)) as site:
        for time, value in (4, shed_level), (12, 0):
            site.clock.at(START + time, lambda v=value: setattr(site.nodes[2].core.context, "shed_level", v))
        seen = watch(site, 23)
        site.run()
    first, helped, alone, again = (seen[second].cameras[1] for second in (1, 3, 11, 22))
    assert (alone.references, alone.saving) == ((), None)
    assert (first.references, first.saving) == ((1,), None), "the planner's estimate is not shown"
    assert helped.references == again.references == (1,)
    assert helped.saving == pytest.approx(1 - helped.bit_rate / alone.bit_rate, abs=0.2)
    assert again.saving == pytest.approx(1 - again.bit_rate / alone.bit_rate, abs=0.1)


class Inline(Executor):
    calls = 0

    def submit(self, function, *arguments, **options):
        self.calls += 1
        (future := Future()).set_result(function(*arguments, **options))
        return future


class Stuck(Inline):
    def submit(self, function, *arguments, **options):
        self.calls += 1
        return Future()


def give_workers(site, *cameras, kind=Inline):
    for camera in cameras:
        site.nodes[camera].core.context.worker = kind()
    return site.nodes[cameras[0]].core.context.worker


def plain_air(originals, shown):
    """Bytes of the whole clip as an RTSP stream, interpolated to the quality of what was shown."""
    points = []
    for qp in (24, 28, 32, 36):
        groups = [PlainStream(Fraction(RATE), qp, "veryfast") for _ in originals[:: 2 * RATE]]
        for at, picture in enumerate(originals):
            groups[at // (2 * RATE)].add(picture)
        points.append(np.log([sum(g.error for g in groups), sum(g.air_bytes for g in groups)]))
    error = math.log(sum(map(squared_error, originals, shown)))
    return math.exp(np.interp(error, *np.transpose(points)))


@pytest.mark.parametrize(
    ("settings", "loss"),
    [
        (H264, 0),
        pytest.param(Settings(codec="av1"), 0, marks=pytest.mark.slow),
        pytest.param(Settings(), 0.05, marks=pytest.mark.slow),
        pytest.param(Settings(key_interval=8), 0, marks=pytest.mark.slow),
        pytest.param(Settings(key_interval=50), 0, marks=pytest.mark.slow),
    ],
)
def test_the_saving_over_rtsp_is_that_of_the_whole_clip(tmp_path, settings, loss):
    cameras = views(2, 26 * RATE)
    with site_of(tmp_path, cameras, RATE, settings=settings, conditions=Conditions(loss)) as site:
        give_workers(site, 1, 2)
        seen = watch(site, 26)
        site.run()
        plain = sum(plain_air(cameras[camera - 1], recorded(site, camera)) for camera in (1, 2))
        truth = 1 - sum(camera.air_bytes for camera in site.status().cameras) / plain
    shown = [saving for status in seen if (saving := saving_over_rtsp(status.cameras)) is not None]
    assert len(shown) >= (5 if settings.codec == "h264" else 3)  # AV1's records come less often
    assert shown == pytest.approx([truth] * len(shown), abs=0.07)


@pytest.mark.slow
def test_an_outage_hides_the_saving_over_rtsp_and_does_not_bend_it(tmp_path):
    with site_of(tmp_path, views(1, 50 * RATE), RATE) as site:
        give_workers(site, 1)
        cut_off(site, 1, 20, 30)
        seen = watch(site, 50)
        site.run()
    savings = [saving_over_rtsp(status.cameras) for status in seen]
    assert savings[25:33] == [None] * 8 and savings[-1] is not None
    assert all(saving is None or abs(saving - savings[19]) < 0.05 for saving in savings)


@pytest.mark.slow
def test_no_saving_over_rtsp_is_shown_for_a_site_with_a_camera_that_does_not_measure(tmp_path):
    with site_of(tmp_path, views(2, 22 * RATE, size=(96, 64)), RATE) as site:
        give_workers(site, 1)
        site.run()
        first, second = site.status().cameras
    assert saving_over_rtsp([first]) is not None
    assert saving_over_rtsp([first, second]) is None
    unsure = first.rtsp._replace(error=first.rtsp.plain / 5)
    assert saving_over_rtsp([replace(first, rtsp=unsure)]) is None


@pytest.mark.slow
def test_a_camera_that_is_short_of_cpu_takes_no_samples_and_withdraws_its_figure(tmp_path):
    # In H.264 the worker does nothing but take samples.
    with site_of(tmp_path, views(1, 28 * RATE, size=(96, 64)), RATE, settings=H264) as site:
        worker, seen = give_workers(site, 1), watch(site, 28)
        site.clock.run_until(START + 21)
        site.nodes[1].core.context.shed_level, calls = 1, worker.calls
        site.run()
    assert seen[20].cameras[0].rtsp and not seen[22].cameras[0].rtsp
    assert worker.calls == calls


def test_pictures_do_not_pile_up_behind_a_worker_that_cannot_keep_up(tmp_path, monkeypatch):
    monkeypatch.setattr("node_agent.modes.video.measuring.comparer._MAX_WAITING_BYTES", 50_000)
    with site_of(tmp_path, views(1, 10 * RATE, size=(96, 64)), RATE, settings=Settings(hold=0.2)) as site:
        worker = give_workers(site, 1, kind=Stuck)
        site.run()
        assert len(recorded(site, 1)) == 10 * RATE
    assert worker.calls == 2
