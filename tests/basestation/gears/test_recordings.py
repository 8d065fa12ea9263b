"""Playback, export, retention and relays, on video that was held, watched, and held again."""

import shutil
from collections import Counter
from fractions import Fraction

import av
import numpy as np
import pytest

from basestation.camera.gear import LINGER_S
from basestation.decoding.decoder import LiveDecoder
from basestation.recording import Recorder, Recording
from basestation.recording.verify import verify
from basestation.web.video.playback.recent import RecentCheckpoints
from basestation.web.video.playback.replay import Replay
from basestation.web.video.playback.seeker import Seeker
from overhear.commands.recordings.export import export
from overhear.simulation.air import Conditions
from overhear.simulation.links import out_of_range, parse_links
from overhear.simulation.site import START
from shared_proto.codecs.h264.stream import Stream
from shared_proto.modes.video.codec import codec_of
from shared_proto.modes.video.skimming import skim_work
from shared_proto.settings import Settings
from tests.basestation.web.conftest import parts_of, video_of
from tests.media import psnr
from tests.modes.video.rig import recorded, site_of, views

pytestmark = pytest.mark.slow
RATE, SECONDS, START_MS = 10, 36, round(START * 1000)
SITES = {"h264": ("h264",) * 3, "av1": ("av1",) * 3, "mixed": ("av1", "h264", "h264")}


@pytest.fixture(scope="module", params=SITES)
def folder(request, tmp_path_factory):
    """A chain of three cameras, of which the first relays. The second is watched from 13 s to 17 s."""
    folder, cameras = tmp_path_factory.mktemp(request.param), views(3, RATE * SECONDS, size=(96, 64), hold=3)
    settings = {camera: Settings(codec=codec) for camera, codec in enumerate(SITES[request.param], 1)}
    air = Conditions(0.03, deaf=out_of_range(parse_links("base-a,a-b,a-c,b-c", list("abc")), 3))
    scenario = {"camera_settings": settings, "references": {2: 1, 3: 2}, "conditions": air, "routes": "air"}
    with site_of(folder, cameras, Fraction(RATE), **scenario) as site:
        site.clock.run_until(START + 13)
        assert [(each.holding, each.route) for each in site.status().cameras] == [
            (True, route) for route in ((), (1,), (1,))
        ]
        site.core.watch([2], site.base.now - LINGER_S + 4)
        site.base.wake()
        site.run()
        for camera, pictures in enumerate(cameras, 1):
            assert min(psnr(*pair) for pair in zip(pictures, recorded(site, camera), strict=True)) > 26
            records = list(site.recording.records(camera))
            assert codec_of(records[-2].payload) == settings[camera].codec
            is_predicted = any(record.references for record in records[-10:])
            assert is_predicted == (camera > 1 and settings[camera].codec == "h264")
    return folder


@pytest.fixture(scope="module")
def truth(folder):
    with Recording(folder) as recording:
        return {camera: dict(recording.frames(camera)) for camera in (1, 2, 3)}


@pytest.mark.parametrize("second", [0, 9.9, 12.5, 13.1, 15, 18.3, 29.7, 35.9])
def test_a_seek_gives_the_very_picture_that_playing_from_the_start_does(folder, truth, second):
    at_ms = START_MS + round(1000 * second) + 20
    with Recording(folder) as recording:
        seeker = Seeker(recording)
        Replay(recording).pictures(seeker, [1, 2, 3], at_ms, 96)
        for camera in (3, 2, 1):
            for pool in (seeker, recording.pool()):
                time_ms, picture = recording.frame_at(camera, at_ms, pool)
                assert at_ms - time_ms < 100 and np.array_equal(picture, truth[camera][time_ms])


def test_a_seek_in_held_h264_leaves_out_b_frames(folder, monkeypatch):
    counts, decode = Counter(), Stream.decode_group

    def counted(self, group):
        counts["decoded"] += len(group.pictures)
        return decode(self, group)

    monkeypatch.setattr(Stream, "decode_group", counted)
    with Recording(folder) as recording:
        seeker, (wanted,) = Seeker(recording), recording.records(1, START_MS + 9450, START_MS + 9550)
        passed = seeker.route([wanted.id]).records.values()
        assert sum(map(skim_work, passed)) < 0.6 * sum(len(record.times_ms) for record in passed)
        seeker.prepare([wanted.id])
    assert counts["decoded"] <= sum(map(skim_work, passed)) + len(wanted.times_ms)


