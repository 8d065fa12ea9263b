"""Stills on the command line."""

import json

import cv2
import pytest

from overhear.bench.stills.quality import QualityPoint, at_rate
from overhear.cli import main
from tests.modes.stills.views import image, write_views


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code


def test_simulate_then_export_gives_each_camera_a_png_of_its_own_size(tmp_path):
    paths, data, out = write_views(tmp_path / "views", size=(161, 97)), tmp_path / "data", tmp_path / "out"
    assert not run("simulate", *paths, "--data", data, "--mode", "stills", "--bpp", 1.5, "--stages", 2)
    assert not run("verify", data)
    assert not run("export", data, "--out", out, "--lossless")
    assert sorted(path.name for path in out.iterdir()) == ["cam1.png", "cam2.png"]
    for path in paths:
        assert cv2.PSNR(cv2.imread(str(path)), cv2.imread(str(out / path.name))) > 31


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--bpp", 0.2], "--bpp needs --mode stills"),
        (["--mode", "stills", "--bpp", "nan"], "--bpp must be a number from 0.001 to 4"),
        (["--mode", "stills", "--stages", 0], "--stages must be a whole number from 1 to 8"),
    ],
)
def test_simulate_names_a_bad_option_and_writes_nothing(tmp_path, options, words):
    assert words in run("simulate", *write_views(tmp_path / "views"), "--data", tmp_path / "data", *options)
    assert not (tmp_path / "data").exists()


def test_the_gaussian_calculator(capsys):
    assert not run("bench", "stills", "--rho", 0.5, "--rates", "1,0.5", "--json")
    first, second = json.loads(capsys.readouterr().out)["gaussian"]["stages"]
    assert (first["distortion_x"], first["distortion_y"]) == pytest.approx((0.25, 1 - 0.25 * 0.75))
    assert second["wagner_rate"] == pytest.approx(1.5)


def test_the_benchmark_says_what_is_wrong_with_a_folder(tmp_path):
    assert "No such file" in run("bench", "stills", tmp_path / "absent")
    assert "holds no images" in run("bench", "stills", tmp_path)
    cv2.imwrite(str(tmp_path / "only.png"), image())
    assert "needs 2 to 32 images" in run("bench", "stills", tmp_path)


def test_methods_are_compared_at_equal_bytes():
    curve = [QualityPoint(0.1, 30, 27), QualityPoint(0.4, 36, 31), QualityPoint(3.2, 50, 40)]
    assert at_rate(curve, 0.2) == pytest.approx((0.2, 33, 29))


@pytest.mark.slow
def test_the_benchmark_measures_a_folder_and_plots_it(tmp_path, capsys):
    write_views(tmp_path / "pair", size=(320, 240))
    assert not run(
        "bench", "stills", tmp_path / "pair", "--bpp", "0.3,0.6", "--out", tmp_path / "plots", "--json"
    )
    results = json.loads(capsys.readouterr().out)
    assert all(row["over_alone"] > 0.5 and row["over_jpeg_2000"] > 0.5 for row in results["quality"]["pair"])
    assert [len(camera["cpu_s"]) for camera in results["cost"]["pair"]] == [3, 3]
    assert "AV1 (SVT-AV1)" in results["codecs"]
    assert [cv2.imread(path) is not None for path in results["plots"]] == [True, True]
