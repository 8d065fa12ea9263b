import os
import struct
from fractions import Fraction
from itertools import pairwise

import av
import cv2
import numpy as np
import pytest

from node_agent.capture import camera_names, open_source
from node_agent.capture.timeline import FrameTimes, believable_rate
from shared_proto.errors import OverhearError
from shared_proto.media.picture import luma, planes, size_of
from tests.media import moving_pictures, psnr, write_video

PICTURES = moving_pictures(6)


def read(path, **options):
    source = open_source(str(path), **options)
    captures = list(source.frames())
    assert all(size_of(capture.picture) == (source.width, source.height) for capture in captures)
    assert all(capture.picture.flags.c_contiguous for capture in captures)
    assert captures[0].time_us == 0
    assert all(earlier.time_us < later.time_us for earlier, later in pairwise(captures))
    return source, [capture.picture for capture in captures], [capture.time_us for capture in captures]


def refusal(path, **options):
    with pytest.raises(OverhearError) as caught:
        open_source(str(path), **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def write_image(path, level, size=(48, 32)):
    path.write_bytes(cv2.imencode(path.suffix, np.full((size[1], size[0], 3), level, np.uint8))[1].tobytes())
    return path


@pytest.mark.parametrize("name", ["plain.mkv", "caméra à 5%d.mkv", "-i.mkv", "concat:a|b.mkv", "12:30.mkv"])
def test_420_passes_through_exactly_under_any_name(tmp_path, monkeypatch, name):
    write_video(tmp_path / name, PICTURES, 25)
    monkeypatch.chdir(tmp_path)
    source, pictures, times = read(name)
    assert np.array_equal(pictures, PICTURES)
    assert (source.rate, source.frame_count, source.live) == (25, 6, False)
    assert times == list(range(0, 240_000, 40_000))
    assert np.array_equal([capture.picture for capture in source.frames()], PICTURES)


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt"),
    [
        ("a.mkv", "ffv1", "yuv420p10le"),
        ("a.mkv", "ffv1", "yuv444p"),
        ("a.mkv", "ffv1", "bgr0"),
        ("a.mp4", "libx264", "yuv420p"),
        ("a.h264", "libx264", "yuv420p"),
        ("a.ts", "libx264", "yuv422p"),
        ("a.avi", "libx264", "yuv420p"),
    ],
)
def test_other_formats_give_the_same_pictures(tmp_path, name, codec, pix_fmt):
    options = {"crf": "8"} if codec == "libx264" else {}
    source, pictures, _ = read(
        write_video(tmp_path / name, PICTURES, 25, codec, pix_fmt=pix_fmt, options=options)
    )
    assert source.rate == 25
    assert min(psnr(*pair) for pair in zip(pictures, PICTURES, strict=True)) > 35


@pytest.mark.parametrize(
    ("codec", "pix_fmt"), [("mjpeg", "yuvj420p"), ("libx264", "yuvj420p"), ("png", "rgb24")]
)
def test_full_range_becomes_limited(tmp_path, codec, pix_fmt):
    if pix_fmt == "rgb24":
        levels = np.zeros((32, 32, 3), np.uint8)
    else:
        levels = np.vstack([np.zeros((32, 32), np.uint8), np.full((16, 32), 128, np.uint8)])
    levels[:32, 16:] = 255
    frame = av.VideoFrame.from_ndarray(levels, format=pix_fmt)
    _, (picture,), _ = read(write_video(tmp_path / "a.mov", [frame], codec=codec, pix_fmt=pix_fmt))
    assert picture[8, [4, 28]].tolist() == pytest.approx([16, 235], abs=1)


def test_grey_is_what_the_library_makes_of_it(tmp_path):
    frames = [av.VideoFrame.from_ndarray(luma(picture), format="gray") for picture in PICTURES]
    path = write_video(tmp_path / "a.mkv", frames, pix_fmt="gray")
    with av.open(path) as container:
        expected = [frame.to_ndarray(format="yuv420p") for frame in container.decode(video=0)]
    assert np.array_equal(read(path)[1], expected)


def test_odd_sizes_lose_the_last_row_and_column(tmp_path):
    samples = np.random.default_rng(0).integers(16, 235, (3, 35, 51), np.uint8)
    frame = av.VideoFrame.from_ndarray(samples, format="yuv444p")
    _, (picture,), _ = read(write_video(tmp_path / "a.mkv", [frame], pix_fmt="yuv444p"))
    assert np.array_equal(luma(picture), samples[0, :34, :50])


