import av
import pytest

from basestation.export.export import export_files, export_mosaic
from basestation.export.video_file import nominal_rate
from basestation.modes.registry import DECODERS
from basestation.recording import Recorder, Recording
from overhear.commands.recordings.export import export, parse_time
from shared_proto.errors import OverhearError
from shared_proto.wire.record import Mode
from tests.basestation.recording.toy_recordings import (
    START,
    ToyDecoder,
    record_all,
    row_of_cameras,
    toy_record,
)


@pytest.fixture(autouse=True)
def toy_mode(monkeypatch):
    monkeypatch.setitem(DECODERS, Mode.VIDEO, ToyDecoder)


def read(path):
    with av.open(str(path)) as container:
        return [(START + round(f.time * 1000), f.to_ndarray().tobytes()) for f in container.decode(video=0)]


@pytest.mark.parametrize("raw_bytes", [0, 1 << 20])
def test_lossless_holds_every_picture_and_decodes_each_record_once(tmp_path, monkeypatch, raw_bytes):
    monkeypatch.setattr("basestation.export.export._MAX_RAW_BYTES", raw_bytes)
    truth, decode, calls = record_all(tmp_path, row_of_cameras(25)), ToyDecoder.decode, []
    monkeypatch.setattr(ToyDecoder, "decode", lambda *args: calls.append(1) or decode(*args))
    export(tmp_path, tmp_path / "out", lossless=True)
    assert {camera: read(tmp_path / f"out/cam{camera}.mkv") for camera in truth} == truth
    assert len(calls) == 75


@pytest.mark.parametrize("suffix", ["mkv", "mp4"])
def test_uneven_and_repeated_times_lose_no_frame(tmp_path, suffix):
    week = 7 * 86_400_000
    offsets = [(0, 33), (40, 40), (40, 900), (week, week + 20)]
    times = [tuple(START + offset for offset in pair) for pair in offsets]
    record_all(tmp_path, [toy_record(1, at, times=pair, size=(18, 22)) for at, pair in enumerate(times)])
    export(tmp_path, tmp_path / "out", lossless=suffix == "mkv")
    found = [time - START for time, _ in read(tmp_path / f"out/cam1.{suffix}")]
    assert found == [0, 33, 40, 41, 42, 900, week, week + 20]


def test_a_change_of_size(tmp_path):
    truth = record_all(
        tmp_path, [toy_record(1, at, size=(32, 16) if at < 2 else (16, 48)) for at in range(5)]
    )
    export(tmp_path, tmp_path / "out")
    assert [len(picture) for _, picture in read(tmp_path / "out/cam1.mp4")] == [32 * 24] * 10
    export(tmp_path, tmp_path / "out", lossless=True)
    parts = read(tmp_path / "out/cam1.mkv") + read(tmp_path / "out/cam1.part2.mkv")
    assert [picture for _, picture in parts] == [picture for _, picture in truth[1]]


def test_awkward_names_stay_inside_the_folder(tmp_path):
    record_all(tmp_path, row_of_cameras(1, 4), {1: "../up", 2: "Tür 5%d", 3: "tür 5%D", 4: "rtsp://x"})
    export(tmp_path, tmp_path / "o:ut")
    found = {path.name: len(read(path)) for path in (tmp_path / "o:ut").iterdir()}
    assert found == {"_._up.mp4": 2, "Tür 5%d.mp4": 2, "tür 5%D-2.mp4": 2, "rtsp___x.mp4": 2}


def test_an_interval_of_one_camera_while_the_base_runs(tmp_path):
    truth = record_all(tmp_path, row_of_cameras(30))
    with Recorder(tmp_path, fresh=False):
        export(tmp_path, tmp_path / "out", lossless=True, start="2.1", end="-1s", camera=["cam3"])
    (path,) = (tmp_path / "out").iterdir()
    assert [picture for _, picture in read(path)] == [picture for _, picture in truth[3][21:50]]
    assert parse_time("--to", "1970-01-01T01:00:02+01:00", 0, 0) == 2000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "cam2.mp4 already exists"),
        ({"camera": ["gate"]}, "no camera 'gate'"),
        ({"start": "noon"}, "--from is 'noon'"),
        ({"start": "1h"}, "the recording runs from"),
        ({"start": "2", "end": "1"}, "before --to"),
    ],
)
def test_refusals_write_nothing(tmp_path, options, message):
    record_all(tmp_path / "data", row_of_cameras(2))
    (tmp_path / "cam2.mp4").write_text("mine")
    with pytest.raises(OverhearError, match=message):
        export(tmp_path / "data", tmp_path, **options)
    assert [(path.name, path.read_text()) for path in tmp_path.glob("*.mp4")] == [("cam2.mp4", "mine")]


def test_a_cancelled_export_leaves_nothing(tmp_path):
    def cancel(time_ms):
        if time_ms > START + 500:
            raise KeyboardInterrupt

    record_all(tmp_path, row_of_cameras(5))
    with Recording(tmp_path) as recording, pytest.raises(KeyboardInterrupt):
        export_files(recording, tmp_path / "out", progress=cancel)
    assert not list((tmp_path / "out").iterdir())


def test_a_mosaic_blanks_a_camera_during_its_gap(tmp_path):
    record_all(
        tmp_path,
        [toy_record(c, at, size=(96, 64)) for c, rounds in ((1, 20), (2, 3)) for at in range(rounds)],
    )
    with Recording(tmp_path) as recording:
        assert export_mosaic(recording, tmp_path / "all.mp4").frames == 40
    with av.open(str(tmp_path / "all.mp4")) as container:
        pictures = [frame.to_ndarray() for frame in container.decode(video=0)]
    assert (len(pictures), pictures[0].shape) == (40, (96, 192))
    assert pictures[0][:32, 96:].mean() > 100 > 20 > pictures[-1][:32, 96:].mean()
    assert pictures[-1][:32, :96].mean() > 100


@pytest.mark.parametrize("rate", [0.1, 1, 12.5, 25, 30, 60])
def test_the_nominal_rate_survives_rounding_to_milliseconds(rate):
    assert nominal_rate([round(at * 1000 / rate) for at in range(50)]) == pytest.approx(rate)
