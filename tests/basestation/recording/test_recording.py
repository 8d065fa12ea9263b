import errno
import os
import shutil
import threading

import pytest

from basestation.recording import Recorder, Recording, StorageFullError, TimeSpan
from basestation.recording.store import index, segments
from basestation.status import Notice
from shared_proto.errors import OverhearError
from shared_proto.wire.record import Mode, Record, RecordId
from tests.basestation.recording.toy_recordings import (
    START,
    STREAM,
    TOY,
    played,
    record_all,
    row_of_cameras,
    store,
    toy_record,
)


def test_a_reader_sees_each_record_as_soon_as_it_is_appended(tmp_path):
    with Recorder(tmp_path, fresh=True, segment_bytes=2000) as recorder, Recording(tmp_path) as recording:
        for record in row_of_cameras(10):
            assert recording.record(record.id) is None
            recorder.append(record)
            recorder.append(record)
            assert recording.record(record.id) == record
        assert len(list(recording.records(2))) == 10


def test_one_writer_and_no_overwriting(tmp_path):
    with Recorder(tmp_path, fresh=True) as recorder:
        recorder.append(toy_record(1, 0))
        with pytest.raises(OverhearError, match="already recording"):
            Recorder(tmp_path, fresh=False)
    with pytest.raises(OverhearError, match="already holds a recording"):
        Recorder(tmp_path, fresh=True)
    with pytest.raises(OverhearError, match="no recording"):
        Recording(tmp_path / "elsewhere")


def test_seeking_gives_the_same_pictures_as_playing_through(tmp_path, monkeypatch):
    monkeypatch.setattr("basestation.recording.reader._PAGE", 7)
    truth = record_all(tmp_path, row_of_cameras(40))
    assert played(tmp_path) == truth
    with Recording(tmp_path, TOY) as recording:
        frames = recording.frames(3, START + 5100, START + 5500)
        assert [(time, picture.tobytes()) for time, picture in frames] == truth[3][51:55]
        time, picture = recording.frame_at(3, START + 5150)
        assert (time, picture.tobytes()) == truth[3][51]
        assert recording.frame_at(3, START - 1) is None


def test_holdings_and_spans_follow_backfill_and_overflow(tmp_path):
    with Recorder(tmp_path, fresh=True, segment_bytes=1500) as recorder, Recording(tmp_path) as recording:
        for sequence in [*range(10), *range(20, 30)]:
            recorder.append(toy_record(1, sequence))
        recorder.append(Record(RecordId(1, STREAM, 30), Mode.GAP, (START + 6000, START + 9000), b""))
        recorder.sync()
        assert list(recorder.holdings()) == [(1, STREAM, 0, 9), (1, STREAM, 20, 30)]
        overflow = TimeSpan(START + 6000, START + 9000, "overflow")
        before, after = (
            TimeSpan(START, START + 1900, "recorded"),
            TimeSpan(START + 4000, START + 5900, "lost"),
        )
        assert recording.spans() == {1: [before, after, overflow]}
        for sequence in range(10, 20):
            recorder.append(toy_record(1, sequence))
        recorder.sync()
        assert list(recorder.holdings()) == [(1, STREAM, 0, 30)]
        assert recording.spans() == {1: [TimeSpan(START, START + 5900, "recorded"), overflow]}
        assert [bucket.frames for bucket in recording.activity(START, START + 9000, 2000)[1]] == [20] * 3
        assert [record.id.sequence for record in recording.records(1)] == list(range(31))
        assert max(recorder.latest_times_ms().values()) == START + 9000


