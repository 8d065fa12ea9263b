import json
import logging
import platform
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from os.path import exists
from pathlib import Path
from typing import Annotated

import av
import typer

from node_agent.capture.board import Board
from overhear.config import BaseConfig, NodeConfig, load_any
from overhear.doctor import radios, system
from overhear.doctor.finding import Finding
from overhear.doctor.video import check_video

REPORT_VERSION = 1
_USUAL_FILES = [
    Path(folder, name) for name in ("node.toml", "base.toml") for folder in ("", "/var/lib/overhear")
]


def doctor(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="node.toml or base.toml, if not in the usual place.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Check that this machine can be a camera or a base, and say how to fix it. Stop a camera first."""
    logging.disable(logging.WARNING)  # the findings say it better
    file = file or next(filter(exists, _USUAL_FILES), None)
    config, machine = load_any(file, expected=NodeConfig) if file else None, _machine()
    if not as_json:
        print("\n".join(f"{name}: {value}" for name, value in machine.items()), end="\n\n")
    findings = []
    for finding in _findings(config):
        findings.append(finding)
        if not as_json:
            print(f"{finding.status.upper():5} {finding.name:14} {finding.detail}", flush=True)
            if finding.fix:
                print(f"{'':20} Fix: {finding.fix}")
    counts = Counter(finding.status for finding in findings)
    if as_json:
        checks = [asdict(finding) for finding in findings]
        report = {"version": REPORT_VERSION, "ok": not counts["fail"], "machine": machine, "checks": checks}
        print(json.dumps(report, indent=2))
    else:
        print(f"\nFailures: {counts['fail']}. Warnings: {counts['warn']}.")
    sys.exit(1 if counts["fail"] else 0)


def _findings(config: BaseConfig | NodeConfig | None) -> Iterator[Finding]:
    if isinstance(config, BaseConfig):
        from overhear.doctor.base import check_station  # a camera lacks the base's libraries

        yield from check_station(config)
        return
    settings, board = config or NodeConfig(), Board()
    yield from check_video(settings.camera)
    interface = system.wifi_interface(settings)
    yield system.check_monitor(settings, interface)
    yield radios.check_ldpc(settings)
    yield system.check_country(settings, interface)
    yield system.check_power_save(interface)
    # After the encoder's trial, so that they show the board under load.
    yield system.check_supply(board)
    yield system.check_temperature(board)
    base, lead_s = system.check_base(config)
    yield system.check_clock(lead_s)
    yield base


def _machine() -> dict[str, str]:
    packages = ("overhear-cam", "av", "numpy", "opencv-python-headless", "picamera2")
    return {
        "board": Board().model() or "not a Raspberry Pi",
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "python": platform.python_version(),
        "libavcodec": ".".join(map(str, av.library_versions["libavcodec"])),
        **{name: _version(name) for name in packages},
    }


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
