"""The names that an operator gave to cameras. They have a file of their own, since readers change them."""

import fcntl
import json
import os
from pathlib import Path

from shared_proto.errors import OverhearError

MAX_NAME_LENGTH = 64
_FILE_NAME = "names.json"
_JOINERS = "\u200c\u200d"  # Persian and Indic spelling need them, and so do some emoji


def invisible_in(name: str) -> str | None:
    """The first character that a name cannot hold."""
    return next((letter for letter in name if not letter.isprintable() and letter not in _JOINERS), None)


def _is_sound(name: object) -> bool:
    return isinstance(name, str) and not invisible_in(name)


def load(folder: Path) -> dict[int, str]:
    try:
        names = json.loads((folder / _FILE_NAME).read_bytes())["names"]
        return {int(camera): name for camera, name in names.items() if _is_sound(name)}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}  # the enrolled names will do


def store(folder: Path, camera: int, name: str) -> None:
    if len(name) > MAX_NAME_LENGTH or invisible_in(name):
        raise OverhearError(f"a camera's name is at most {MAX_NAME_LENGTH} printable characters")
    draft = folder / f"{_FILE_NAME}.new"
    try:
        with (folder / "names.lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            names = {key: value for key, value in (load(folder) | {camera: name}).items() if value}
            with draft.open("w") as file:
                json.dump({"version": 1, "names": names}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(folder / _FILE_NAME)
    except OSError as error:
        raise OverhearError(f"cannot store the name in {folder}: {error.strerror}") from error
