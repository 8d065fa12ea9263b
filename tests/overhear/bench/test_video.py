import json
import math

import pytest

from overhear.bench.video.delay import modelled_s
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
