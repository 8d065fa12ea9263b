"""Makes a signed update file from a clone of the project."""

import hashlib
import re
import time
import tomllib
from collections.abc import Mapping
from pathlib import Path

from overhear.update import archive
from shared_proto.errors import OverhearError
from shared_proto.updates.file import MAX_ARCHIVE_BYTES, UpdateManifest, join_file, sign


def signed(
    files: Mapping[str, bytes], needs: Mapping[str, str], release: str, serial: int, trial_s: int, key: bytes
) -> tuple[UpdateManifest, bytes]:
    packed = archive.pack(files)
    if len(packed) > MAX_ARCHIVE_BYTES:
        raise OverhearError(f"the update has {len(packed)} bytes, and may have {MAX_ARCHIVE_BYTES}")
    version = f"{release}+{time.strftime('%Y%m%d.%H%M%S', time.gmtime(serial))}"
    manifest = UpdateManifest(
        version, serial, len(packed), hashlib.sha256(packed).hexdigest(), trial_s, needs
    )
    return manifest, join_file(sign(manifest, key), packed)


def read_clone(clone: Path) -> tuple[dict[str, bytes], dict[str, str], str]:
    """The files that its wheel would hold, what each role needs, and its release's number."""
    try:
        settings = tomllib.loads((clone / "pyproject.toml").read_text(encoding="utf-8"))
        project, wheel = settings["project"], settings["tool"]["hatch"]["build"]["targets"]["wheel"]
        paths = {
            path.relative_to(clone).as_posix(): path
            for package in wheel["packages"]
            for path in (clone / package).rglob("*")
            if path.is_file() and not re.search(r"/(\.|__pycache__/)", path.relative_to(clone).as_posix())
        } | {name: clone / source for source, name in wheel.get("force-include", {}).items()}
        both = [f"python{project['requires-python']}", *project["dependencies"]]
        libraries = {"node": both, "base": both + project["optional-dependencies"]["base"]}
        needs = {role: " ".join([*map(_floor, libraries[role]), *_debian(clone, role)]) for role in libraries}
        return {name: path.read_bytes() for name, path in paths.items()}, needs, project["version"]
    except (OSError, KeyError, ValueError) as error:
        raise OverhearError(f"{clone.absolute()} is not a clone of Overhear: {error}") from error


def _floor(requirement: str) -> str:
    if not (
        match := re.fullmatch(r"([\w.-]+)(?:\[.*\])?(>=[0-9.]+)?(,?[<!][^;]*)?", requirement.replace(" ", ""))
    ):
        raise OverhearError(
            f"an update cannot check the requirement {requirement!r}; write it as name>=version"
        )
    return match[1] + (match[2] or "")


def _debian(clone: Path, role: str) -> list[str]:
    lines = (clone / "deploy" / f"packages-{role}.txt").read_text(encoding="utf-8").splitlines()
    return [f"deb:{line.strip()}" for line in lines if line.strip() and not line.startswith("#")]
