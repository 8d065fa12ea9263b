"""Notices when somebody other than the writer removes or replaces a recording's files."""

import os
import sqlite3
import time
from pathlib import Path

from basestation.recording.store import index, segments
from basestation.recording.store.index_view import LOCK_NAME
from basestation.recording.store.segments import SegmentWriter

_TICK_NS = 2_000_000_000  # the coarsest that a file system's times are


class FileWatch:
    """An open file takes writes long after it has lost its name, and then no reader will ever find them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        parts = {
            "": "the folder",
            "segments": "segments",
            LOCK_NAME: "its lock",
            index.FILE_NAME: "its index",
        }
        self._parts = [(folder / name, segments.identity(folder / name), parts[name]) for name in parts]
        self._listed_at: int | None = None  # the folder's time of change, when it was last found right

    def change(self, db: sqlite3.Connection, segment: SegmentWriter | None, *, thorough: bool) -> str | None:
        """Unless `thorough`, the closed segments are looked at only if one has come or gone."""
        for path, identity, name in self._parts:
            if segments.identity(path) != identity:
                return f"{name} was moved or deleted"
        if segment and segments.identity(segment.path) != segment.identity:
            return f"{segment.path.name} was moved or deleted"
        if segment and not segment.is_as_written():
            return f"{segment.path.name} was overwritten"
        changed_at = os.stat(self._folder / "segments").st_mtime_ns
        if changed_at == self._listed_at and not thorough:
            return None
        settled = index.settled_sizes(db)
        sizes = segments.sizes_in(self._folder)
        for number in sorted((settled.keys() | sizes.keys()) - segments.expired_in(self._folder)):
            if number not in settled or sizes.get(number, -1) < settled[number]:
                how = "added" if number not in settled else "cut short" if number in sizes else "deleted"
                return f"{segments.path_of(self._folder, number).name} was {how}"
        # A second change within the same tick would not show.
        self._listed_at = changed_at if abs(time.time_ns() - changed_at) > _TICK_NS else None
        return None