def test_a_step_back_after_a_long_seek_is_short_in_h264(folder, truth, monkeypatch):
    with Recording(folder) as recording:
        monkeypatch.setattr(recording, "checkpoint", lambda _: None)
        seeker, records = Seeker(recording), list(recording.records(1))
        earlier = next(record for record in records if record.times_ms[0] > START_MS + 22_000)
        seeker.prepare([records[-1].id])
        entry = seeker.route([earlier.id]).entry(earlier)
        assert entry.times_ms[0] > START_MS + 19_000 or codec_of(entry.payload) == "av1"
        seeker.prepare([earlier.id])
        assert np.array_equal(seeker.get(earlier.id).pictures[0], truth[1][earlier.times_ms[0]])


def test_a_seek_in_recent_h264_starts_from_a_checkpoint_in_memory(folder, truth, monkeypatch):
    monkeypatch.setattr("basestation.modes.video.spacing._LEAST_BYTES_PER_MS", 0)
    monkeypatch.setattr("basestation.modes.video.spacing._BYTES_PER_VIDEO_BYTE", 0)
    with Recording(folder) as recording:
        monkeypatch.setattr(recording, "checkpoint", lambda _: None)
        live, recent = LiveDecoder(recording, lambda *_: None), RecentCheckpoints()
        records = list(recording.records(1))
        for record in records:
            recent.take_from(live.decode(record, with_spares=True).decoded)
        seeker, last = Seeker(recording, recent), records[-1]
        entry = seeker.route([last.id]).entry(last)
        assert entry.times_ms[0] > START_MS + 29_000 or codec_of(entry.payload) == "av1"
        assert np.array_equal(seeker.get(last.id).pictures[0], truth[1][last.times_ms[0]])


def test_playing_through_the_changes_of_gear_shows_every_frame(folder, truth):
    with Recording(folder) as recording:
        replay, seeker, shown = Replay(recording), Seeker(recording), Counter()
        for start_ms in range(START_MS + 10_950, START_MS + 20_950, 1000):
            parts = parts_of(replay.video(seeker, [1, 2, 3], start_ms, start_ms + 1000, 96, 0))
            for camera in truth:
                shown[camera] += len(video_of([part for part in parts if part.camera == camera])) - 1
    assert shown == dict.fromkeys(truth, 10 * RATE)  # each piece also begins with the picture before it


def test_an_export_holds_every_picture(folder, truth, tmp_path):
    export(folder, tmp_path, lossless=True)
    for camera, frames in truth.items():
        with av.open(str(tmp_path / f"cam{camera}.mkv")) as file:
            assert np.array_equal([frame.to_ndarray() for frame in file.decode(video=0)], [*frames.values()])


@pytest.mark.parametrize("kept_from_s", [7, 15, 27])
def test_what_retention_keeps_still_decodes(folder, truth, tmp_path, kept_from_s):
    with Recording(folder) as whole, Recorder(tmp_path, fresh=True, segment_bytes=6000) as recorder:
        records = [record for camera in truth for record in whole.records(camera)]
        for record in sorted(records, key=lambda record: record.times_ms[-1]):
            recorder.append(record)
            if state := whole.checkpoint(record.id):
                recorder.add_checkpoint(record.id, state)
        recorder.sync()
        recorder.expire(START_MS + 3_600_000 + 1000 * kept_from_s, keep_ms=3_600_000)
    assert verify(tmp_path, decode=True).sound
    with Recording(tmp_path) as recording:
        for camera, frames in truth.items():
            kept = dict(recording.frames(camera))
            assert START_MS < min(kept) <= START_MS + 1000 * kept_from_s
            assert np.array_equal([*kept.values()], [*frames.values()][-len(kept) :])


def test_the_index_is_rebuilt_and_shows_no_hole_between_bursts(folder, tmp_path):
    shutil.copytree(folder / "segments", tmp_path / "segments")
    with Recording(tmp_path) as recording:
        assert [len(spans) for spans in recording.spans().values()] == [1, 1, 1]
        for lane in recording.activity(START_MS + 1000, START_MS + 35_000, 1000).values():
            assert len(lane) == 34 and all(abs(frames - RATE) <= 1 for _, frames, _ in lane)
