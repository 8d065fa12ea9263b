"""An export has its true times and colours, and says what it lacks."""

import dataclasses
from datetime import datetime
from itertools import pairwise

import av
import numpy as np
import pytest

from basestation.export import lettering
from basestation.export.coverage import MAX_NOTES, Coverage
from basestation.modes.registry import DECODERS
from basestation.recording import Recorder
from overhear.commands.recordings.export import export
from shared_proto.errors import OverhearError
from shared_proto.wire.record import Mode
from tests.basestation.recording.toy_recordings import ROUND_MS, START, ToyDecoder, record_all, toy_record


@pytest.fixture(autouse=True)
def toy_mode(monkeypatch):
    monkeypatch.setitem(DECODERS, Mode.VIDEO, ToyDecoder)


def rounds(camera, numbers, offset_ms=0, size=(240, 136)):
    """Each round is two frames, 100 ms apart, and decodes by itself."""
    starts = [START + offset_ms + number * ROUND_MS for number in numbers]
    return [
        toy_record(camera, at, follows=False, times=(start, start + 100), size=size)
        for at, start in enumerate(starts)
    ]


def lumas(path):
    with av.open(str(path)) as video:
        return {round(f.time * 1000): f.to_ndarray()[: f.height] for f in video.decode(video=0)}


def mosaic_of(folder, records, names=None):
    record_all(folder, records, names)
    export(folder, folder / "out", mosaic=True)
    return lumas(folder / "out/mosaic.mp4")


@pytest.mark.parametrize(
    ("options", "name"),
    [({}, "cam1.mp4"), ({"lossless": True}, "cam1.mkv"), ({"mosaic": True}, "mosaic.mp4")],
)
def test_a_file_states_its_colours_and_its_start_to_the_millisecond(tmp_path, options, name):
    record_all(tmp_path, rounds(1, range(2), offset_ms=987))
    export(tmp_path, tmp_path / "out", **options)
    with av.open(str(tmp_path / "out" / name)) as video:
        assert (
            round(datetime.fromisoformat(video.metadata["creation_time"]).timestamp() * 1000) == START + 987
        )
        codec = video.streams.video[0].codec_context
        assert (codec.colorspace, codec.color_range, codec.color_primaries, codec.color_trc) == (6, 1, 1, 1)


def test_the_command_tells_of_gaps_missing_cameras_and_undecodable_frames(tmp_path, capsys):
    late, broken = rounds(1, [*range(10, 15), *range(25, 30)]), rounds(2, range(30))
    for at in (3, 4):  # they predict from a camera that is not there
        broken[at] = dataclasses.replace(broken[at], references=toy_record(2, at, references=[9]).references)
    with Recorder(tmp_path, fresh=True) as recorder:
        for camera, name in enumerate(["gate", "yard", "shed"], 1):
            recorder.set_camera(camera, name)
        for record in late + broken:
            recorder.append(record)
        recorder.sync()
    export(tmp_path, tmp_path / "out")
    out, notes = capsys.readouterr()
    assert "gate.mp4: 20 frames\n" in out and "yard.mp4: 56 frames; 4 more cannot be decoded\n" in out
    assert "4 s from" in notes and notes.count("gate has no video for 2 s.") == 2
    assert "4 frames of yard cannot be decoded" in notes and "yard has no video" not in notes
    assert "shed has no video in this interval." in notes


def test_a_camera_of_which_nothing_decodes_fails_the_command_and_spares_the_others(tmp_path):
    with Recorder(tmp_path, fresh=True) as recorder:
        for record in (toy_record(1, 0), toy_record(2, 0, references=[9])):
            recorder.append(record)
        recorder.sync()
    with pytest.raises(OverhearError, match="nothing of camera 2 can be decoded"):
        export(tmp_path, tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["camera 1.mp4"]


def test_a_slow_camera_has_no_gaps_and_many_gaps_are_summed_up():
    slow, ragged = Coverage(1, "gate", 2000), Coverage(1, "gate", 40)
    for number in range(50):
        slow.add(1500 + 2000 * number)
        for frame in range(25):
            ragged.add(2000 * number + 40 * frame)
    assert slow.finish(0, 101_000) == []
    notes = ragged.finish(0, 99_000)
    assert len(notes) == MAX_NOTES and (notes[0].from_ms, notes[0].to_ms) == (1000, 2000)
    assert notes[-1].text == "gate has no video for 40 s in all, in 40 more gaps."


def test_a_mosaic_is_black_in_a_gap_of_all_cameras_while_its_clock_runs(tmp_path):
    numbers = [*range(5), *range(25, 30)]
    frames = mosaic_of(tmp_path, rounds(1, numbers) + rounds(2, numbers, offset_ms=1))
    assert [time for time in frames if time <= 900 or time >= 5000] == [
        *range(0, 1000, 100),
        *range(5000, 6000, 100),
    ]
    during = {time: luma for time, luma in frames.items() if 900 < time < 5000}
    assert min(during) <= 1200 and max(b - a for a, b in pairwise([*during, 5000])) <= 1000
    assert all(luma[40:100].max() < 30 for time, luma in during.items() if time > min(during))
    assert frames[min(time for time in frames if time > 1151)][40:100].max() < 30
    assert all(np.abs(a[:20].astype(int) - b[:20]).max() > 80 for a, b in pairwise(list(during.values())[1:]))
    assert frames[5000][40:100].mean() > 100


def test_a_gap_of_a_week_costs_a_mosaic_one_picture(tmp_path):
    week = 7 * 86_400_000
    frames = mosaic_of(tmp_path, rounds(1, [0, 1, 2, week // ROUND_MS]))
    assert list(frames) == [0, 100, 200, 300, 400, 500, 751, week, week + 100]
    assert frames[751][40:100].max() < 30


@pytest.mark.parametrize("names", [("Πύλη", "Αυλή"), ("პირი", "ეზოს"), ("正門", "中庭"), ("घर", "वन")])
def test_a_mosaic_draws_names_in_other_scripts(tmp_path, names):
    """Names of equal length would look alike as rows of question marks or boxes."""
    if names[0] in ("正門", "घर") and not lettering.can_draw("".join(names)):
        pytest.skip("this machine has no font for that script")
    one, other = (mosaic_of(tmp_path / name, rounds(1, [0]), {1: name})[0] for name in names)
    assert np.abs(one.astype(int) - other)[116:].max() > 100


@pytest.mark.parametrize("earlier", [False, True])
def test_either_take_can_be_exported_after_the_time_was_set_back(tmp_path, earlier):
    first = [toy_record(1, at, size=(32, 16)) for at in range(5)]
    second = [toy_record(1, 5 + at, size=(48, 16), times=each.times_ms) for at, each in enumerate(first)]
    record_all(tmp_path, first + second)
    export(tmp_path, tmp_path / "out", lossless=True, earlier=earlier)
    frames = lumas(tmp_path / "out/cam1.mkv")
    assert [luma.shape[1] for luma in frames.values()] == [32 if earlier else 48] * 10