@pytest.mark.parametrize(
    ("matrix", "turn"),
    [
        ((0, 1, -1, 0), lambda plane: np.rot90(plane, -1)),  # a phone held upright
        ((0, -1, 1, 0), np.rot90),
        ((-1, 0, 0, -1), lambda plane: np.rot90(plane, 2)),
        ((-1, 0, 0, 1), np.fliplr),
    ],
)
def test_rotation_metadata_is_applied(tmp_path, matrix, turn):
    path = write_video(tmp_path / "a.mp4", PICTURES, codec="libx264", options={"qp": "0"})
    data = bytearray(path.read_bytes())
    a, b, c, d = (value << 16 for value in matrix)
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(data)
    for plane, original in zip(planes(read(path)[1][-1]), planes(PICTURES[-1]), strict=True):
        assert np.array_equal(plane, turn(original))


def test_variable_rate_keeps_its_times(tmp_path):
    times_ms = [500, 540, 550, 900, 933, 2000]
    _, _, times = read(write_video(tmp_path / "a.mkv", PICTURES, times_ms=times_ms))
    assert times == [(time - 500) * 1000 for time in times_ms]


@pytest.mark.parametrize(
    ("stamps", "expected_ms"),
    [
        ([None, None, None], [0, 100, 200]),
        ([5.0, 5.0, 5.1, 5.2], [0, 50, 100, 200]),
        ([None, 7.0, None, 7.2], [0, 100, 200, 300]),
        ([9.0, 9.1, 0.0, 0.3], [0, 100, 200, 500]),
    ],
)
def test_broken_timestamps_are_repaired(stamps, expected_ms):
    timeline = FrameTimes(Fraction(10))
    assert [timeline.place(stamp) for stamp in stamps] == [time * 1000 for time in expected_ms]


def test_a_clock_rate_is_not_taken_for_a_frame_rate():
    assert believable_rate(None, Fraction(90000), Fraction(30000, 1001)) == Fraction(30000, 1001)
    assert believable_rate(Fraction(0), Fraction(1000)) is None


def test_size_and_rate_can_be_lowered(tmp_path):
    path = write_video(tmp_path / "a.mkv", moving_pictures(30), 30)
    source, _, times = read(path, size=(48, 32), rate=Fraction(10))
    assert (source.width, source.height, source.rate, source.frame_count) == (48, 32, 10, 10)
    assert times == list(range(0, 1_000_000, 100_000))


def test_a_change_of_size_is_fitted_to_the_first(tmp_path):
    parts = [
        write_video(tmp_path / f"{index}.h264", moving_pictures(4, size), codec="libx264").read_bytes()
        for index, size in enumerate([(96, 64), (128, 128)])
    ]
    (tmp_path / "both.h264").write_bytes(b"".join(parts))
    source, pictures, _ = read(tmp_path / "both.h264")
    assert (source.width, source.height, len(pictures)) == (96, 64, 8)
    assert (luma(pictures[-1])[:, :16] == 16).all()
    assert luma(pictures[-1])[:, 16:80].std() > 10


def test_a_truncated_file_gives_what_it_holds_and_says_so(tmp_path, caplog):
    originals = moving_pictures(20)
    path = write_video(tmp_path / "a.mkv", originals)
    read(path)
    assert not caplog.text
    os.truncate(path, path.stat().st_size // 2)
    _, pictures, _ = read(path)
    assert "a.mkv: its video ends after" in caplog.text
    assert 7 <= len(pictures) <= 10
    assert np.array_equal(pictures, originals[: len(pictures)])


def test_decoding_goes_on_after_damage(tmp_path):
    path = write_video(tmp_path / "a.mov", moving_pictures(20), codec="png", pix_fmt="rgb24")
    last = read(path)[1][-1]
    data = bytearray(path.read_bytes())
    at = data.index(b"\x89PNG", len(data) // 2)
    data[at : at + 100] = bytes(100)
    path.write_bytes(data)
    _, pictures, _ = read(path)
    assert len(pictures) == 19
    assert np.array_equal(pictures[-1], last)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("gone.mkv", None, "No such file"),
        ("empty.mkv", b"", "empty"),
        ("notes.txt", b"Camera two needs cleaning.\n" * 200, "text"),
        ("notes.mp4", b"Camera two needs cleaning.\n", "not a video"),
        ("notes.png", b"Camera two needs cleaning.\n", "no readable image"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_are_named_with_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    named, _, reason = refusal(tmp_path / name).partition(": ")
    assert named.endswith(name)
    assert cause in reason


@pytest.mark.parametrize(("cover", "cause"), [(False, "no video stream"), (True, "only cover art")])
def test_sound_is_not_video(tmp_path, cover, cause):
    with av.open(tmp_path / "song.flac", "w") as container:
        sound = container.add_stream("flac", rate=8000, layout="mono")
        if cover:
            art = container.add_stream("png", width=32, height=32, pix_fmt="rgb24")
            art.disposition = av.stream.Disposition.attached_pic.value  # PyAV 14 takes only a number
            container.mux(art.encode(av.VideoFrame(32, 32, "rgb24")) + art.encode(None))
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 8000), np.int16), format="s16", layout="mono")
        silence.sample_rate = 8000
        container.mux(sound.encode(silence) + sound.encode(None))
    assert cause in refusal(tmp_path / "song.flac")


