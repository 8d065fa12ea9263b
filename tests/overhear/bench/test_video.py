import json
import math

import numpy as np
import pytest

from overhear.bench.video.delay import modelled_s
from overhear.bench.video.frontier.quality import CoderResult, ssim
from overhear.bench.video.frontier.rivals import BASELINE
from overhear.bench.video.frontier.standing import OURS, standing_row
from overhear.bench.video.points import Point, saving_percent
from tests.media import write_video
from tests.modes.video.rig import views
from tests.overhear.test_simulate import run


def test_the_saving_is_taken_at_equal_quality():
    def curve(scale, qualities):
        return [Point(scale * math.exp(db / 5), db) for db in qualities]

    assert saving_percent(curve(100, (30, 34, 38)), curve(70, (32, 35, 41))) == pytest.approx(30)
    assert saving_percent(curve(100, (30, 31, 32)), curve(70, (40, 41, 42))) is None


def test_the_delay_model():
    assert modelled_s(3, 125_000, 1_000_000, 0.1, 0.7, 1.04) == pytest.approx(0.1 + 2.4 + 0.208)


def test_bench_video(tmp_path, capsys):
    for number, pictures in enumerate(views(2, 4, size=(96, 64)), 1):
        write_video(tmp_path / f"cam{number}.mkv", pictures)
    parts = [word for part in ("savings", "planners", "model", "delay") for word in ("--only", part)]
    assert (
        run(
            "bench",
            "video",
            tmp_path,
            "--preset",
            "veryfast",
            *parts,
            "--json",
            "--plot",
            tmp_path / "rd.svg",
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    left = [1 - row["percent"] / 100 for row in found["savings"]]
    assert math.prod(left[:3]) == pytest.approx(left[3], abs=0.05)
    assert left[2] < 0.95
    assert abs(found["planners"][0]["above_best_percent"]) < 2
    assert found["gain_model"][0]["measured_eta"] > 0.1
    assert "Air against quality" in (tmp_path / "rd.svg").read_text()


def test_bench_video_needs_two_videos(tmp_path):
    assert "one video for each" in run("bench", "video", tmp_path)


@pytest.mark.slow
def test_bench_speed_gives_every_figure(capsys):
    assert run("bench", "speed", "--seconds", 1, "--minutes", 0.05, "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert [row["frames"] for row in found["base"]] == [16 * 15, 32 * 15]
    assert [row["inter_view_frames"] for row in found["node"]][:3] == [0, 3, 15]
    assert all(found[part] for part in ("planner", "delay", "demo", "memory"))


def test_ssim_is_one_for_a_copy_and_follows_its_formula_for_a_change_of_level():
    flat = np.full((32, 32), 100, np.uint8)
    assert ssim(flat, flat) == pytest.approx(1)
    assert ssim(flat, flat + 20) == pytest.approx((2 * 100 * 120 + 6.5) / (100**2 + 120**2 + 6.5), abs=1e-3)


def test_the_standing_is_against_the_hardest_rival():
    def curve(scale, cpu_s):
        return [CoderResult(scale * math.exp(db / 5), cpu_s, db, 1 - 10 ** (-db / 20)) for db in (30, 35, 40)]

    curves = {BASELINE: curve(100, 1), "cheap": curve(80, 2), "dear": curve(50, 9), OURS: curve(60, 4)}
    row = standing_row("clip", curves)
    assert (row["cpu"], row["best_rival"], row["rival_at_no_more_cpu"]) == (4, "dear", "cheap")
    assert (row["best_percent"], row["best_by_ssim_percent"], row["lead_percent"]) == pytest.approx(
        (-20, -20, 25)
    )


@pytest.mark.slow
def test_the_frontier_takes_several_folders_and_a_single_view(tmp_path, capsys):
    for name in "yard", "gate":
        (tmp_path / name).mkdir()
        write_video(tmp_path / name / "cam1.mkv", views(1, 6, size=(96, 64))[0])
    folders = tmp_path / "yard", tmp_path / "gate"
    assert "--only frontier" in run("bench", "video", *folders)
    assert (
        run("bench", "video", *folders, "--only", "frontier", "--json", "--plot", tmp_path / "air.svg") == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert [row["footage"] for row in found["standing"]] == ["yard", "gate"]
    assert {"Overhear", "x264 slow", "SVT-AV1 8"} <= {row["coder"] for row in found["frontier"]}
    assert all(0.5 < row["ssim"] < 1 and row["cpu"] > 0 for row in found["frontier"])
    assert "CPU, times the baseline" in (tmp_path / "air.svg").read_text()
