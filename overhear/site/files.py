"""Reading small files however they were saved, and writing to media that may be pulled out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shared_proto.errors import OverhearError


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(65536)
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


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