@pytest.mark.parametrize("ruin", [lambda path: path.unlink(), lambda path: path.write_bytes(b"junk" * 999)])
def test_everything_survives_the_loss_of_the_index(tmp_path, ruin):
    truth = record_all(tmp_path, row_of_cameras(30), segment_bytes=4000)
    notice = Notice(START, "offline", "alert", "Tür is offline", 0)
    with Recorder(tmp_path, fresh=False) as recorder, Recording(tmp_path) as recording:
        recorder.add_notice(notice)
        recording.rename(2, "Gate <b>")

    def everything():
        with Recording(tmp_path) as recording:
            return recording.cameras(), recording.spans(), recording.notices(), played(tmp_path)

    before = everything()
    assert [camera.name for camera in before[0]] == ["cam1", "Gate <b>", "cam3"]
    assert before[2:] == ([notice], truth)
    ruin(tmp_path / index.FILE_NAME)
    assert everything() == before
    with Recorder(tmp_path, fresh=False) as recorder:
        assert list(recorder.holdings()) == [(camera, STREAM, 0, 29) for camera in (1, 2, 3)]
    assert everything() == before


@pytest.mark.parametrize("zeroed", [False, True])
@pytest.mark.parametrize("lost", [1, 230, 300])
def test_a_power_cut_costs_only_what_was_not_synced(tmp_path, lost, zeroed):
    records, after_cut = row_of_cameras(12, cameras=1), tmp_path / "cut"
    with Recorder(tmp_path / "live", fresh=True) as recorder:
        store(recorder, records[:10])
        for record in records[10:]:
            recorder.append(record)
        shutil.copytree(tmp_path / "live", after_cut)
    path = segments.path_of(after_cut, 1)
    path.write_bytes(path.read_bytes()[:-lost] + b"\xff" * lost * zeroed)
    with Recorder(after_cut, fresh=False) as recorder:
        assert list(recorder.holdings()) == [(1, STREAM, 0, 10 if lost < 240 else 9)]
        assert list(segments.scan(path))[-1].end == path.stat().st_size
        truth = store(recorder, records)
    assert played(after_cut) == truth


def test_a_full_disk_leaves_no_damage(tmp_path, monkeypatch):
    records, pwrite = row_of_cameras(4), os.pwrite

    def half_then_full(descriptor, data, offset):
        pwrite(descriptor, data[: len(data) // 2], offset)
        raise OSError(errno.ENOSPC, "No space left on device")

    with Recorder(tmp_path, fresh=True, segment_bytes=700) as recorder:
        for record in records:
            before = {path: path.read_bytes() for path in tmp_path.glob("segments/*")}
            with monkeypatch.context() as patch, pytest.raises(StorageFullError, match="No space"):
                patch.setattr(os, "pwrite", half_then_full)
                recorder.append(record)
            assert {path: path.read_bytes() for path in tmp_path.glob("segments/*")} == before
            recorder.append(record)
        truth = store(recorder, records)
    assert played(tmp_path) == truth


def test_what_a_failed_fsync_dropped_is_written_again(tmp_path, monkeypatch):
    def drop(descriptor):
        os.pwrite(descriptor, bytes(200), 0)
        raise OSError(errno.EIO, "Input/output error")

    with Recorder(tmp_path, fresh=True) as recorder, Recording(tmp_path) as recording:
        recorder.append(record := toy_record(1, 0))
        with monkeypatch.context() as patch, pytest.raises(StorageFullError):
            patch.setattr(os, "fsync", drop)
            recorder.sync()
        assert not list(recorder.holdings())
        recorder.sync()
        assert recording.record(record.id) == record


def test_appending_and_syncing_from_two_threads(tmp_path):
    with Recorder(tmp_path, fresh=True, segment_bytes=3000) as recorder:
        writer = threading.Thread(target=lambda: [recorder.append(record) for record in row_of_cameras(40)])
        writer.start()
        while writer.is_alive():
            recorder.sync()
            writer.join(0.001)
        recorder.sync()
        assert list(recorder.holdings()) == [(camera, STREAM, 0, 39) for camera in (1, 2, 3)]


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    record_all(tmp_path, row_of_cameras(1))
    newer = segments.path_of(tmp_path, 2)
    newer.write_bytes(content := segments._header(2) + b"something new")
    with pytest.raises(OverhearError, match="newer version"):
        Recorder(tmp_path, fresh=False)
    assert newer.read_bytes() == content
