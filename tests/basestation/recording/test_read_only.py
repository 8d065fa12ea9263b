"""A reader leaves a recording exactly as it found it, in whatever state that is."""

import shutil
import subprocess
import sys

import pytest

from basestation.recording import Recorder, Recording
from basestation.recording.store import index, segments
from basestation.recording.verify import verify
from tests.basestation.recording.toy_recordings import played, record_all, row_of_cameras, store
from tests.system.faults.real.mounts import in_own_mounts

RECORDS = row_of_cameras(20)


def contents(folder):
    paths = [folder, *folder.rglob("*")]
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in paths}


def recording_in(state, folder):
    live = folder.with_name("live")
    with Recorder(live, fresh=True, segment_bytes=4000) as recorder:
        store(recorder, RECORDS[:30])
    shutil.copy(live / index.FILE_NAME, early := folder.with_name("early"))
    with Recorder(live, fresh=False, segment_bytes=4000) as recorder:
        truth = store(recorder, RECORDS)
        if state.startswith("killed"):
            shutil.copytree(live, folder)
    if not folder.exists():
        shutil.copytree(live, folder)
    if state == "no index":
        index.remove(folder)
    elif state == "stale index":
        shutil.copy(early, folder / index.FILE_NAME)
    elif state == "killed, and copied in part":
        (folder / f"{index.FILE_NAME}-shm").unlink()
    return truth


STATES = ["stopped", "killed", "killed, and copied in part", "no index", "stale index"]


@pytest.mark.parametrize("state", STATES)
def test_reading_changes_nothing(tmp_path, state):
    truth = recording_in(state, folder := tmp_path / "recording")
    before = contents(folder)
    with Recording(folder) as recording:
        assert len(recording.spans()) == 3
        assert contents(folder) == before
    assert played(folder) == truth and verify(folder).sound
    assert contents(folder) == before


@pytest.mark.slow
def test_a_read_only_mount(tmp_path):
    for state in STATES:
        recording_in(state, tmp_path / state / "recording")
    code = (
        "import sys, pathlib; from tests.basestation.recording.toy_recordings import played\n"
        "for folder in pathlib.Path(sys.argv[1]).glob('*/recording'): print(len(played(folder)[3]))"
    )
    script = 'mount --bind -o ro "$0" "$0"'
    assert in_own_mounts(script, tmp_path, "-c", code, tmp_path).split() == ["40"] * len(STATES)


def test_a_reader_follows_a_base_that_starts_later_in_another_process(tmp_path):
    record_all(tmp_path, RECORDS[:30])
    code = (
        "import sys; from tests.basestation.recording.toy_recordings import *\n"
        "with Recorder(sys.argv[1], fresh=False) as recorder:\n"
        "    for rounds in (15, 20): store(recorder, row_of_cameras(rounds)); print(flush=True); input()"
    )
    with Recording(tmp_path) as recording:
        assert len(list(recording.records(1))) == 10
        line = [sys.executable, "-c", code, tmp_path]
        with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as base:
            for rounds in (15, 20):
                base.stdout.readline()
                before = contents(tmp_path)
                assert len(list(recording.records(1))) == rounds
                assert contents(tmp_path) == before
                base.stdin.write(b"\n")
        assert len(list(recording.records(1))) == 20


def test_a_stale_index_does_not_show_video_that_has_gone(tmp_path):
    record_all(tmp_path, RECORDS, segment_bytes=4000)
    segments.path_of(tmp_path, segments.numbers_in(tmp_path)[-1]).unlink()
    with Recording(tmp_path) as recording:
        assert recording.cameras()[2].end_ms == played(tmp_path)[3][-1][0]


def test_a_bases_own_reader_does_not_lock_out_a_writer_that_comes_later(tmp_path):
    recording_in("killed", folder := tmp_path / "recording")
    with Recording(folder, missing_ok=True) as recording:
        assert len(list(recording.records(1))) == 20
        with Recorder(folder, fresh=False) as recorder:
            store(recorder, row_of_cameras(21))
            assert len(list(recording.records(1))) == 21
