"""What an update needs of the system that it cannot bring along."""

import re
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_APPLIANCE = "/opt/overhear/venv"  # elsewhere, the system's packages are its owner's business
_DPKG_STATUS = Path("/var/lib/dpkg/status")


def missing(needs: str) -> list[str]:
    """Each need that this machine does not meet, in words."""
    packages = debian_packages(_DPKG_STATUS.read_text(errors="replace")) if sys.prefix == _APPLIANCE else None
    lacking = []
    for need in needs.split():
        name, _, floor = need.partition(">=")
        if name.startswith("deb:"):
            if packages is not None and name[4:] not in packages:
                lacking.append(f"the Debian package {name[4:]}")
        elif (present := _version_of(name)) is None:
            lacking.append(f"{name} {floor}".strip())
        elif _numbers(present) < _numbers(floor):
            lacking.append(f"{name} {floor} (it has {present})")
    return lacking


def debian_packages(status: str) -> set[str]:
    names: set[str] = set()
    for entry in status.split("\n\n"):
        if re.search(r"^Status: \w+ ok installed$", entry, re.MULTILINE):
            for listed in re.findall(r"^(?:Package|Provides): (.+)$", entry, re.MULTILINE):
                names.update(each.split()[0] for each in listed.split(","))
    return names


def _version_of(name: str) -> str | None:
    try:
        return ".".join(map(str, sys.version_info[:3])) if name == "python" else version(name)
    except (PackageNotFoundError, ValueError):
        return None


def _numbers(text: str) -> list[int]:
    release = re.match(r"[0-9]+(\.[0-9]+)*", text)
    numbers = [int(part) for part in release[0].split(".")] if release else []
    return numbers + [0] * (6 - len(numbers))
