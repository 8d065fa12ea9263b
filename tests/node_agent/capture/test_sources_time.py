"""Frames keep their true times, and a guess or a loss is never silent."""

import os
import random
from contextlib import suppress
from fractions import Fraction

import av
import numpy as np
import pytest

from basestation.recording import Recording
from node_agent.capture import open_source
from node_agent.capture.live.arrival import MAX_HELD_BYTES, ArrivalClock
from overhear.cli import main
from shared_proto.media.picture import to_frame
from tests.media import moving_pictures, write_video


def times(path, **options):
    return [capture.time_us for capture in open_source(str(path), **options).frames()]


@pytest.fixture(params=[("a.mjpeg", "mjpeg", "yuvj420p"), ("a.h264", "libx264", "yuv420p")], ids=str)
def rateless(tmp_path, request):
    name, codec, pix_fmt = request.param
    return write_video(tmp_path / name, moving_pictures(3), 10_000, codec, pix_fmt=pix_fmt)


def test_a_guessed_rate_draws_one_warning(rateless, caplog):
    source = open_source(str(rateless))
    for _ in range(2):
        assert [capture.time_us for capture in source.frames()] == [0, 40_000, 80_000]
    assert ["25 fps is assumed" in message and "--fps" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("option", ["rate", "true_rate"])
def test_a_given_rate_is_used(rateless, caplog, option):
    assert times(rateless, **{option: Fraction(100)}) == [0, 10_000, 20_000]
    assert not caplog.text


def test_the_flag_overrides_a_bare_stream_but_not_a_container(tmp_path, caplog):
    files = [str(write_video(tmp_path / n, moving_pictures(3), 10, "libx264")) for n in ("a.h264", "b.mkv")]
    with suppress(SystemExit):
        main(["simulate", *files, "--fps", "50", "--data", str(tmp_path / "d")])
    assert "b.mkv: it has timestamps of its own" in caplog.text
    with Recording(tmp_path / "d") as recording:
        spans = [np.ptp([time_ms for time_ms, _ in recording.frames(camera)]) for camera in (1, 2)]
    assert spans == [40, 200]


@pytest.mark.parametrize("text", ["0", "abc", "1/0", "1e999999999", "241"])
def test_a_bad_rate_is_refused(tmp_path, text):
    with pytest.raises(SystemExit, match="--fps takes"):
        main(["simulate", "a.h264", "--fps", text, "--data", str(tmp_path / "d")])


@pytest.mark.parametrize(("name", "sound_s"), [("a.mkv", 1), ("a.mkv", 3), ("a.avi", 3)])
def test_a_cut_file_with_sound_says_so(tmp_path, caplog, name, sound_s):
    with av.open(path := tmp_path / name, "w") as container:
        video = container.add_stream("ffv1", rate=20, width=96, height=64, pix_fmt="yuv420p")
        sound = container.add_stream("pcm_s16le", rate=1000, layout="mono")
        for index, picture in enumerate(moving_pictures(20 * sound_s)):
            frame = to_frame(picture)
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 50), np.int16), format="s16", layout="mono")
            frame.pts, silence.pts, silence.sample_rate = index, 50 * index, 1000
            container.mux(sound.encode(silence) + (video.encode(frame) if index < 20 else []))
    assert len(times(path)) == 20
    assert not caplog.text  # sound that outlasts the pictures is no cut
    os.truncate(path, path.stat().st_size // 2)
    assert len(times(path)) < 15
    assert "it may be cut short" in caplog.text


def test_skipped_frames_draw_a_warning(tmp_path, caplog):
    path = write_video(tmp_path / "a.mov", moving_pictures(4), codec="png", pix_fmt="rgb24")
    data = path.read_bytes()
    at = data.index(b"\x89PNG", len(data) // 3)
    path.write_bytes(data[:at] + bytes(100) + data[at + 100 :])
    assert len(times(path)) == 3
    assert "damaged" in caplog.text


def test_a_title_in_another_encoding_and_a_name_like_a_pattern_are_read(tmp_path, recwarn):
    path = write_video(tmp_path / "a.mkv", moving_pictures(2))
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"Lav\xe9"))
    assert len(times(path)) == 2
    for name in ("1.tga", "2.tga"):
        write_video(tmp_path / name, moving_pictures(1), codec="targa", pix_fmt="bgr24")
    os.link(tmp_path / "1.tga", tmp_path / "%d.tga")
    assert len(times(tmp_path / "%d.tga")) == 1
    assert not [warning for warning in recwarn if "pattern_type" in str(warning.message)]


def after(moment, change):
    return lambda t: change(t) if t >= moment else t


def honest(t):
    return t


@pytest.mark.parametrize(
    ("stamp", "arrival", "pause", "tolerance"),
    [
        pytest.param(honest, honest, 0, 0.01, id="honest"),
        pytest.param(honest, lambda t: max(t, 3), 0, 0.03, id="backlog at the start"),
        pytest.param(lambda t: 77 + t if t else None, lambda t: max(t, 3), 0, 0.03, id="no first stamp"),
        pytest.param(honest, after(10, lambda t: max(t, 14)), 0, 0.03, id="the link stalls"),
        pytest.param(
            honest, after(10, lambda t: max(t, 12 + (t - 10) / 2)), 0, 0.03, id="and recovers slowly"
        ),
        pytest.param(honest, honest, 3, 0.01, id="the camera pauses"),
        pytest.param(after(10, lambda t: t - 3), honest, 3, 0.01, id="and so do its stamps"),
        pytest.param(after(10, lambda t: t + 3600), honest, 0, 0.01, id="a jump ahead"),
        pytest.param(after(10, lambda t: t - 2**32 / 90_000), honest, 0, 0.01, id="a wrap"),
        pytest.param(after(10, lambda t: t - 3600), honest, 3, 0.01, id="a pause and a restart"),
        pytest.param(lambda t: 1e6 if t == 10 else t, honest, 0, 0.01, id="one wild stamp"),
        pytest.param(after(10, lambda t: 10), honest, 0, 0.01, id="frozen"),
        pytest.param(lambda t: None, honest, 0, 0.01, id="no stamps"),
        pytest.param(lambda t: t * 0.999, honest, 0, 0.01, id="a slow crystal"),
        pytest.param(lambda t: t * 0.84, honest, 0, 0.2, id="stamped at a higher rate"),
        pytest.param(lambda t: t * 1.2, honest, 0, 0.15, id="stamped at a lower rate"),
    ],
)
def test_live_frames_keep_true_time(stamp, arrival, pause, tolerance):
    clock, jitter, placed, now = ArrivalClock(0.05), random.Random(0), [], 0
    captured = [index / 20 for index in range(600) if not 10 <= index / 20 < 10 + pause]
    for t in captured:
        before, now = now, max(now, arrival(t) + jitter.uniform(0, 0.02))
        placed += clock.add(t, stamp(t), now, waited=now > before)
    assert [t for t, _ in placed] == captured
    assert max(abs(time_s - t) for t, time_s in placed) < tolerance


def test_a_slow_reader_does_not_make_frames_late():
    clock = ArrivalClock(0.05)
    placed = [pair for k in range(40) for pair in clock.add(k / 20, k / 20, k / 20)]
    placed += [p for k in range(40, 100) for p in clock.add(k / 20, k / 20, 2 + (k - 40) / 18, waited=False)]
    assert [time_s for _, time_s in placed] == pytest.approx([k / 20 for k in range(100)])


def test_little_is_held():
    clock = ArrivalClock(0.05)
    assert [len(clock.add(k, k / 20, 0, size=MAX_HELD_BYTES // 2)) for k in range(3)] == [0, 0, 3]
