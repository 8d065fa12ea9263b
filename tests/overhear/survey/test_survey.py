import json
from fractions import Fraction

import cv2
import numpy as np
import pytest

from overhear.cli import main
from overhear.survey import clips
from overhear.survey.report import AirCost, SurveyReport
from tests.media import moving_pictures, write_video

SIZE = (192, 128)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    assert ended.value.code == 0
    return capsys.readouterr()


def film(folder, name, frames=8, rate=15, size=SIZE, **view):
    return str(write_video(folder / f"{name}.mkv", moving_pictures(frames, size, **view), rate))


def photo(path, size=SIZE, **view):
    cv2.imwrite(str(path), cv2.cvtColor(moving_pictures(1, size, **view)[0], cv2.COLOR_YUV2BGR_I420))
    return str(path)


def test_it_finds_the_groups_and_the_saving_that_the_site_then_has(tmp_path, capsys):
    videos = [film(tmp_path, "a"), film(tmp_path, "lone", seed=1), film(tmp_path, "b", offset=2)]
    report = json.loads(run(capsys, "survey", *videos, "--key-interval", 3, "--json").out)
    assert sorted(map(sorted, report["groups"])) == [["a", "b"], ["lone"]]
    assert report["overlap"][0][2] == report["overlap"][2][0] > 0.9
    assert report["overlap"][0][1] == 0
    assert report["adapters"] == "yes"
    air = {}
    for switch in ("on", "off"):
        options = ("--key-interval", 3, "--inter-view", switch, "--data", switch, "--json")
        air[switch] = json.loads(run(capsys, "simulate", *videos, *options).out)["air_bytes"]
    assert report["saving"] == pytest.approx(1 - air["on"] / air["off"], abs=0.01)
    assert not (tmp_path / "survey.png").exists()


def test_unrelated_photos_give_a_plain_no_and_a_picture(tmp_path, capsys):
    photos = [photo(tmp_path / "[red]$x^$.png"), photo(tmp_path / "門.jpg", seed=1)]
    out = run(capsys, "survey", *photos).out
    assert "not worth buying" in out
    assert "[red]$x^$" in out
    assert np.std(cv2.imread("survey.png")) > 10
    assert "Picture: survey.png" in run(capsys, "survey", *photos).out


def test_relays_make_adapters_needless(tmp_path, capsys):
    photos = [photo(tmp_path / f"{name}.png", offset=2 * at) for at, name in enumerate(("survey", "far"))]
    before = (tmp_path / "survey.png").read_bytes()
    report = json.loads(run(capsys, "survey", *photos, "--links", "base-survey,survey-far", "--json").out)
    assert [camera["route"] for camera in report["cameras"]] == [[], ["survey"]]
    assert report["without_adapters_bytes"] < 0.9 * report["alone_bytes"]
    assert (report["seconds"], report["running"]) == (None, None)
    assert "is not overwritten" in run(capsys, "survey", *photos).err
    assert (tmp_path / "survey.png").read_bytes() == before


@pytest.mark.parametrize(
    ("whole", "seconds", "adapters", "words"),
    [
        (AirCost(2000, 2000, 1300), 5, "yes", "are worth buying: they save 20%"),
        (AirCost(2000, 2000, 1490), 5, "key_frames", "50% of the first pictures, but 1% of running video"),
        (AirCost(20000, 20000, 19400), 5, "no", "not worth buying: they save 3%"),
        (AirCost(1000, 1000, 500), None, "key_frames", "survey with clips"),
    ],
)
def test_a_saving_on_the_first_pictures_alone_is_not_sold_as_lasting(whole, seconds, adapters, words):
    report = SurveyReport([], [], seconds, 0.2, whole, AirCost(1000, 1000, 500), relayed=False)
    assert report.adapters == adapters
    assert words in report.verdict


def test_clips_are_cut_to_the_shortest_and_thinned(tmp_path):
    videos = [film(tmp_path, "fast", 90, 60, (32, 32)), film(tmp_path, "slow", 10, 10, (32, 32))]
    loaded = clips.load_clips(videos, None, None, None)
    assert [(clip.rate, len(clip.captures)) for clip in loaded.values()] == [(30, 30), (10, 10)]
    assert [clip.rate for clip in clips.load_clips(videos, None, Fraction(8), None).values()] == [8, 8]
    assert clips.are_photos(clips.load_clips([videos[0], photo(tmp_path / "p.png")], None, None, None))


def test_a_phones_photo_is_brought_down_to_a_cameras_size(tmp_path):
    cv2.imwrite("large.jpg", np.zeros((3024, 4032), np.uint8))
    loaded = clips.load_clips(["large.jpg", photo(tmp_path / "small.png")], None, None, None)
    assert [(clip.width, clip.height) for clip in loaded.values()] == [(1108, 832), SIZE]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "2 to 32 positions"),
        (["a.png"] * 32, "2 to 32 positions"),
        (["missing.mkv"], "No such file"),
        (["rtsp://127.0.0.1:9/stream"], "not live cameras"),
        (["a.png", "--size", "big"], "such as 1280x720"),
        (["a.png", "--size", "9000x9000"], "too large"),
        (["a.png", "--picture", "a.png"], "not overwritten"),
        (["a.png", "--picture", "nowhere/b.png"], "a folder that exists"),
        (["a.png", "--links", "base-x"], "--links"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, arguments, cause):
    photo(tmp_path / "a.png")
    with pytest.raises(SystemExit, match=cause):
        main(["survey", "a.png", *arguments])


def test_clips_too_short_to_show_motion_are_said_to_count_as_photos(tmp_path, capsys):
    short = run(capsys, "survey", film(tmp_path, "long"), film(tmp_path, "short", frames=3), "--json")
    assert "all count as photos" in short.err
