"""Writes a small file so that a power cut leaves either the old one or the new."""

import os
from contextlib import suppress
from pathlib import Path

from shared_proto.errors import OverhearError


def replace_file(path: Path, data: bytes) -> None:
    draft = path.with_name(path.name + ".new")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise OverhearError(f"cannot write {path}: {error.strerror}") from error
