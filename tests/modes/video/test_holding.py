"""H.264 that is held while nobody watches, and live when somebody does."""

import numpy as np
import pytest

from node_agent.encoders import libx264
from overhear.simulation.air import Conditions
from overhear.simulation.site import START
from shared_proto.settings import Settings
from tests.media import psnr
from tests.modes.video.rig import recorded, site_of, views
from tests.modes.video.test_groups import has_group, panning, steps_of

H264 = Settings(codec="h264")
PAIR = {2: 1}


def arrivals(site):
    """For each camera: when each frame was captured and when it was stored, in seconds from the start."""
    seen = {camera: [] for camera in site.nodes}

    def note(arrival):
        record = arrival.record
        seen[record.id.camera] += [(ms / 1000 - START, site.clock.now - START) for ms in record.times_ms]

    site.base.on_stored.append(note)
    return seen


def watch(site, *cameras):
    site.core.watch(cameras, site.clock.now)
    site.base.wake()


@pytest.mark.parametrize(("hold", "rate"), [(0.5, 15), (1.0, 15), (2.0, 10), (2.0, 25)])
def test_no_frame_is_held_for_longer_than_the_setting(tmp_path, hold, rate):
    settings = Settings(codec="h264", hold=hold, inter_view=False)
    with site_of(tmp_path, views(1, 4 * rate, size=(64, 48), hold=1000), rate, settings=settings) as site:
        seen = arrivals(site)
        site.run()
    assert hold / 2 < max(stored - captured for captured, stored in seen[1] if captured < 2) <= hold


@pytest.mark.parametrize("at", [1.2, 2.05])
def test_a_viewer_gets_current_video_at_once_and_nothing_held_is_lost(tmp_path, at):
    cameras = panning(2, 48)
    with site_of(tmp_path, cameras, settings=H264, references=PAIR) as site:
        seen = arrivals(site)
        site.clock.at(START + at, lambda: watch(site, 2))
        site.run()
        for camera, pictures in enumerate(cameras, 1):
            assert min(psnr(*pair) for pair in zip(pictures, recorded(site, camera), strict=True)) > 28
            assert max(stored for captured, stored in seen[camera] if captured < at) < at + 0.35
            assert max(stored - captured for captured, stored in seen[camera] if at < captured < 3) < 0.35


def test_a_camera_that_must_stay_live_is_given_no_reference_that_holds(tmp_path):
    live = {2: Settings(codec="h264", hold=0.2)}
    with site_of(tmp_path, views(2, 20, size=(64, 48)), settings=H264, camera_settings=live) as site:
        site.run()
        assert site.core.planner.current.references == {1: 2}


@pytest.mark.slow
def test_most_of_the_gain_outlasts_heavy_loss(tmp_path):
    cameras = views(2, 150, size=(192, 144))

    def gain(conditions):
        sent = []
        for helped in (False, True):
            scenario = {"settings": Settings(codec="h264", inter_view=helped), "conditions": conditions}
            with site_of(tmp_path / f"{conditions.loss}{helped}", cameras, **scenario) as site:
                site.run()
                sent.append(site.air.sent.total())
        return 1 - sent[1] / sent[0]

    assert gain(Conditions(0.3, 5)) > 0.5 * gain(Conditions())


def test_without_the_interface_of_x264_a_camera_codes_p_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(libx264, "is_available", lambda: False)
    cameras = views(2, 20)
    with site_of(tmp_path, cameras, settings=H264, references=PAIR) as site:
        site.run()
        assert not any(map(has_group, steps_of(site, 1) + steps_of(site, 2)))
        assert site.status().cameras[1].inter_view_frames == 20
        assert min(psnr(*pair) for pair in zip(cameras[1], recorded(site, 2), strict=True)) > 28


def test_a_large_picture_is_shared_among_the_cores(tmp_path):
    (pictures,) = views(1, 4, size=(640, 480))
    with site_of(tmp_path, [pictures], settings=Settings(preset="veryfast", hold=0.2)) as site:
        site.nodes[1].core.context.threads = 4
        site.run()
        groups = [step for steps in steps_of(site, 1) for step in steps if has_group([step])]
        assert {picture.count(b"\0\0\1") + 1 for group in groups for picture in group.pictures} == {3}
        assert np.mean([psnr(*pair) for pair in zip(pictures, recorded(site, 1), strict=True)]) > 30
