"""Runs each page's examples in order, as a reader would, in a folder that has the files that they name."""

import os
import shutil
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import cv2
import pytest

from node_agent.keyfile import write_key
from shared_proto.wire.sealing import KEY_BYTES, NodeKey
from tests.docs.pages import PAGES, ROOT
from tests.media import moving_pictures, write_video
from tests.overhear.test_simulate import run

pytestmark = pytest.mark.slow

# The others need a card, a radio, an installed site or minutes of CPU. They are only parsed.
RUNNABLE = {"demo", "simulate", "view", "export", "verify", "survey", "init", "check", "network"}
RIGS = ("left", "right"), ("gate", "yard", "shed"), ("cam1", "cam2", "cam3")


def commands_of(page):
    return [arguments for arguments in page.command_lines() if is_runnable(arguments)]


def is_runnable(arguments):
    is_installed = any(word.startswith("/") for word in arguments)
    return (arguments[0] in RUNNABLE and not is_installed) or "--rho" in arguments


def programs_of(page):
    """A Python block that imports nothing is a fragment."""
    return [code for code in page.blocks("python") if code.startswith(("import ", "from "))]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for rig in RIGS:
        for place, name in enumerate(rig):
            pictures = moving_pictures(10, (128, 80), offset=4 * place)
            write_video(folder / f"{name}.mkv", pictures)
            write_video(folder / f"{name}.mp4", pictures, codec="libx264")
            photo = cv2.cvtColor(moving_pictures(1, (320, 180), offset=8 * place)[0], cv2.COLOR_YUV2BGR_I420)
            for suffix in "png", "jpg":
                cv2.imwrite(str(folder / f"{name}.{suffix}"), photo)
    assert run("simulate", folder / "gate.mkv", folder / "yard.mkv", "--data", folder / "recordings") == 0
    (folder / "node.toml").write_text('[mesh]\ninterface = "wlan1"\n')
    write_key(folder / "node.key", NodeKey(1, "gate", bytes(KEY_BYTES), bytes(KEY_BYTES)))
    return folder


def serve(arguments):
    """Starts `demo` or `view` on a free port, opens its link, and lets it end as it would for a user."""
    is_demo = arguments[0] == "demo"
    command = [sys.executable, "-m", "overhear", *arguments, "--port", "0"]
    if is_demo:
        has_footage = any(Path(word).is_file() for word in arguments)  # the built-in scene is much dearer
        command += ["--seconds", "0.5", *([] if has_footage else ["left.mkv", "right.mkv"])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            link = next(line.split()[-1] for line in process.stdout if line.startswith("Open"))
            if not is_demo:
                browser = urllib.request.HTTPCookieProcessor(), urllib.request.ProxyHandler({})
                with urllib.request.build_opener(*browser).open(link, timeout=60) as answer:
                    assert b"Overhear" in answer.read()
                process.send_signal(signal.SIGTERM)
            process.communicate(timeout=120)
        finally:
            process.kill()
    return process.returncode


@pytest.mark.parametrize("page", [page for page in PAGES if commands_of(page) or programs_of(page)], ids=str)
def test_the_examples_run(page, files, tmp_path, monkeypatch):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    for line in commands_of(page):
        arguments = [str(tmp_path / word[2:]) if word.startswith("~/") else word for word in line]
        status = serve(arguments) if line[0] in ("demo", "view") else run(*arguments)
        assert status == 0, f"overhear {' '.join(line)}"
    for program in programs_of(page):
        exec(compile(program, str(page), "exec"), {"__name__": "__main__"})
