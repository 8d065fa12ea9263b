"""B frames, and the key pictures between them."""

from dataclasses import replace
from itertools import groupby

import cv2
import numpy as np
import pytest

from node_agent.modes.video.decisions.hierarchy import Hierarchy, boosts
from overhear.bench.video.points import point_of, saving_percent
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.errors import MalformedError
from shared_proto.media.picture import from_planes
from shared_proto.modes.video.batch import Group, ReferenceSource, Restart, Splice, pack_batch, unpack_batch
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
    monkeypatch.setattr(Hierarchy, "longest", lambda *_: 1)
    assert saving_percent(list(curve("off")), grouped) > 3


@pytest.mark.parametrize("hold", [0.2, 2.0])
def test_a_camera_alone_codes_b_frames_without_restarting(tmp_path, hold):
    with site_of(tmp_path, panning(1, 50), settings=Settings(hold=hold, codec="h264")) as site:
        site.run()
        steps = [step for each in steps_of(site, 1)[:-2] for step in each]  # the clip's end cuts groups short
    assert sum(isinstance(step, Restart) for step in steps) == 1
    assert sum(len(step.pictures) - 1 for step in steps if isinstance(step, Group)) >= 24


def test_dear_b_frames_shorten_the_groups_until_they_are_cheap_again():
    hierarchy, lengths = Hierarchy(), []
    for b_frame in [300] * 10 + [700] * 20 + [300] * 20:
        hierarchy.learn([b_frame, 1000], 0)
        lengths.append(hierarchy.longest(0.1))
    assert [length for length, _ in groupby(lengths)] == [6, 2, 6]


def test_groups_are_short_while_the_exposure_changes(tmp_path):
    still = views(1, 1, size=(64, 48))[0][0]
    fading = [np.vstack([(still[:48] * 0.97**at).astype(np.uint8), still[48:]]) for at in range(16)]
    with site_of(tmp_path, [fading], settings=Settings(codec="h264")) as site:
        site.run()
        groups = [step for each in steps_of(site, 1) for step in each if isinstance(step, Group)]
    assert max(len(group.pictures) for group in groups) == 2


def test_only_what_stands_still_is_boosted():
    before, key = (views(1, 1, seed, (64, 32))[0][0] for seed in (1, 2))
    key[:32, :32] = before[:32, :32]
    assert boosts(key, before, before, 30).round().tolist() == [[6, 6, 0, 0]] * 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda group: [Group(())],
        lambda group: [Group(group.pictures[:-1])],
        lambda group: [group._replace(goes_on=False), group.pictures[0]],
        lambda group: list(group.pictures),
    ],
)
def test_a_broken_group_is_refused(tmp_path, damage):
    with site_of(tmp_path, panning(1, 6), settings=replace(SLOW, batch=3)) as site:
        site.run()
        site.recorder.sync()
        first, second = site.recording.records(1)
    *before, group = (step for step in unpack_batch(second.payload) if not isinstance(step, Restoration))
    decoder = VideoDecoder()
    decoder.decode(first, ())
    with pytest.raises(MalformedError):
        decoder.decode(replace(second, payload=pack_batch([*before, *damage(group)])), ())
