import errno
import os
import random
from contextlib import closing
from pathlib import Path

import pytest
import typer

from basestation.recording import Recorder, Recording
from basestation.recording.store import index, segments
from basestation.recording.verify import verify
from overhear.commands.recordings.verify import verify as verify_command
from tests.basestation.recording.toy_recordings import (
    ROUND_MS,
    START,
    played,
    record_all,
    row_of_cameras,
    store,
    toy_record,
)

HOUR = 3_600_000


def tangled(rounds, seed):
    """Four cameras whose order changes every round."""
    chance, records = random.Random(seed), []
    for sequence in range(rounds):
        order = chance.sample([1, 2, 3, 4], 4)
        for place, camera in enumerate(order):
            references = chance.sample(order[:place], chance.randint(0, min(place, 2)))
            records.append(toy_record(camera, sequence, references=references))
    return records


def size(folder):
    return sum(path.stat().st_size for path in folder.glob("segments/*"))


def assert_ends_like(folder, truth, since_ms):
    kept = played(folder)
    for camera, frames in truth.items():
        assert kept[camera] == frames[len(frames) - len(kept[camera]) :]
        assert since_ms - 2000 < kept[camera][0][0] <= since_ms
    assert verify(folder).sound


@pytest.mark.parametrize("seed", range(3))
def test_kept_frames_decode_although_what_they_depend_on_has_expired(tmp_path, seed):
    with Recorder(tmp_path, fresh=True, segment_bytes=5000) as recorder:
        truth = store(recorder, tangled(60, seed), lambda r: (r.id.sequence + seed * r.id.camera) % 10 == 0)
        whole = size(tmp_path)
        for cut in (3000, 6500, 9000):
            recorder.expire(START + HOUR + cut, keep_ms=HOUR)
            assert_ends_like(tmp_path, truth, START + cut)
    if seed == 0:  # with aligned checkpoints, little needs to stay
        assert size(tmp_path) < whole / 2
    index.remove(tmp_path)
    assert_ends_like(tmp_path, truth, START + 9000)


def test_the_size_limit_holds_and_most_of_it_is_used(tmp_path):
    limit, now = 1_000_000, START + 48 * HOUR
    with Recorder(tmp_path, fresh=True) as recorder, Recording(tmp_path) as recording:
        recorder.set_camera(1, "gate")
        for sequence in range(300):
            recorder.append(toy_record(1, sequence, follows=sequence % 5 > 0, padding=10_000))
            if sequence % 10 == 0:
                recorder.expire(now, max_bytes=limit)
        recorder.expire(now, max_bytes=limit)
        assert 0.7 * limit < size(tmp_path) < limit
        ((camera,), (span,)) = recording.cameras(), recording.spans()[1]
        assert (camera.name, camera.start_ms) == ("gate", span.start_ms)
        assert recording.activity(START, now, 1000)[1][0].start_ms > span.start_ms - 1000


def test_a_silent_camera_can_go_on_after_all_its_video_has_expired(tmp_path):
    records = row_of_cameras(20, cameras=2)
    with Recorder(tmp_path, fresh=True, segment_bytes=1) as recorder:
        store(recorder, records[:30])
        recorder.expire(START + 2 * HOUR, keep_ms=HOUR)
        assert played(tmp_path) == {1: [], 2: []}
        for record in records[30:]:
            recorder.append(record)
    truth = record_all(tmp_path / "whole", records)
    assert played(tmp_path) == {camera: frames[30:] for camera, frames in truth.items()}


def test_stopping_halfway_through_deleting_breaks_nothing(tmp_path, monkeypatch):
    truth, unlink, calls = record_all(tmp_path, tangled(40, 1), segment_bytes=5000), Path.unlink, []

    def die_at_the_third(path, **options):
        calls.append(path)
        if len(calls) == 3:
            raise KeyboardInterrupt
        unlink(path, **options)

    with Recorder(tmp_path, fresh=False) as recorder, monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", die_at_the_third)
        with pytest.raises(KeyboardInterrupt):
            recorder.expire(START + HOUR + 5000, keep_ms=HOUR)
    assert verify(tmp_path).sound
    with Recorder(tmp_path, fresh=False) as recorder:
        recorder.expire(START + HOUR + 5000, keep_ms=HOUR)
    assert_ends_like(tmp_path, truth, START + 5000)


