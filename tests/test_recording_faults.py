"""The recorder, when its files are taken away, its disk runs short, or time goes back."""

import json
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest

from basestation.ingest import udp
from basestation.recording import Recorder, Recording, StorageFullError, TimeSpan
from basestation.recording.store import index, segments
from basestation.recording.verify import verify
from basestation.recording.writing import disk
from basestation.recording.writing.housekeeping import Housekeeper
from basestation.recording.writing.retention import Floor, Limits
from overhear.cli import main
from overhear.config import load_base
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

HOUR = 3_600_000


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("basestation.recording.writing.recorder.QUIET_S", 0)
    monkeypatch.setattr("basestation.recording.writing.recorder.RETURN_S", 0)


def spans(folder, camera=1):
    with Recording(folder) as recording:
        return [(a - START, b - START, kind) for a, b, kind in recording.spans()[camera]]


def anchors(sequences, shift_ms=0):
    records = [toy_record(1, sequence, follows=False) for sequence in sequences]
    return [
        replace(record, times_ms=tuple(time + shift_ms for time in record.times_ms)) for record in records
    ]


@pytest.mark.parametrize(
    "ruin",
    [
        lambda folder: [path.unlink() for path in folder.glob("segments/*")],
        lambda folder: [path.write_bytes(b"") for path in folder.glob("segments/*")],
        lambda folder: shutil.rmtree(folder / "segments"),
        lambda folder: folder.rename(folder.with_name("renamed")),
        shutil.rmtree,
    ],
)
def test_nothing_is_synced_into_files_that_have_gone(tmp_path, ruin):
    with Recorder(folder := tmp_path / "recordings", fresh=True) as recorder, Recording(folder) as reader:
        recorder.set_camera(1, "gate")
        store(recorder, anchors(range(10)))
        ruin(folder)
        with pytest.raises(StorageFullError, match=r"deleted|overwritten"):
            store(recorder, anchors([10]))
        recorder.append(record := anchors([11])[0])
        assert [held for held in recorder.sync() if held[1] == STREAM] == [(1, STREAM, 11, 11)]
        assert recorder.sync() is None
        assert reader.record(record.id) == record and reader.cameras()[0].name == "gate"
        assert recorder.take_removals() == [(1, START, START + 1900)]
    index.remove(folder)
    assert spans(folder) == [(0, 1900, "lost"), (2200, 2300, "recorded")]
    assert not verify(folder).sound


def test_a_folder_that_comes_back_in_time_has_lost_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("basestation.recording.writing.recorder.RETURN_S", 3600)
    with Recorder(folder := tmp_path / "recordings", fresh=True) as recorder:
        store(recorder, anchors(range(10)))
        folder.rename(tmp_path / "renamed")
        for _ in range(3):
            with pytest.raises(StorageFullError, match="moved"):
                recorder.sync()
        (tmp_path / "renamed").rename(folder)
        with suppress(StorageFullError):  # until the folder has been quiet
            recorder.sync()
        store(recorder, anchors(range(10, 20)))
        assert not recorder.take_removals()
    assert spans(folder) == [(0, 3900, "recorded")] and verify(folder).sound


def test_a_deleted_segment_is_a_gap_with_what_depends_on_it_until_it_is_restored(tmp_path):
    folder = tmp_path / "recordings"
    truth = record_all(folder, row_of_cameras(40), segment_bytes=5000)
    segments.path_of(folder, 3).rename(backup := tmp_path / "backup")
    with Recorder(folder, fresh=False) as recorder:
        assert {removal.camera for removal in recorder.take_removals()} == {1, 2, 3}
        for camera, frames in played(folder).items():
            shown = [range(a, b + 1) for a, b, kind in spans(folder, camera) if kind == "recorded"]
            assert frames == [frame for frame in truth[camera] if any(frame[0] - START in s for s in shown)]
            assert [kind for *_, kind in spans(folder, camera)] == ["recorded", "lost", "recorded"]
        assert not verify(folder).sound
        backup.rename(segments.path_of(folder, 3))
        with pytest.raises(StorageFullError, match=r"00000003\.seg was added"):
            recorder.sync()
        assert recorder.sync()
    assert played(folder) == truth and spans(folder, 3) == [(0, 7900, "recorded")] and verify(folder).sound


def test_an_index_of_the_first_release_is_kept_and_extended(tmp_path):
    record_all(tmp_path, anchors(range(5)))
    db = index.connect(tmp_path)
    db.execute("DROP TABLE lacks")
    db.close()
    assert spans(tmp_path) == [(0, 900, "recorded")]
    with Recorder(tmp_path, fresh=False) as recorder:
        recorder.append(toy_record(1, 6))
    assert spans(tmp_path) == [(0, 900, "recorded"), (1200, 1300, "lost")]


def test_a_disk_that_fstab_lists_is_waited_for(tmp_path, monkeypatch):
    (mount := tmp_path / "usb disk").mkdir()
    (fstab := tmp_path / "fstab").write_text(f"LABEL=video {tmp_path}/usb\\040disk ext4 nofail 0 2\n")
    monkeypatch.setattr(disk, "FSTAB", fstab)
    with Recorder(mount / "recordings", fresh=False, patient=True) as recorder:
        with pytest.raises(StorageFullError, match="no disk is mounted"):
            recorder.append(toy_record(1, 0))
        assert not list(mount.iterdir()) and recorder.holdings() == [] and recorder.latest_times_ms() == {}
        monkeypatch.setattr(os.path, "ismount", lambda path: True)
        recorder.append(toy_record(1, 0))
        assert recorder.sync() == [(1, STREAM, 0, 0)]


