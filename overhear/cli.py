"""The `overhear` command. A command's module is imported only when it runs, so a node loads no more."""

import importlib
import io
import os
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from overhear.update import launcher
from shared_proto.errors import OverhearError

# The module under `overhear` that has a function of that name, and its summary.
COMMANDS = {
    "demo": ("commands.run.demo", "Run a base and several cameras on this machine, with the dashboard."),
    "simulate": ("commands.run.simulate", "Run a site on video files in virtual time."),
    "view": ("commands.run.view", "Open a recording in the dashboard, read-only."),
    "export": ("commands.recordings.export", "Turn a recording into ordinary video files."),
    "activity": ("commands.recordings.activity", "List what happened in a recording."),
    "base": ("commands.run.base", "Run a base station."),
    "node": ("commands.run.node", "Run a camera."),
    "password": ("commands.site.password", "Give a dashboard user a new password."),
    "revoke": ("commands.site.revoke", "Shut a camera out of the site."),
    "verify": ("commands.recordings.verify", "Check that a recording is whole."),
    "survey": ("commands.survey.survey", "Plan a site from a clip or a photo of each position."),
    "inspect": ("commands.survey.inspect", "Tell from a capture what a listening camera can hear."),
    "init": ("commands.site.init", "Create a site: its keys, settings and first password."),
    "card": ("commands.site.card", "Prepare a freshly flashed SD card as a camera or a base station."),
    "backup": ("commands.site.backup", "Save everything of a site but its video in one file."),
    "restore": ("commands.site.backup", "Make a site of a backup."),
    "update": ("update.command", "Make a signed file that updates a site over the air."),
    "doctor": ("commands.site.doctor", "Check that this machine can be a camera."),
    "check": ("commands.site.check", "Check a settings file, and print its settings."),
    "network": ("commands.site.network", "Write the network files that a base or a camera needs."),
}
# Here the function is `bench_NAME`.
BENCHMARKS = {
    "video": ("bench.video.command", "Air against quality, beside plain x264."),
    "speed": ("bench.speed.command", "CPU, memory and delay of node, base and planner."),
    "dashboard": (
        "bench.dashboard.command",
        "Capture to screen, the cost of viewers, and seeking, in Chromium.",
    ),
    "cs": (
        "bench.distributed.cs_command",
        "Compressed sensing: joint decoding, the blind estimate, air and CPU.",
    ),
    "wz": (
        "bench.distributed.wz_command",
        "Wyner-Ziv: side information, air beside intra-only H.264, and CPU.",
    ),
    "stills": ("bench.stills.command", "Stills mode beside coding alone, a central encoder and JPEG 2000."),
    "activity": ("bench.activity.command", "What the activity detector finds and costs, beside MOG2."),
    "network": (
        "bench.network.command",
        "Clusters and routes on random fields, beside the published figures.",
    ),
}
_BASE_PACKAGES = {
    "fastapi",
    "uvicorn",
    "websockets",
    "matplotlib",
    "numba",
    "scapy",
    "pydantic",
    "starlette",
    "prometheus_client",
}


def _group(commands: Mapping[str, tuple[str, str]], chosen: Sequence[str], prefix: str = "") -> typer.Typer:
    group = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    for name, (path, summary) in commands.items():
        if name in chosen:
            module = importlib.import_module(f"overhear.{path}")
            group.command(name, short_help=summary)(getattr(module, prefix + name))
        else:
            group.command(name, short_help=summary)(lambda: None)
    return group


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("overhear-cam"))
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Wi-Fi cameras that overhear each other, and their base station."""


def main(arguments: Sequence[str] | None = None) -> None:
    # Our own threads share out the pixel work. The libraries' pools spin while idle, and can triple its CPU.
    for variable in "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM":
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names may not fit the locale
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    words = [word for word in arguments if word != "--"]
    launcher.launch(words)
    try:
        app = _group(COMMANDS, words[:1])
        app.callback()(_options)
        benchmarks = _group(BENCHMARKS, words[1:2] if words[:1] == ["bench"] else (), "bench_")
        app.add_typer(benchmarks, name="bench", help="Measure Overhear on this machine.")
        app(arguments, prog_name="overhear")
    except KeyboardInterrupt:  # while a command's libraries load; after that, typer does the same
        sys.exit(130)
    except OverhearError as error:
        sys.exit(f"overhear: {' '.join(str(error).splitlines())}")
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in (*_BASE_PACKAGES, "playwright"):
            raise
        extra = "base" if package in _BASE_PACKAGES else "dev"
        sys.exit(f"overhear: this command needs {error.name}; install Overhear with its [{extra}] extra")
