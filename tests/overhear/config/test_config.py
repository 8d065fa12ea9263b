import re
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overhear.config import BaseConfig, NodeConfig, load_any, load_base, load_node
from overhear.config.schema import commented, described
from shared_proto.errors import OverhearError

BASE = """version = 1
# Café
[site]
name = "Hof Süd #2"
[video]
qp = 27  # sharper
budget = "2M"
inter_view = false
[recording]
folder = "video/kept"
max_size = "1.5 GiB"
"""


@pytest.fixture
def write(tmp_path):
    def write(content, name="settings.toml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "saved",
    [
        *(BASE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        BASE.replace("\n", "\r\n").encode("utf-16"),
        BASE.replace("\n", "\r"),
        BASE.replace("\n", " \t\r\n  "),
        BASE.replace(" = ", "\u00a0=\u200b "),
        re.sub('"(.*)"', r"“\1”", BASE),
        re.sub('"(.*)"', r'"\1”', BASE),
        re.sub('"(.*)"', r"‘\1’", BASE),
        re.sub('"(.*)"', r'" \1 "', BASE),
        BASE.replace("27", '"27"').replace("false", '"No"'),
        BASE.replace('"video/kept"', r"'video\kept'"),
        BASE.encode().replace("é".encode(), b"\xe9"),
    ],
    ids=lambda _: "",
)
def test_a_file_means_the_same_however_it_was_saved(write, tmp_path, saved):
    config = load_base(write(saved))
    assert config.site.name == "Hof Süd #2"
    assert (config.video.qp, config.video.budget, config.video.inter_view) == (27, 2_000_000, False)
    assert (config.recording.folder, config.recording.max_size) == (tmp_path / "video/kept", 3 << 29)
    assert config.site.keys == tmp_path / "site.keys"


def test_typography_inside_a_string_is_kept(write):
    assert load_base(write('[site]\nname = "Jo’s “big”\u00a0barn"')).site.name == "Jo’s “big”\u00a0barn"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[video]\npresett = 1", "unknown key presett in [video]; did you mean preset?"),
        ("[vidoe]\nqp = 1", "unknown section [vidoe]; did you mean [video]?"),
        ("[site]\nqp = 30", "it belongs under [video]"),
        ("qp = 30", "it belongs under [video]"),
        ("video = 3", "must be a section"),
        ('[video]\npreset = "very fast"', 'did you mean "veryfast"?'),
        ("[video]\nqp = 70", "[video] qp = 70 must be a whole number from 10 to 51; the nearest is 51"),
        ("[video]\nqp = true", "must be a whole number"),
        ("[video]\nqp = nan", "must be a whole number"),
        ("[video]\nbudget = 2", "is too small"),
        ('[video]\nbudget = "2 MB/s"', "must be a bit rate"),
        ("[video]\npreset = fast", "line 2: preset is not valid; text needs a pair of quotes"),
        ("[video]\ninter_view = True", "lower case"),
        ("[video]\nqp = 20\nqp = 30\n", "line 3: qp is set twice"),
        ('[radio]\ncountry = "UK"', 'did you mean "GB"?'),
        ("[radio]\nchannel = 37", "the nearest is 36"),
        ('[radio]\nssid = "a\\nwpa=2"', "control character"),
        ('[recording]\nfolder = "D:\\Video"', "backslash"),
        ("[camera]\nwidth = 640", "[camera] height must be set together with the width"),
        ("[camera]\nwidth = 641\nheight = 480", "an even number"),
        ("version = 2", "reads version 1"),
        ("# nothing", "no settings"),
        ("{\\rtf1\\ansi", "Make Plain Text"),
        (BASE.encode("cp1252"), "line 4 is not UTF-8"),
        (b"\x89PNG\0\0\0\rIHDR", "not a text file"),
        ("#" * 300_000, "too large"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_gets_one_line_with_the_file_and_the_cure(write, content, message):
    path = write(content)
    with pytest.raises(OverhearError) as caught:
        load_any(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_name_that_notepad_extended_is_pointed_out(write, tmp_path):
    write(BASE, "base.toml.txt")
    with pytest.raises(OverhearError, match=r"remove the \.txt"):
        load_base(tmp_path / "base.toml")


def test_the_two_kinds_are_told_apart(write):
    assert isinstance(load_any(write('[radio]\nbase = "hub"')), NodeConfig)
    assert isinstance(load_node(write("[radio]\nport = 9")), NodeConfig)
    with pytest.raises(OverhearError, match="base station's settings"):
        load_node(write(BASE))


def test_only_sources_that_are_files_are_taken_relative_to_the_settings(write, tmp_path):
    def source(value):
        return load_node(write(f'[camera]\nsource = "{value}"')).camera.source

    assert source("clips/a.mkv") == str(tmp_path / "clips/a.mkv")
    for unchanged in ("picamera", "scene:2", "/dev/video0", "rtsp://cam/Live"):
        assert source(unchanged) == unchanged
    for mistaken in ("picam", "picamera2", "Pi Camera", "ｐｉｃａｍｅｒａ"):
        with pytest.raises(OverhearError, match='did you mean "picamera"'):
            source(mistaken)
    (tmp_path / "camera").mkdir()
    assert source("camera") == str(tmp_path / "camera")


def test_a_value_on_its_limit_is_accepted(write):
    config = load_base(write("[recording]\nkeep_days = 0.001\n[stills]\nbpp = 1e-3"))
    assert (config.recording.keep_days, config.stills.bpp) == (0.001, 0.001)
    assert load_node(write("[camera]\nfps = 0.1")).camera.fps == Fraction(1, 10)


def test_passwords_are_never_shown(write):
    config = load_node(write('[camera]\nsource = "rtsp://me:hunter2@cam/s?p=hunter2"\nfps = 12.5'))
    assert config.camera.fps == Fraction(25, 2)
    assert "rtsp://cam" in described(config)
    assert "hunter2" not in described(config)
    for mistake in ("[camera]\nsource = rtsp://me:hunter2@cam", '[radio]\nbase = "rtsp://me:hunter2@cam"'):
        with pytest.raises(OverhearError) as caught:
            load_node(write(mistake))
        assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("defaults", [BaseConfig(), NodeConfig()])
def test_every_example_in_a_new_file_is_valid(write, defaults):
    text = commented(defaults, "Title", {"radio.port": 9})
    assert load_any(write(text)).radio.port == 9
    assert isinstance(load_any(write(re.sub(r"(?m)^#(?=\w)", "", text))), type(defaults))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.text(st.characters(exclude_categories=["Cc", "Cs", "Zl", "Zp"]), min_size=1, max_size=16))
def test_any_name_survives_being_written_and_read(tmp_path_factory, name):
    path = Path(tmp_path_factory.getbasetemp(), "named.toml")
    path.write_text(commented(BaseConfig(), "Title", {"site.name": f"<{name[:15]}>"}), encoding="utf-8")
    assert load_base(path).site.name == f"<{name[:15]}>"