def test_the_floor_deletes_the_oldest_video_and_no_more(tmp_path, monkeypatch):
    def usage(_):
        used = sum(path.stat().st_size for path in tmp_path.glob("segments/*"))
        return shutil._ntuple_diskusage(2_000_000, used, 2_000_000 - used)

    with Recorder(tmp_path, fresh=True) as recorder:
        monkeypatch.setattr(shutil, "disk_usage", usage)
        for sequence in range(300):
            recorder.expire(START + HOUR, min_free=400_000)
            assert 400_000 <= usage(0).free < (600_000 if sequence > 200 else 2_000_001)
            store(recorder, [toy_record(1, sequence, follows=False, padding=10_000)])
    ((first, last, _),) = spans(tmp_path)
    assert first > 0 and last == 59_900 and verify(tmp_path).sound


def test_a_program_that_keeps_the_disk_full_takes_one_floor_of_video_an_hour():
    floor, size = Floor(), 100
    for now in range(0, 7200, 10):
        size = min(size, floor.room(size, 0, 2, now))
    assert size == 96


def housekeeper(recorder, limits, free, buffer_bytes=udp.RECEIVE_BUFFER):
    said = []

    def note(how):
        return lambda kind, text, *_: said.append((how, kind, text))

    events = SimpleNamespace(log=note("log"), report=note("report"), resolve=lambda *_: None)
    Housekeeper(recorder, limits, events, buffer_bytes, lambda _: (10**11, 0, free)).run(START + 999 * HOUR)
    return said


def test_a_site_without_limits_is_warned_and_keeps_everything(tmp_path):
    truth = record_all(tmp_path, anchors(range(20)), segment_bytes=1000)
    with Recorder(tmp_path, fresh=False) as recorder:
        said = housekeeper(recorder, Limits(), free=10**9)
        assert [event[:2] for event in said] == [("log", "no_limit"), ("report", "disk_low")]
        assert all("min_free" in text for *_, text in said)
        assert not housekeeper(recorder, Limits(max_bytes=10**9), free=10**10)
    assert played(tmp_path) == truth


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
        raise SystemExit(0)
    return end.value.code or 0, capsys.readouterr().out


def test_a_new_site_has_a_floor_and_an_older_one_gets_none(tmp_path, capsys):
    run(capsys, "init", tmp_path, "--country", "DE")
    assert load_base(tmp_path).recording.min_free == 2 * 10**9
    (tmp_path / "base.toml").write_text("version = 1\n")
    assert load_base(tmp_path).recording.min_free is None


def test_the_base_and_the_doctor_name_a_small_udp_buffer(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("logging.disable", lambda level: None)
    monkeypatch.setattr(udp, "RECEIVE_BUFFER", 100 << 10)  # as if the kernel allowed no more
    (tmp_path / "base.toml").write_text("[recording]\nkeep_days = 3\n")
    status, printed = run(capsys, "doctor", "--json", tmp_path / "base.toml")
    found = json.loads(printed)["checks"][0]
    assert (status, found["status"]) == (1, "fail") and found["detail"].startswith("100 KiB")
    assert "net.core.rmem_max=8388608" in found["fix"]
    with Recorder(tmp_path / "recordings", fresh=True) as recorder:
        ((_, kind, text),) = housekeeper(recorder, Limits(HOUR), 10**10, buffer_bytes=208 << 10)
    assert kind == "udp_buffer" and "208 KiB" in text


def test_future_video_ages_from_when_it_was_recorded(tmp_path):
    year = 8760 * HOUR
    records = anchors(range(10)) + anchors(range(10, 20), year) + anchors(range(20, 30), HOUR)
    record_all(tmp_path, records, segment_bytes=1500)
    with Recorder(tmp_path, fresh=False) as recorder:
        assert recorder.latest_times_ms(START + 2 * HOUR)[1] == START + HOUR + 5900
        recorder.expire(START + 2 * HOUR, keep_ms=10 * HOUR)
        assert len(played(tmp_path)[1]) == 60
        recorder.expire(START + 10 * HOUR + 60_000, keep_ms=10 * HOUR)
        assert sum(time > START + year for time, _ in played(tmp_path)[1]) == 20
        assert len(played(tmp_path)[1]) < 60
        recorder.expire(START + 12 * HOUR, keep_ms=10 * HOUR)
    assert played(tmp_path)[1] == []


def test_future_video_gives_way_to_a_size_limit_in_its_turn(tmp_path):
    record_all(tmp_path, anchors(range(100), 8760 * HOUR) + anchors(range(100, 400)), segment_bytes=3000)
    with Recorder(tmp_path, fresh=False) as recorder:
        recorder.expire(START + HOUR, max_bytes=100_000)
    ((_, last, kind),) = spans(tmp_path)
    assert (last, kind) == (79_900, "recorded")


def test_where_time_was_set_back_one_take_is_played_and_both_are_kept(tmp_path):
    first, second = anchors(range(20)), anchors(range(20, 40), -2050)
    truth = record_all(tmp_path, first + second)[1]
    for earlier, wanted in ((False, truth[:20] + truth[40:]), (True, truth[:40] + truth[60:])):
        with Recording(tmp_path, TOY, earlier=earlier) as recording:
            frames = [(time, picture.tobytes()) for time, picture in recording.frames(1)]
            assert frames == wanted == sorted(wanted)
            assert recording.frame_at(1, START + 3020)[0] == START + (3000 if earlier else 2950)
            assert recording.spans()[1] == [TimeSpan(START, START + 5850, "recorded")]
    report = verify(tmp_path)
    assert report.sound and report.cameras[1].frames == 80
