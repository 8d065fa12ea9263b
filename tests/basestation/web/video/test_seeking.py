"""Seeking in really coded video, where cameras predict from each other."""

from collections import Counter
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

from basestation.recording import Recording
from basestation.web.video.playback.replay import Replay
from basestation.web.video.playback.seeker import Seeker
from node_agent.modes import CODERS
from node_agent.modes.video.coder import VideoCoder
from overhear.bench.dashboard.recorded.long_recording import record_hours
from overhear.scene import SceneSource
from shared_proto.media.decoding import UndecodableError
from shared_proto.modes.video.decoder import VideoDecoder
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.modes.video.rig import site_of, views

CLIP_MS = 30_000


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("minute")
    sources = {f"cam{index}": SceneSource(index, 3, (160, 96), Fraction(2)) for index in range(3)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("basestation.modes.video.spacing.LONGEST_MS", 10_000)
        record_hours(sources, folder, 1 / 60, CLIP_MS, Settings(batch=1))
    with Recording(folder) as opened:
        yield opened


def records_at(recording, offset_ms):
    at_ms = recording.cameras()[0].start_ms + offset_ms - 5  # clocks differ a little
    return [next(recording.records(camera.id, at_ms)) for camera in recording.cameras()]


@pytest.mark.parametrize("offset_ms", [9000, 18_000, CLIP_MS + 24_000])
def test_a_seek_decodes_each_record_once_and_exactly(recording, monkeypatch, offset_ms):
    wanted, plain = records_at(recording, offset_ms), recording.pool()
    expected = [plain.get(record.id).pictures[-1] for record in wanted]
    decoded, skim = Counter(), VideoDecoder.skim

    def counted(self, record, *rest):
        decoded[record.id] += 1
        return skim(self, record, *rest)

    monkeypatch.setattr(VideoDecoder, "skim", counted)
    seeker = Seeker(recording)
    seeker.prepare(record.id for record in wanted)
    assert all(seeker.holds(record.id) for record in wanted)
    assert np.array_equal([seeker.get(record.id).pictures[-1] for record in wanted], expected)
    assert set(decoded.values()) == {1}
    assert min(recording.record(each).times_ms[0] for each in decoded) >= wanted[0].times_ms[0] - 10_000


def test_a_rough_seek_stops_just_after_the_checkpoint(recording, monkeypatch):
    monkeypatch.setattr("basestation.web.video.playback.replay._QUICK_PICTURES", 8)
    replay, seeker, cameras = Replay(recording), Seeker(recording), [1, 2, 3]
    at_ms = recording.cameras()[0].start_ms + 19_000
    rough_ms = replay.within_reach(seeker, cameras, at_ms)
    assert rough_ms == pytest.approx(at_ms - 9000, abs=5)
    assert len(seeker.route(record.id for record in records_at(recording, 10_000)).needs) == len(cameras)
    assert replay.within_reach(seeker, cameras, at_ms, 5000) == at_ms
    replay.pictures(seeker, cameras, at_ms - 1000, 160)
    assert replay.within_reach(seeker, cameras, at_ms) == at_ms


def test_seeks_keep_only_recent_pictures_and_decoders(recording):
    seeker, places = Seeker(recording), range(9000, 60_000, 10_000)
    for offset_ms in places:
        seeker.prepare(record.id for record in records_at(recording, offset_ms))
    held = [seeker.holds(records_at(recording, offset_ms)[0].id) for offset_ms in (51_000, 58_000)]
    assert held == [False, True]
    standing = [all(seeker.reaches(r.id) for r in records_at(recording, offset_ms)) for offset_ms in places]
    assert standing == [False] * 3 + [True] * 3


@pytest.mark.parametrize(("rate", "batch"), [(2, 1), (2, 3), (4, 7)])
def test_every_period_has_a_checkpoint_wherever_batches_begin(tmp_path, rate, batch):
    cameras, settings = views(2, 33 * rate, size=(64, 48), hold=8), Settings(batch=batch, inter_view=False)
    with site_of(tmp_path, cameras, rate, settings=settings) as site:
        site.run()
    with Recording(tmp_path) as recording:
        stored = [
            [record.id.sequence for record in recording.records(camera) if recording.checkpoint(record.id)]
            for camera in (1, 2)
        ]
    assert len(stored[0]) == 3 and stored[0] == stored[1]


@pytest.fixture
def helped(tmp_path, monkeypatch):
    """Every frame predicts from a neighbour, if the camera has one."""
    sources = {f"cam{index}": SceneSource(index, 3, (160, 96), Fraction(2)) for index in range(3)}
    monkeypatch.setitem(CODERS, Mode.VIDEO, partial(VideoCoder, reach="every"))
    record_hours(sources, tmp_path, 6 / 3600, 6000, Settings(batch=1))
    with Recording(tmp_path) as opened:
        yield opened


def test_a_missing_record_costs_only_what_depends_on_it(helped, monkeypatch):
    recording = helped
    wanted, find = records_at(recording, 5000), recording.record
    used = {other.camera for record in wanted for other in record.references}
    assert used, "no camera predicted from another"
    leaf = next(record for record in wanted if record.id.camera not in used)
    monkeypatch.setattr(recording, "record", lambda each: None if each == leaf.id.step(-2) else find(each))
    seeker = Seeker(recording)
    seeker.prepare(record.id for record in wanted)
    assert [seeker.holds(record.id) for record in wanted] == [record is not leaf for record in wanted]
    with pytest.raises(UndecodableError, match="is missing"):
        seeker.get(leaf.id)
