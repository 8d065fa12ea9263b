"""Cameras that run the first release work with this base, and beside this version's cameras."""

import zlib
from fractions import Fraction

import pytest

from node_agent.capture import Capture
from overhear.simulation.air import Conditions
from overhear.simulation.site import START, Scenario
from shared_proto.settings import Settings
from shared_proto.wire.messages import Quality, pack_all
from tests.media import moving_pictures, psnr
from tests.modes.toy import toy_mode
from tests.shared_proto.test_messages import EVERY_MESSAGE
from tests.system.fuzz.samples import MESSAGES
from tests.system.released.mixed_site import MixedSite, unpack_release

pytestmark = pytest.mark.slow
OLD, FPS = 2, 10


class View:
    """Fresh noise on every frame, which all views share, so that only a neighbour can predict it."""

    width, height, rate, live = 96, 64, Fraction(FPS), False

    def __init__(self, count, offset):
        self.frame_count = count
        self.pictures = [moving_pictures(1, seed=number, offset=offset)[0] for number in range(count)]

    def frames(self):
        return (Capture(picture, number * 10**6 // FPS) for number, picture in enumerate(self.pictures))


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpack_release(tmp_path_factory.mktemp("release"))


def site_of(release, folder, seconds, **scenario):
    views = {f"cam{number + 1}": View(seconds * FPS, 2 * number) for number in range(3)}
    return MixedSite(release, {OLD}, views, folder, Scenario(**scenario))


def change(site, **values):
    site.core.configure(OLD, site.core.cameras[OLD].settings.changed(values))
    site.base.wake()


def predicted_from(site, camera):
    return {other.camera for record in site.recording.records(camera) for other in record.references}


def assert_all_is_recorded(site):
    for camera, view in enumerate(site.sources, 1):
        times, pictures = zip(*site.recording.frames(camera), strict=True)
        assert len(pictures) == view.frame_count
        assert all(abs(ms - START * 1000 - 1000 * n / FPS) < 50 for n, ms in enumerate(times))
        assert min(map(psnr, pictures, view.pictures)) > 25
        if camera == OLD:
            assert [zlib.crc32(one.tobytes()) for one in pictures] == site.nodes[OLD].core.checksums()
    assert not site.nodes[OLD].core.dropped().keys() & {"malformed", "forged"}
    assert not site.status().dropped["malformed"]


@pytest.mark.parametrize("loss", [0, 0.05])
def test_it_takes_orders_and_serves_as_a_reference_but_is_given_no_newer_one(release, tmp_path, loss):
    with site_of(release, tmp_path, 6, references={2: 1, 3: 2}, conditions=Conditions(loss)) as site:
        site.clock.run_until(START + 3)
        assert site.nodes[OLD].core.settings()["qp"] == 30
        change(site, qp=20, preset="superfast")
        site.run()
        assert site.nodes[OLD].core.settings().items() >= {"qp": 20, "preset": "superfast"}.items()
        assert_all_is_recorded(site)
        assert not site.core.cameras[OLD].orders.peers and not predicted_from(site, OLD)
        assert OLD in predicted_from(site, 3)
        quality = list(map(psnr, (one for _, one in site.recording.frames(OLD)), site.sources[1].pictures))
        assert min(quality[-10:]) > max(quality[10:30]) + 3


def test_two_of_them_predict_from_each_other_and_a_newer_one_from_both(release, tmp_path):
    views = {f"cam{number + 1}": View(4 * FPS, 2 * number) for number in range(3)}
    with MixedSite(release, {1, OLD}, views, tmp_path, Scenario(references={2: 1, 3: 2})) as site:
        site.run()
        assert_all_is_recorded(site)
        assert (predicted_from(site, OLD), predicted_from(site, 3)) == ({1}, {OLD})


def test_the_planner_gives_it_a_place_and_it_outlasts_a_restart_of_the_base(release, tmp_path):
    with site_of(release, tmp_path, 14) as site:
        site.clock.run_until(START + 2)
        site.base.station = None
        site.clock.run_until(START + 11)  # long enough that it spools
        site.boot_base()
        site.run()
        assert_all_is_recorded(site)
        assert predicted_from(site, OLD) or OLD in predicted_from(site, 1) | predicted_from(site, 3)


@pytest.mark.parametrize(
    ("mode", "options"), [("stills", {"interval": 1}), ("cs", {"rate": 0.5}), ("wz", {})]
)
def test_it_codes_in_each_of_its_other_modes(release, tmp_path, mode, options):
    settings = Settings().changed({"mode": mode, **options})
    with site_of(release, tmp_path, 1, camera_settings={OLD: settings}) as site:
        site.run()
        assert site.nodes[OLD].core.settings().items() >= {"mode": mode, **options}.items()
        assert {record.mode for record in site.recording.records(OLD)} == {settings.mode}
        assert len(list(site.recording.frames(OLD))) == (1 if mode == "stills" else FPS)


def test_it_reads_every_message_of_its_day_and_steps_over_every_later_one(release, tmp_path):
    with site_of(release, tmp_path, 1) as site:
        unpack = site.nodes[OLD].core.unpack
        for message in MESSAGES:
            assert unpack(pack_all([message])) == [type(message).__name__.replace("StreamInfo", "Look")]
        assert unpack(pack_all([*EVERY_MESSAGE[len(MESSAGES) :], Quality(30)])) == ["Quality"]


def test_it_stays_in_video_on_a_site_that_uses_a_later_mode(release, tmp_path):
    with toy_mode():
        settings = Settings().changed({"mode": "toy", "qp": 22})
        with site_of(release, tmp_path, 1, settings=settings) as site:
            site.run()
            assert site.nodes[OLD].core.settings().items() >= {"mode": "video", "qp": 22}.items()
            assert_all_is_recorded(site)


@pytest.mark.parametrize("codec", ["h264", "av1"])
def test_it_stays_live_among_cameras_that_hold_and_are_watched(release, tmp_path, codec):
    with site_of(release, tmp_path, 12, settings=Settings(codec=codec)) as site:
        site.clock.run_until(START + 6)
        gears = [(camera.holding, camera.codec) for camera in site.status().cameras]
        assert gears == [(True, codec), (False, "h264"), (True, codec)]
        site.core.watch([1, 2, 3], site.base.now)
        site.base.wake()
        site.clock.run_until(START + 8)
        assert [camera.orders.watched for camera in site.core.cameras.values()] == [True, False, True]
        assert not any(camera.holding for camera in site.status().cameras)
        site.run()
        assert_all_is_recorded(site)
