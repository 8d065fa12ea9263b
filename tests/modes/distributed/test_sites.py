"""The distributed modes through the real cores, on simulated air."""

import statistics
from concurrent.futures import Future
from dataclasses import replace

import pytest

from basestation.decoding.previews import Previewer
from basestation.decoding.workers import InlineWorkers
from basestation.modes.distributed.controller import DistributedController
from overhear.simulation.air import Conditions
from overhear.simulation.site import START
from shared_proto.modes.cs.payload import unpack
from shared_proto.modes.distributed import KEY_RATE
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.media import moving_pictures, psnr
from tests.modes.distributed.rig import flat, qualities, site_of

CS, WZ = Settings(Mode.CS), Settings(Mode.WZ)


def views(cameras, frames, size=(96, 64)):
    return [moving_pictures(frames, size, offset=4 * camera) for camera in range(cameras)]


def solved(site, camera=2):
    return [bool(record.references) for record in site.recording.records(camera)]


class SlowWorkers(InlineWorkers):
    """Each job takes so much virtual time."""

    def __init__(self, site, seconds):
        super().__init__(site.recording)
        self.site, self.seconds = site, seconds

    def submit(self, lane, runner, job):
        future, result = Future(), super().submit(lane, runner, job).result()
        self.site.clock.at(self.site.clock.now + self.seconds, lambda: future.set_result(result))
        future.add_done_callback(lambda _: self.site.base._alarm.set(0))
        return future


def watch(site, job_s):
    """Returns the list that the live view's frames will be put in."""
    shown = []
    site.boot_base(workers=SlowWorkers(site, job_s), show=shown.append)
    return shown


def test_sensing_cameras_keep_every_frame_under_loss(tmp_path):
    filmed = views(2, 8, (160, 96))
    with site_of(tmp_path, filmed, CS.changed({"rate": 0.4}), conditions=Conditions(loss=0.25)) as site:
        site.run()
        frames = {c: [unpack(record.payload) for record in site.recording.records(c)] for c in (1, 2)}
        assert frames[1][-1].header.rate == pytest.approx(KEY_RATE, abs=0.01)
        assert frames[2][-1].header.key_view == 1
        assert not all(frame.received.all() for frame in frames[2])
        assert min(qualities(site.recording, 2, filmed[1])) > 24


@pytest.mark.parametrize("target", [25, 36])
def test_the_estimate_is_shown_and_steers_the_rate(tmp_path, target):
    (filmed,) = views(1, 38, (192, 128))
    with site_of(tmp_path, [filmed], CS.changed({"rate": 0.3, "target_psnr": target})) as site:
        site.run()
        last = site.recording.pool().get(list(site.recording.records(1))[-1].id).pictures[0]
        assert psnr(filmed[-1], last) == pytest.approx(target, abs=1.5)
        assert site.status().cameras[0].health["estimated_psnr_db"] == pytest.approx(target, abs=1.5)


@pytest.mark.parametrize(("job_s", "keeps_up"), [(0.01, True), (0.5, False)])
def test_a_base_that_falls_behind_shows_previews(tmp_path, job_s, keeps_up):
    (filmed,) = views(1, 20)
    with site_of(tmp_path, [filmed], CS) as site:
        shown = watch(site, job_s)
        site.run()
        site.clock.run_until(site.clock.now + 2)
        assert [each.record for each in shown] == list(site.recording.records(1))
        assert len(shown) == len(filmed) and (shown[-1].picture is not None) == keeps_up
        previewer = Previewer()
        previewer.offer(shown[-1])
        assert psnr(filmed[-1], previewer.next(0).pictures[0]) > 17


@pytest.mark.parametrize("loss", [0, 0.2])
def test_every_second_frame_is_solved_from_parity(tmp_path, loss):
    filmed = views(3, 15)
    with site_of(tmp_path, filmed, WZ, conditions=Conditions(loss=loss)) as site:
        shown = watch(site, 0.001)
        site.run()
        assert min(qualities(site.recording, 2, filmed[1])) > 30
        assert not any(solved(site)[::2]) and statistics.fmean(solved(site)[1::2]) >= (0.5 if loss else 1)
        times = [each.record.times_ms[0] for each in shown]
        assert times == sorted(set(times)) and len(times) >= (8 if loss else 15)
        assert (
            site.core.cameras[2].link.air.total
            > site.core.modes.find(DistributedController).wz[2].counts["parity_bytes"]
            > 0
        )