@pytest.mark.parametrize(
    ("size", "cause"), [((14, 64), "14x64 is too small"), ((4098, 16), "4098x16 is too large")]
)
def test_sizes_past_the_limits_are_refused(tmp_path, size, cause):
    assert cause in refusal(write_video(tmp_path / "a.mkv", moving_pictures(1, size)))
    assert cause in refusal(write_image(tmp_path / "a.png", 0, size))
    assert cause in refusal(write_image(tmp_path / "b.png", 0), size=size)


def test_a_pipe_is_refused_instead_of_waited_on(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "not a file" in refusal(tmp_path / "pipe")


def test_a_folder_plays_in_natural_order(tmp_path):
    folder = tmp_path / "été 100%"
    folder.mkdir()
    assert "no images" in refusal(folder)
    write_image(folder / "é10.png", 255, (96, 64))
    write_image(folder / "é2.JPG", 128)
    write_image(folder / "é1.png", 0, (49, 33))
    write_image(folder / ".é0.png", 50)
    (folder / "é3.png").write_bytes(b"")
    (folder / "notes.txt").write_text("not a picture")
    source, pictures, times = read(folder)
    assert (source.width, source.height, source.rate) == (48, 32, 15)
    assert [picture[0, 0] for picture in pictures] == pytest.approx([16, 126, 235], abs=1)
    assert times == [0, 66_667, 200_000]
    assert read(folder, rate=Fraction(2))[2][1] == 500_000


def test_an_image_is_turned_by_its_exif_data(tmp_path):
    image = np.zeros((32, 64, 3), np.uint8)
    image[:, :32] = 255
    jpeg = cv2.imencode(".jpg", image)[1].tobytes()
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x0112, 3, 1, 6, 0, 0)
    (tmp_path / "%03d.jpg").write_bytes(
        jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + jpeg[2:]
    )
    source, (picture,), _ = read(tmp_path / "%03d.jpg")
    assert (source.width, source.height) == (32, 64)
    assert picture[[8, 56], 16].tolist() == pytest.approx([235, 16], abs=1)


@pytest.mark.parametrize(
    ("locations", "names"),
    [
        (["a/cam.mkv", "b/Cam.mp4", "c/cam.avi"], ["cam", "Cam-2", "cam-3"]),
        (["a/cam.mkv", "b/cam.mkv", "CAM-2.mkv"], ["cam", "cam-3", "CAM-2"]),
        (["Café <b>.v1.mkv", "/dev/video0"], ["Café <b>.v1", "video0"]),
        (["é" * 40 + ".mkv", "é" * 41 + ".mkv"], ["é" * 32, "é" * 31 + "-2"]),
        (["caf\udce9\n.mkv", "...mkv"], ["caf__", "camera"]),
        (["rtsp://me:secret@gate.example:554/live"], ["gate.example"]),
    ],
)
def test_camera_names(locations, names):
    assert camera_names(locations) == names


def test_a_folder_keeps_its_whole_name(tmp_path):
    (tmp_path / "day.1").mkdir()
    assert camera_names([f"{tmp_path}/day.1/"]) == ["day.1"]


def test_bare_h264_keeps_the_rate_that_its_stream_states(tmp_path):
    source = open_source(str(write_video(tmp_path / "raspivid.h264", moving_pictures(4), 10, "libx264")))
    assert source.rate == 10
    assert [capture.time_us for capture in source.frames()] == [0, 100_000, 200_000, 300_000]
