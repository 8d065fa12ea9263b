"""What belongs to a site. Every file in its folders does, unless a rule here says otherwise."""

import os
import shutil
import sqlite3
import stat
from collections.abc import Iterable, Iterator
from contextlib import closing
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath

from basestation.recording.store import index, segments
from basestation.recording.writing.disk import MEMO_NAME
from overhear.config import BaseConfig
from overhear.config.schema import sections_of
from shared_proto.errors import OverhearError
from shared_proto.settings.declaration import settings_of

SETTINGS = "base.toml"
SUFFIX = ".overhear-backup"
MAX_FILES = 20_000
MAX_BYTES = 2 << 30
MAX_FILE_BYTES = 64 << 20  # but for databases, and what the settings name
# A restored site numbers its segments this far on, so that they never overwrite a copy of the old video.
SEGMENT_LEAP = 100_000

_DATABASES = ("*.db", "*.sqlite", "*.sqlite3")
_PASSED_OVER = (
    *(".*", "*.new", "*.part", "lock", "*.lock", "*-wal", "*-shm", "*-journal", "lost+found"),
    *(MEMO_NAME, "overhear-*.tar", f"*{SUFFIX}"),
)
_VIDEO = ("segments", index.FILE_NAME, "reserve", "activity/pictures")  # in the recording's folder
_CACHE_TAG = "CACHEDIR.TAG"


class SiteContents:
    """`files` are by their place in a site that lies in one folder. So are `places`, by setting.

    `outside` are the settings that name a place outside the site's folder. `notes` are for the operator.
    """

    def __init__(self, config: BaseConfig, but: Iterable[Path] = ()) -> None:
        self._config, self._home = config, _plain(config.file.parent)
        self.files: dict[str, Path] = {SETTINGS: config.file}
        self.places: dict[str, str] = {}
        self.outside: set[str] = set()
        self.notes: list[str] = []
        self._bytes, roots = 0, {}
        for key, path in paths_of(config).items():
            if not path.is_relative_to(self._home):
                self.outside.add(key)
            roots[path] = self.places[key] = (
                self._free_place(key) if key in self.outside else path.relative_to(self._home).as_posix()
            )
        video = [config.dashboard.state / "exports", *(config.recording.folder / name for name in _VIDEO)]
        self._skipped = {*map(_plain, (*video, *but, config.file)), *roots}
        # Only what the settings name may be a link.
        for path, place in ({self._home: "."} | roots).items():
            if path.exists():
                self._take(path, PurePosixPath(place), path.stat())

    def copies(self, scratch: Path) -> Iterator[tuple[str, Path]]:
        """Each place, with a file that holds its content until the next one is asked for."""
        copy = scratch / "copy"
        for place, path in self.files.items():
            copy.unlink(missing_ok=True)
            try:
                if not (_is_database(path) and self._copy_database(path, copy)):
                    shutil.copyfile(path, copy)
            except FileNotFoundError:  # a running base has just deleted it
                continue
            yield place, copy
        if numbers := segments.numbers_in(self._config.recording.folder):
            copy.write_bytes(segments.HEADER)
            folder = Path(self.places["recording.folder"])
            yield segments.path_of(folder, numbers[-1] + SEGMENT_LEAP).as_posix(), copy

    def _free_place(self, key: str) -> str:
        usual = paths_of(BaseConfig()).get(key, Path(key)).name
        return f"restored-{key}" if os.path.lexists(self._home / usual) else usual

    def _take(self, path: Path, place: PurePosixPath, found: os.stat_result) -> None:
        if stat.S_ISDIR(found.st_mode):
            if not (path / _CACHE_TAG).exists():
                self._take_folder(path, place)
        elif stat.S_ISLNK(found.st_mode):
            self.notes.append(f"{path} is left out, since it is a link.")
        elif (
            found.st_size > MAX_FILE_BYTES
            and not _is_database(path)
            and str(place) not in self.places.values()
        ):
            self.notes.append(f"{path} is left out, since it is larger than {MAX_FILE_BYTES >> 20} MiB.")
        elif stat.S_ISREG(found.st_mode) and str(place) not in self.files:
            self.files[str(place)] = path
            self._bytes += found.st_size
            if len(self.files) >= MAX_FILES or self._bytes > MAX_BYTES:
                raise OverhearError(
                    f"{self._home} holds more than {MAX_FILES:,} files or {MAX_BYTES >> 30} GiB beside its"
                    " video; give the site a folder of its own"
                )

    def _take_folder(self, folder: Path, place: PurePosixPath) -> None:
        for path in sorted(folder.iterdir()):
            if path not in self._skipped and not any(fnmatch(path.name, rule) for rule in _PASSED_OVER):
                try:
                    self._take(path, place / path.name, path.lstat())
                except FileNotFoundError:  # a running base has just deleted it
                    continue

    def _copy_database(self, path: Path, copy: Path) -> bool:
        """As of one instant. Reading it as a plain file would also drop this process's locks on it."""
        try:
            with (
                closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True)) as source,
                closing(sqlite3.connect(copy)) as target,
            ):
                source.execute("SELECT count(*) FROM sqlite_master")  # `backup` would wait for ever on a lock
                source.backup(target)
        except sqlite3.Error as error:
            if index.is_corrupt(error):
                self.notes.append(f"{path} is damaged, and was copied as it is.")
            elif os.access(path.parent, os.W_OK) and path.exists():
                raise OverhearError(f"cannot copy {path}: {error}") from error
            return False
        return True


def paths_of(config: BaseConfig) -> dict[str, Path]:
    """Every setting that names a file or a folder, by "section.key"."""
    return {
        f"{name}.{key}": _plain(value)
        for name, section in sections_of(config)
        for key in settings_of(section)
        if isinstance(value := getattr(section, key), Path)
    }


def is_segment(path: Path) -> bool:
    """The only one in a copy of a site is empty, and is of use only to a recording that has none."""
    return path.parent.name == "segments" and path.suffix == ".seg"


def _plain(path: Path) -> Path:
    return Path(os.path.abspath(path))


def _is_database(path: Path) -> bool:
    return any(fnmatch(path.name, rule) for rule in _DATABASES)