def test_video_expires_on_a_full_disk(tmp_path, monkeypatch):
    truth, pwrite = record_all(tmp_path, tangled(40, 1), segment_bytes=5000), os.pwrite

    def full_while_reserved(*arguments):
        if (tmp_path / "reserve").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return pwrite(*arguments)

    with Recorder(tmp_path, fresh=False) as recorder:
        recorder.expire(START, keep_ms=HOUR, max_bytes=10**7)
        assert (tmp_path / "reserve").stat().st_size > 0
        monkeypatch.setattr(os, "pwrite", full_while_reserved)
        recorder.expire(START + HOUR + 5000, keep_ms=HOUR, max_bytes=10**7)
    assert_ends_like(tmp_path, truth, START + 5000)


@pytest.mark.parametrize("with_index", [True, False])
def test_damage_costs_only_what_depends_on_it(tmp_path, with_index, capsys):
    truth = record_all(tmp_path, row_of_cameras(30))
    verify_command(tmp_path)
    path = segments.path_of(tmp_path, 1)
    path.write_bytes(path.read_bytes().replace(b"<2:14>", b"<2:41>"))
    if not with_index:
        index.remove(tmp_path)
    until_checkpoint = range(START + 14 * ROUND_MS, START + 20 * ROUND_MS)
    assert played(tmp_path) == {
        camera: [frame for frame in frames if camera == 1 or frame[0] not in until_checkpoint]
        for camera, frames in truth.items()
    }
    report = verify(tmp_path)
    assert [camera.lost_frames for camera in report.cameras.values()] == [0, 10, 12]
    assert report.cameras[3].lost == [(START + 2800, START + 3900)]
    with pytest.raises(typer.Exit):
        verify_command(tmp_path)
    assert "00000001.seg is damaged from byte" in capsys.readouterr().out


def test_no_damage_anywhere_shows_a_wrong_picture(tmp_path):
    truth, chance = record_all(tmp_path, tangled(15, 2)), random.Random(0)
    index.remove(tmp_path)
    path = segments.path_of(tmp_path, 1)
    sound = path.read_bytes()
    for at in [0, 9, *chance.sample(range(len(sound) - 40), 15)]:
        path.write_bytes(sound[:at] + chance.randbytes(20) + sound[at + 20 :])
        for camera, frames in played(tmp_path).items():
            assert set(frames) <= set(truth[camera])
            assert len(frames) >= 8


def test_verify_notices_a_missing_or_shortened_segment(tmp_path):
    record_all(tmp_path, [toy_record(1, at, follows=False) for at in range(20)], segment_bytes=1000)
    segments.path_of(tmp_path, 2).unlink()
    os.truncate(segments.path_of(tmp_path, 3), 500)
    shortened, missing = verify(tmp_path).damage
    assert shortened.startswith("00000003.seg is damaged")
    assert missing == "00000002.seg is missing"


def test_an_index_that_rots_inside_is_rebuilt_when_that_shows(tmp_path):
    records = row_of_cameras(60)
    record_all(tmp_path, records[:150])
    path = tmp_path / index.FILE_NAME
    with closing(index.connect(tmp_path)) as db:
        (page,) = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'records_by_id'").fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * 1024)
        file.write(b"\xff" * 1024)
    assert "index is damaged" in verify(tmp_path).damage[0]
    with Recording(tmp_path) as early, Recorder(tmp_path, fresh=False) as recorder:
        truth = store(recorder, records)
        assert early.record(records[-1].id) == records[-1]
    assert played(tmp_path) == truth
    assert verify(tmp_path).sound
