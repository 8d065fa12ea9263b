"""Whole sites in video mode."""

from collections import defaultdict

import cv2
import numpy as np
import pytest

from node_agent.modes.video.coder import VideoCoder
from overhear.simulation.air import Conditions
from overhear.simulation.summary import Tally
from shared_proto.codecs.h264.warp import resized
from shared_proto.media.picture import from_planes, planes
from shared_proto.modes.video.batch import ReferenceSource, Splice, unpack_batch
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.media import moving_pictures, psnr
from tests.modes.video.rig import recorded, site_of, views

CHAIN = {2: 1, 3: 2, 4: 3}
GEARS = pytest.mark.parametrize(("hold", "most_ms"), [(0.2, 1000), (2.0, 2800)])


def air(folder, cameras, **settings):
    with site_of(folder, cameras, settings=Settings(**settings)) as site:
        site.run()
        quality = np.mean(
            [psnr(*pair) for pair in zip(cameras[-1], recorded(site, len(cameras)), strict=True)]
        )
        return site.air.sent[len(cameras)], quality


@pytest.mark.parametrize(
    "settings", [Settings(), Settings(hold=0.2), Settings(key_interval=8, batch=8, preset="medium")]
)
def test_sender_listeners_and_base_hold_the_same_bits_along_a_chain_of_four(tmp_path, settings):
    sent, heard, live = {}, defaultdict(dict), {}

    class Watched(VideoCoder):
        def produce(self, *, flush):
            if record := super().produce(flush=flush):
                sent[record.id] = list(self.latest.pictures)
                listener, pending = self._context.listener, list(record.references)
                while pending:
                    other = listener.find(pending.pop())
                    heard[record.id.camera][other.id] = list(
                        listener.decode(other, self._context.now).pictures
                    )
                    pending += other.references
            return record

    cameras = views(4, 24)
    with site_of(
        tmp_path, cameras, settings=settings, references=CHAIN, coders={Mode.VIDEO: Watched}
    ) as site:
        site.base.on_decoded.append(
            lambda outcome: live.update({outcome.record.id: outcome.decoded.pictures})
        )
        site.run()
        for camera in site.nodes:
            own = [picture for record in sorted(sent) if record.camera == camera for picture in sent[record]]
            assert len(own) == 24
            assert np.array_equal(own, recorded(site, camera))
            assert {record.camera for record in heard[camera]} == set(range(1, camera))
    assert live.keys() == sent.keys()
    for copies in (live, *heard.values()):
        for record, pictures in copies.items():
            assert np.array_equal(list(pictures), sent[record])


def test_a_close_neighbour_saves_most_of_the_air_at_the_same_quality(tmp_path):
    cameras = views(2, 30)
    helped, helped_db = air(tmp_path / "on", cameras, codec="h264")
    alone, alone_db = air(tmp_path / "off", cameras, codec="h264", inter_view=False)
    assert helped < alone / 2
    assert helped_db > alone_db - 0.7


def test_a_useless_reference_costs_nothing_but_its_orders(tmp_path):
    cameras = [moving_pictures(45, (128, 96), seed) for seed in (1, 2)]
    with site_of(tmp_path / "on", cameras, references={2: 1}) as site:
        site.run()
        forced = site.air.sent[2]
    assert forced < air(tmp_path / "off", cameras, inter_view=False)[0] * 1.02 + 600


def test_a_turned_and_darker_view_is_registered(tmp_path):
    first = views(1, 9, size=(256, 192))[0]
    turn = cv2.getRotationMatrix2D((128, 96), 7, 1.12)
    second = [
        from_planes((cv2.warpAffine(y, turn, (256, 192)) * 0.7 + 10).astype(np.uint8), u, v)
        for y, u, v in map(planes, first)
    ]
    with site_of(tmp_path / "on", [first, second], references={2: 1}) as site:
        site.run()
        site.recorder.sync()
        steps = [step for record in site.recording.records(2) for step in unpack_batch(record.payload)]
        helped = site.air.sent[2]
    assert ReferenceSource.WARPED in {step.source for step in steps if isinstance(step, Splice)}
    assert helped < 0.6 * air(tmp_path / "off", [second], inter_view=False)[0]


def test_a_neighbour_of_another_size_is_scaled(tmp_path):
    large = views(1, 9, size=(192, 144))[0]
    with site_of(tmp_path, [large, [resized(p, (128, 96)) for p in large]], references={2: 1}) as site:
        site.run()
        assert site.status().cameras[1].inter_view_frames == 9
        assert recorded(site, 2)[0].shape == (144, 128)


@pytest.mark.parametrize(
    "conditions", [Conditions(deaf=frozenset({frozenset({1, 2})})), Conditions(monitors=False)]
)
@GEARS
def test_a_camera_that_hears_nothing_codes_alone_without_stalling(tmp_path, conditions, hold, most_ms):
    scenario = {"references": {2: 1}, "conditions": conditions, "settings": Settings(hold=hold)}
    with site_of(tmp_path, views(2, 45), **scenario) as site:
        tally = Tally(site)
        site.run()
        assert len(recorded(site, 2)) == 45
        assert site.status().cameras[1].inter_view_frames == 0
        assert max(tally.delays_ms[2]) < most_ms


@GEARS
def test_a_camera_goes_on_when_its_reference_ends(tmp_path, hold, most_ms):
    first, second = views(2, 60)
    with site_of(tmp_path, [first[:16], second], settings=Settings(hold=hold)) as site:
        tally = Tally(site)
        site.run()
        assert len(recorded(site, 2)) == 60
        assert 0 < site.status().cameras[1].inter_view_frames < 30
        assert max(tally.delays_ms[2]) < most_ms


def test_key_frames_are_sent_only_when_asked_for(tmp_path):
    for interval, anchors in ((0, 1), (16, 4)):
        settings = Settings(key_interval=interval, hold=0.2)
        with site_of(tmp_path / str(interval), views(1, 60, size=(64, 48)), 5, settings=settings) as site:
            site.run()
            site.recorder.sync()
            records = list(site.recording.records(1))
        assert sum(not record.follows for record in records) == anchors
        assert all(record.times_ms[-1] - record.times_ms[0] < 200 for record in records)
