"""`simulate` and `export`, as a user runs them."""

import json
import struct

import av
import cv2
import numpy as np
import pytest

from overhear.cli import main
from overhear.simulation.pcap import PcapWriter
from overhear.survey.inspection import inspect_capture
from shared_proto.media.picture import from_frame, luma
from shared_proto.radio.dot11 import parse_udp
from shared_proto.wire.sealing import LINK_OVERHEAD, MAX_DATAGRAM
from tests.media import moving_pictures, psnr, write_video
from tests.modes.video.rig import views


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def pictures_of(path):
    with av.open(str(path)) as container:
        return [from_frame(frame) for frame in container.decode(video=0)]


@pytest.fixture
def pair(tmp_path):
    return [write_video(tmp_path / f"cam{n}.mkv", pictures) for n, pictures in enumerate(views(2, 12), 1)]


def test_cameras_that_differ_in_every_way_all_come_out_whole(tmp_path):
    (tmp_path / "other").mkdir()
    odd = [av.VideoFrame.from_ndarray(luma(p)[:51, :77].copy(), "gray") for p in moving_pictures(7)]
    files = [
        write_video(tmp_path / "Entrée côté jardin.mkv", moving_pictures(20, (100, 70))),
        write_video(tmp_path / "gate.mp4", moving_pictures(31, (48, 96)), 25, "libx264"),
        write_video(tmp_path / "other" / "gate.avi", moving_pictures(5, (160, 120)), 4, "mpeg4"),
        write_video(tmp_path / "grey.mkv", odd, pix_fmt="gray"),
        write_video(
            tmp_path / "uneven.mkv", moving_pictures(8), times_ms=[0, 10, 20, 400, 433, 1900, 1901, 2000]
        ),
    ]
    assert run("simulate", *files, "--data", tmp_path / "data") == 0
    for flags, suffix in (([], ".mp4"), (["--lossless"], ".mkv")):
        assert run("export", tmp_path / "data", "--out", tmp_path / suffix[1:], *flags) == 0
        exported = {path.name: pictures_of(path) for path in (tmp_path / suffix[1:]).iterdir()}
        shapes = sorted((len(each), *luma(each[0]).shape[::-1]) for each in exported.values())
        assert shapes[0] == (5, 160, 120)
        assert shapes[1] in ((7, 76, 50), (7, 78, 52))
        assert shapes[2:] == [(8, 96, 64), (20, 100, 70), (31, 48, 96)]
        pairs = zip(moving_pictures(20, (100, 70)), exported[f"Entrée côté jardin{suffix}"], strict=True)
        assert min(psnr(*each) for each in pairs) > 30


def test_a_seed_decides_every_byte(tmp_path, pair):
    captures = []
    for number, seed in enumerate((5, 5, 6)):
        data, pcap = tmp_path / f"data{number}", tmp_path / f"{number}.pcap"
        assert run("simulate", *pair, "--data", data, "--pcap", pcap, "--seed", seed, "--loss", 0.1) == 0
        captures.append(pcap.read_bytes())
    assert captures[0] == captures[1] != captures[2]


def test_the_capture_holds_each_transmission_once(tmp_path, pair, capsys):
    pcap = tmp_path / "air.pcap"
    assert run("simulate", *pair, "--data", tmp_path / "data", "--pcap", pcap, "--json", "--frames", 9) == 0
    summary, data, at, sizes = json.loads(capsys.readouterr().out), pcap.read_bytes(), 24, []
    assert struct.unpack_from("<I16xI", data) == (0xA1B2C3D4, 127)
    while at < len(data):
        (length,) = struct.unpack_from("<I", data, at + 8)
        sizes += [len(heard.payload) for heard in parse_udp(data[at + 16 : at + 16 + length])]
        at += 16 + length
    assert np.sum(np.add(sizes, LINK_OVERHEAD)) == summary["air_bytes"]
    assert max(sizes) <= MAX_DATAGRAM <= 1472
    cameras = [(camera["name"], camera["frames"], camera["references"]) for camera in summary["cameras"]]
    assert cameras == [("cam1", 9, []), ("cam2", 9, ["cam1"])]


@pytest.mark.parametrize("command", ["simulate", "demo"])
@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (b"", "empty"), (b"a note\n" * 99, "not a video")]
)
def test_bad_input_gives_one_line_and_leaves_nothing(tmp_path, pair, command, content, cause):
    if content is not None:
        (tmp_path / "bad.mkv").write_bytes(content)
    message = run(command, pair[0], tmp_path / "bad.mkv", "--data", tmp_path / "data")
    assert "bad.mkv" in message and cause in message and "\n" not in message
    assert not (tmp_path / "data").exists()


def test_a_picture_past_the_limit_is_refused(tmp_path):
    wide = write_video(tmp_path / "wide.mkv", [np.zeros((24, 4112), np.uint8)])
    assert "4096" in run("simulate", wide, "--data", tmp_path / "data")


@pytest.mark.parametrize(
    "flags", ["--qp 99", "--preset quick", "--planner best", "--budget lots", "--batch 65"]
)
def test_a_bad_option_is_named(tmp_path, pair, flags):
    assert flags.split()[0][2:] in run("simulate", *pair, "--data", tmp_path / "data", *flags.split())


@pytest.mark.parametrize("command", ["simulate", "demo"])
def test_a_recording_is_never_overwritten(tmp_path, pair, command):
    data = tmp_path / "data"
    assert run("simulate", *pair, "--data", data, "--frames", 3) == 0
    before = {path: path.read_bytes() for path in data.rglob("*") if path.is_file()}
    assert "already" in run(command, pair[0], "--data", data)
    assert before == {path: path.read_bytes() for path in data.rglob("*") if path.is_file()}


def test_a_capture_of_a_clean_run_shows_no_missed_frames(tmp_path, pair):
    assert run("simulate", *pair, "--data", tmp_path / "data", "--pcap", tmp_path / "air.pcap") == 0
    assert [station.loss for station in inspect_capture(tmp_path / "air.pcap").stations] == [0, 0, 0]


def test_the_summary_of_stills_gives_their_number_and_true_size(tmp_path, capsys):
    cv2.imwrite(str(tmp_path / "odd.png"), luma(moving_pictures(1)[0])[:51, :77])
    clip = write_video(tmp_path / "clip.mkv", moving_pictures(20))
    assert run("simulate", tmp_path / "odd.png", clip, "--mode", "stills", "--data", tmp_path / "data") == 0
    rows = [line.split()[:3] for line in capsys.readouterr().out.splitlines()[:3]]
    assert rows == [["Camera", "Size", "Stills"], ["odd", "77×51", "1"], ["clip", "96×64", "2"]]


def test_only_a_simulations_own_capture_is_replaced(tmp_path, pair):
    for name in ("first", "second"):
        assert run("simulate", pair[0], "--data", tmp_path / name, "--pcap", tmp_path / "air.pcap") == 0
    with PcapWriter(field := tmp_path / "field.pcap") as capture:
        capture.write(0, bytes(100))
    before = field.read_bytes()
    assert "not overwritten" in run("simulate", pair[0], "--data", tmp_path / "third", "--pcap", field)
    assert field.read_bytes() == before
