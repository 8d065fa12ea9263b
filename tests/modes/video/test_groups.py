"""B frames, which the slower presets use where the scene moves."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from node_agent.encoders.grouping import Grouping
from overhear.bench.video.points import point_of, saving_percent
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.errors import MalformedError
from shared_proto.media.picture import from_planes
from shared_proto.modes.video.batch import Group, ReferenceSource, Splice, pack_batch, unpack_batch
from shared_proto.modes.video.decoder import VideoDecoder
from shared_proto.settings import Settings
from tests.media import psnr
from tests.modes.video.rig import clip, recorded, site_of, views

SLOW = Settings(preset="medium")


def panning(count, frames, size=(128, 96)):
    """Cameras side by side that turn together, by no whole number of pixels."""
    world = views(1, 1, size=(size[0] + 128, size[1]))[0][0][: size[1]]
    grey = np.full((size[1] // 2, size[0] // 2), 128, np.uint8)

    def at(x):
        return from_planes(cv2.getRectSubPix(world, size, (x + size[0] / 2, (size[1] - 1) / 2)), grey, grey)

    return [[at(30 * (count - 1 - view) + 2.3 * frame) for frame in range(frames)] for view in range(count)]


def steps_of(site, camera):
    site.recorder.sync()
    return [unpack_batch(record.payload) for record in site.recording.records(camera)]


def has_group(steps):
    return any(isinstance(step, Group) for step in steps)


@pytest.mark.parametrize("batch", [3, 4, 6, 7, 13])
def test_frames_come_out_in_the_order_of_capture(tmp_path, batch):
    cameras = panning(2, 27)
    with site_of(tmp_path, cameras, settings=replace(SLOW, batch=batch), references={2: 1}) as site:
        site.run()
        for camera, pictures in enumerate(cameras, 1):
            assert any(map(has_group, steps_of(site, camera)))
            assert min(psnr(*pair) for pair in zip(pictures, recorded(site, camera), strict=True)) > 30


def test_a_group_can_predict_from_a_neighbour(tmp_path):
    with site_of(tmp_path, panning(2, 24, (256, 192)), settings=SLOW, references={2: 1}) as site:
        site.run()
        steps = [step for each in steps_of(site, 2)[1:] if has_group(each) for step in each]
    assert any(isinstance(step, Splice) and step.source is not ReferenceSource.OWN for step in steps)


def test_groups_save_air_on_a_panning_camera(tmp_path, monkeypatch):
    cameras = panning(1, 36, (256, 192))

    def curve(name):
        for qp in (22, 27, 32):
            with site_of(tmp_path / f"{name}{qp}", cameras, settings=replace(SLOW, qp=qp)) as site:
                site.run()
                yield point_of(site, {"cam1": clip(cameras[0])})

    grouped = list(curve("on"))
    monkeypatch.setattr(Grouping, "pays", lambda *_: False)
    assert saving_percent(list(curve("off")), grouped) > 3


@pytest.mark.parametrize(("settings", "moves"), [(Settings(), True), (SLOW, False)])
def test_neither_a_fast_preset_nor_a_still_scene_gets_groups(tmp_path, settings, moves):
    with site_of(tmp_path, panning(1, 12) if moves else views(1, 12, hold=12), settings=settings) as site:
        site.run()
        assert not any(map(has_group, steps_of(site, 1)))


def test_dear_b_frames_are_given_up_and_tried_ever_more_rarely():
    grouping, tried = Grouping(), []
    for time_ms in range(0, 120_000, 200):
        if grouping.pays(0.1, time_ms):
            tried.append(time_ms)
            grouping.learn([700, 600, 1000], 0.1, time_ms)
    assert np.diff(tried).tolist() == [5000, 10_000, 20_000, 40_000, 40_000]


@pytest.mark.parametrize(
    "damage",
    [
        lambda group: [Group(())],
        lambda group: [Group(group.pictures[:-1])],
        lambda group: [group, group.pictures[0]],
        lambda group: list(group.pictures),
    ],
)
def test_a_broken_group_is_refused(tmp_path, damage):
    with site_of(tmp_path, panning(1, 6), settings=SLOW) as site:
        site.run()
        site.recorder.sync()
        first, second = site.recording.records(1)
    *before, group = (step for step in unpack_batch(second.payload) if not isinstance(step, Restoration))
    decoder = VideoDecoder()
    decoder.decode(first, ())
    with pytest.raises(MalformedError):
        decoder.decode(replace(second, payload=pack_batch([*before, *damage(group)])), ())
