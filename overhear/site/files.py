"""Writing to media that may be pulled out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shared_proto.errors import OverhearError


def write_through(path: Path, content: bytes, mode: int) -> None:
    """On return the file is whole and on the medium. Until then the old one is."""
    staged = path.with_name(path.name + ".new")
    staged.unlink(missing_ok=True)
    with open(staged, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    staged.replace(path)


@contextmanager
def explaining_os_errors(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OverhearError(f"{error.filename or place}: {error.strerror}") from error