def test_a_slow_base_gets_intra_pictures_and_loses_nothing(tmp_path):
    filmed = views(2, 41)
    with site_of(tmp_path, filmed, WZ) as site:
        watch(site, 0.4)
        site.run()
        assert min(qualities(site.recording, 2, filmed[1])) > 30
        assert 0 < sum(solved(site)) < 12


def test_a_frame_that_nothing_predicts_goes_as_an_intra_picture(tmp_path):
    filmed = [flat(96, 64), moving_pictures(1)[0], flat(96, 64)]
    with site_of(tmp_path, [filmed], WZ) as site:
        site.run()
        assert min(qualities(site.recording, 1, filmed)) > 30 and not any(solved(site, 1))


@pytest.mark.parametrize("settings", [CS, WZ], ids=["cs", "wz"])
@pytest.mark.parametrize("fault", ["outage", "restart"])
def test_no_frame_is_lost_while_the_base_is_away(tmp_path, settings, fault):
    def set_loss(loss):
        site.air.conditions = replace(site.air.conditions, loss=loss)

    (filmed,) = views(1, 40, (64, 48))
    with site_of(tmp_path, [filmed], settings.changed({"rate": 0.5})) as site:
        site.clock.at(START + 0.62, lambda: set_loss(1))
        site.clock.at(START + 3.2, lambda: set_loss(0))
        if fault == "restart":
            site.clock.at(START + 3, site.boot_base)
        site.run()
        assert min(qualities(site.recording, 1, filmed)) > 22


@pytest.mark.parametrize(
    ("settings", "link"),
    [(CS.changed({"rate": 0.6}), 250_000), (WZ.changed({"qp": 21}), 150_000)],
    ids=["cs", "wz"],
)
def test_a_camera_keeps_to_what_its_link_carries(tmp_path, settings, link):
    (filmed,) = views(1, 120)
    with site_of(tmp_path, [filmed], settings, conditions=Conditions(rate=link)) as site:
        site.run()
        sizes = [len(r.payload) for r in site.recording.records(1) if not r.references]
        assert len(list(site.recording.records(1))) == len(filmed) and site.clock.now < START + 14
        assert statistics.fmean(sizes[-10:]) < 0.8 * sizes[1]


def test_a_camera_that_is_stopped_does_not_wait_for_a_slow_base(tmp_path):
    (filmed,) = views(1, 5)
    with site_of(tmp_path, [filmed], WZ) as site:
        watch(site, 60)
        site.clock.run_until(START + 0.6)
        site.nodes[1]._give(lambda core, now: core.finish(hurry=True))
        site.clock.run_until(START + 1.5)
        assert len(solved(site, 1)) == len(filmed)


def test_a_camera_changes_mode_without_losing_a_frame(tmp_path):
    def change(mode):
        site.core.cameras[1].settings = Settings(mode, options={"rate": 0.5})
        site.core.replan()

    (filmed,) = views(1, 32, (64, 48))
    with site_of(tmp_path, [filmed], Settings()) as site:
        for at, mode in ((0.75, Mode.WZ), (1.55, Mode.CS), (2.05, Mode.WZ), (2.65, Mode.VIDEO)):
            site.clock.at(START + at, lambda mode=mode: change(mode))
        site.run()
        assert {record.mode for record in site.recording.records(1)} == {Mode.VIDEO, Mode.WZ, Mode.CS}
        assert min(qualities(site.recording, 1, filmed)) > 22


def test_a_camera_too_large_for_the_mode_films_smaller(tmp_path):
    with site_of(tmp_path, [[flat(1920, 1080)] * 2], Settings()) as site:
        site.core.cameras[1].settings = WZ
        site.run()
        assert [picture.shape for _, picture in site.recording.frames(1)] == [(810, 960)] * 2
