"""Keeps the spool's chunks as files in one folder."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from shared_proto.errors import OverhearError

log = logging.getLogger(__name__)


class DiskShelf:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise OverhearError(f"cannot make the spool folder {folder}: {error.strerror}") from error
        if not os.access(folder, os.R_OK | os.W_OK):
            raise OverhearError(f"cannot write in the spool folder {folder}")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Two cameras in one folder would append to, and delete, each other's chunks."""
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OverhearError(
                    f"another camera is running with the spool in {self._folder};"
                    " stop it, or give this one its own [spool] folder"
                ) from None
            except OSError as error:
                log.warning("cannot lock %s: %s", self._folder, error.strerror)
            yield
        finally:
            os.close(folder)

    def sizes(self) -> dict[int, int]:
        paths = self._folder.glob("[0-9]" * 10 + ".spool")
        return {int(path.stem): path.stat().st_size for path in paths}

    def read(self, chunk: int) -> bytes | None:
        try:
            return self._path(chunk).read_bytes()
        except OSError as error:
            log.error("cannot read %s: %s", self._path(chunk), error.strerror)
            return None

    def append(self, chunk: int, data: bytes) -> bool:
        try:
            with self._path(chunk).open("ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
                if file.tell() == len(data):
                    self._sync_folder()
        except OSError as error:
            log.error("cannot write %s: %s", self._path(chunk), error.strerror)
            return False
        return True

    def delete(self, chunk: int) -> None:
        with suppress(OSError):  # if it stays, its records are offered again and confirmed at once
            self._path(chunk).unlink()

    def _sync_folder(self) -> None:
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _path(self, chunk: int) -> Path:
        return self._folder / f"{chunk:010}.spool"
