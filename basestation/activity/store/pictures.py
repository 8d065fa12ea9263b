"""Each sighting's JPEGs, in one uncompressed ZIP file: `best.jpg`, and a small one for each glimpse."""

import contextlib
import zipfile
from pathlib import Path

from basestation.activity.detection.sightings import Sighting
from basestation.activity.store.database import EventDatabase

_BEST = "best.jpg"


def _path(folder: Path, sighting: int) -> Path:
    return folder / "pictures" / f"{sighting % 256:02x}" / f"{sighting}.zip"


def write(database: EventDatabase, sighting: Sighting) -> int:
    """Returns the file's size. It is not synced, since the video has the same pictures."""
    path = _path(database.folder, sighting.id)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    try:
        with zipfile.ZipFile(draft, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_BEST), sighting.best_jpeg())
            for glimpse, picture in sighting.previews:
                archive.writestr(zipfile.ZipInfo(f"{glimpse.time_ms}.jpg"), picture)
        return draft.replace(path).stat().st_size
    finally:
        draft.unlink(missing_ok=True)


def read(database: EventDatabase, sighting: int) -> tuple[bytes, list[bytes]] | None:
    """The best picture and the small ones, or None if the file is missing or damaged."""
    for folder in database.folder, database.original:
        faults = OSError, KeyError, EOFError, zipfile.BadZipFile
        with contextlib.suppress(*faults), zipfile.ZipFile(_path(folder, sighting)) as archive:
            return archive.read(_BEST), [archive.read(name) for name in archive.namelist() if name != _BEST]
    return None


def remove(database: EventDatabase, sighting: int) -> None:
    _path(database.folder, sighting).unlink(missing_ok=True)
