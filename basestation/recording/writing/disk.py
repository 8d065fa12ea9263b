"""Tells whether a recording's disk is there. Without it, video would land unseen on the disk beneath."""

import contextlib
import json
import os
import re
from pathlib import Path

MEMO_NAME = "recording-disk.json"  # beside the site's keys
FSTAB = Path("/etc/fstab")


class Disk:
    """`memo` is a file on the system's own disk, which keeps the mount point from one run to the next."""

    def __init__(self, folder: Path, memo: Path | None) -> None:
        self._folder, self._memo = folder, memo
        self._mount = self._recall()

    def absence(self) -> str | None:
        """What is wrong and how to mend it, if the disk is not there."""
        folder = Path(os.path.realpath(self._folder))
        for mount in _listed_mounts():
            if folder.is_relative_to(mount) and not os.path.ismount(mount):
                return f"no disk is mounted on {mount}, though {FSTAB} lists one"
        if self._mount is None or os.path.ismount(self._mount):
            return None
        is_noted = self._memo is not None and self._memo.exists()
        remedy = f"; to record without it, delete {self._memo} and restart the base" if is_noted else ""
        return f"no disk is mounted on {self._mount} any more{remedy}"

    def remember(self) -> None:
        self._mount = _mount_of(self._folder)
        if self._memo is None or self._mount == self._recall():
            return
        with contextlib.suppress(OSError):  # it is tried again at the next start
            if self._mount == _mount_of(self._memo.parent):
                self._memo.unlink(missing_ok=True)
            else:
                memo = {"version": 1, "folder": os.path.abspath(self._folder), "mount": str(self._mount)}
                with self._memo.open("w") as file:
                    json.dump(memo, file)
                    file.flush()
                    os.fsync(file.fileno())

    def _recall(self) -> Path | None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            memo = json.loads(self._memo.read_bytes()) if self._memo else {}
            if memo["folder"] == os.path.abspath(self._folder):
                return Path(memo["mount"])
        return None


def _mount_of(path: Path) -> Path:
    path = Path(os.path.realpath(path))
    return next((place for place in (path, *path.parents) if os.path.ismount(place)), Path(path.anchor))


def _listed_mounts() -> list[Path]:
    try:
        lines = [line.split() for line in FSTAB.read_text(errors="replace").splitlines()]
    except OSError:
        return []
    return [
        Path(os.path.realpath(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), fields[1])))
        for fields in lines
        # A bind mount may share its parent's device, and then does not look like a mount.
        if len(fields) >= 4 and fields[0][0] != "#" and fields[1][0] == "/" and "bind" not in fields[3]
    ]
