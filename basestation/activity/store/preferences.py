"""What the operator has decided. It has a file of its own, so that it outlives a damaged file of events."""

import threading
from collections.abc import Callable
from typing import Literal, NamedTuple

from pydantic import BaseModel, ValidationError

from basestation.activity.settings import DetectionSettings, RetentionDays
from basestation.activity.store.database import ActivityStoreError, EventDatabase
from basestation.files import replace_file

FILE_NAME = "settings.json"
_DEFAULTS = DetectionSettings()


class KeptSpan(NamedTuple):
    camera: int
    start_ms: int
    end_ms: int


class Preferences(BaseModel):
    version: Literal[1] = 1
    cameras: dict[int, DetectionSettings] = {}
    retention: RetentionDays = RetentionDays()
    kept: list[KeptSpan] = []

    def of(self, camera: int) -> DetectionSettings:
        return self.cameras.get(camera, _DEFAULTS)


class PreferencesFile:
    """Thread-safe. A file that cannot be understood is never overwritten."""

    def __init__(self, database: EventDatabase) -> None:
        self._database, self._path = database, database.original / FILE_NAME
        self._lock = threading.RLock()
        self._loaded: tuple[object, Preferences] = None, Preferences()

    def get(self) -> Preferences:
        """The same object for as long as the file is unchanged. Raises ActivityStoreError."""
        with self._lock:
            try:
                found = self._path.stat()
                if (state := (found.st_ino, found.st_mtime_ns, found.st_size)) != self._loaded[0]:
                    self._loaded = state, Preferences.model_validate_json(self._path.read_bytes())
            except (FileNotFoundError, NotADirectoryError):
                self._loaded = (None, Preferences()) if self._loaded[0] else self._loaded
            except OSError as error:
                raise ActivityStoreError(f"cannot read {self._path}: {error.strerror}") from error
            except ValidationError as error:
                first = error.errors()[0]
                cause = ": ".join([*map(str, first["loc"]), first["msg"]])
                raise ActivityStoreError(
                    f"{self._path} is damaged, or of a newer Overhear ({cause})"
                ) from error
            return self._loaded[1]

    def change(self, changes: Callable[[Preferences], dict[str, object]]) -> None:
        with self._database.transaction(), self._lock:  # the first makes the folder, if its disk is there
            before = self.get()
            after = before.model_copy(update=changes(before))
            replace_file(self._path, after.model_dump_json().encode())
            self._loaded = (), after  # read again, since two writes may share a time, a size and an inode
