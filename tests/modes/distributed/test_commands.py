"""The distributed modes from the command line, and the base's worker processes."""

import json
import statistics
import threading

import av
import pytest

from basestation.decoding.workers import ProcessWorkers
from basestation.modes.distributed.jobs import JobRunner, Reconstruct
from overhear.cli import main
from shared_proto.media.picture import from_frame
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.media import moving_pictures, psnr, write_video
from tests.modes.distributed.rig import flat, site_of

FILMED = [moving_pictures(5, offset=offset) for offset in (0, 4)]


@pytest.fixture
def videos(tmp_path):
    (tmp_path / "clip").mkdir()
    return [write_video(tmp_path / f"clip/cam{n}.mkv", pictures) for n, pictures in enumerate(FILMED, 1)]


def run(*arguments):
    """Returns the exit status, or the error's text."""
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code


@pytest.mark.parametrize(
    ("options", "gain"), [(("cs", "--rate", 0.3), 1), (("wz", "--side-info", "fused"), 0)]
)
def test_one_recording_exports_jointly_or_independently(tmp_path, videos, options, gain):
    assert run("simulate", *videos, "--data", tmp_path / "data", "--mode", *options) == 0
    quality = {}
    for decoder in ("joint", "independent"):
        out = tmp_path / decoder
        assert run("export", tmp_path / "data", "--out", out, "--lossless", "--decoder", decoder) == 0
        with av.open(out / "cam2.mkv") as file:
            pictures = map(from_frame, file.decode(video=0))
            quality[decoder] = statistics.fmean(psnr(*pair) for pair in zip(FILMED[1], pictures, strict=True))
    assert quality["joint"] - gain > quality["independent"] > 20


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("--mode", "cs", "--rate", 0), "rate must be a number from 0.05 to 1"),
        (("--mode", "cs", "--rate", "nan"), "rate must be"),
        (("--mode", "cs", "--target-psnr", 90), "--target-psnr must be from 15 to 50"),
        (("--mode", "wz", "--side-info", "best"), "one of mcti, dcvp, mvme, fused"),
        (("--rate", 0.2), "--rate needs --mode cs"),
        (("--mode", "cs", "--side-info", "mcti"), "--side-info needs --mode wz"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, videos, options, complaint):
    assert complaint in run("simulate", *videos, "--data", tmp_path / "data", *options)
    assert not (tmp_path / "data").exists()


def test_footage_that_does_not_suit_is_refused(tmp_path):
    large = write_video(tmp_path / "large.mkv", [flat(1920, 1080)])
    assert "up to 1280×960" in run("simulate", large, "--data", tmp_path / "data", "--mode", "cs")
    assert "one video for each of 2" in run("bench", "cs", tmp_path)
    assert "cannot read" in run("bench", "wz", tmp_path / "absent")
    assert "--plot takes a new" in run("bench", "wz", "--plot", large)


def test_bench_cs_reports_and_plots(tmp_path, videos, capsys):
    assert run("bench", "cs", videos[0].parent, "--frames", 3, "--json", "--plot", tmp_path / "cs.svg") == 0
    report = json.loads(capsys.readouterr().out)
    assert [row["rate"] for row in report["joint_decoding"]] == [0.1, 0.2, 0.3]
    assert max(row["gain_db"] for row in report["joint_decoding"]) > 1
    assert all(10 < row["gpsr_db"] < row["ours_db"] for row in report["solvers"][1:])
    assert "Blind estimate" in (tmp_path / "cs.svg").read_text()


def test_bench_wz_prints_its_tables(tmp_path, videos, capsys):
    assert run("bench", "wz", videos[0].parent, "--frames", 3, "--plot", tmp_path / "wz.svg") == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("mcti", "fused", "Intra-only H.264", "x264 ultrafast"))
    assert "Side information" in (tmp_path / "wz.svg").read_text()


def test_a_worker_process_decodes_from_the_recording(tmp_path):
    with site_of(tmp_path, FILMED, Settings(Mode.CS)) as site:
        site.run()
        site.recorder.sync()
        record, woken = list(site.recording.records(2))[-1], threading.Event()
        workers = ProcessWorkers(tmp_path, woken.set)
        try:
            result = workers.submit(0, JobRunner, Reconstruct(record.id)).result(120)
            assert workers.submit(0, JobRunner, Reconstruct(record.id.step(99))).result(120) is None
        finally:
            workers.close()
        assert woken.is_set() and psnr(result.picture, site.recording.pool().get(record.id).pictures[0]) > 50
