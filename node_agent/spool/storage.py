"""Keeps the spool's chunks as files in one folder."""

import fcntl
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from node_agent.spool.chunks import Loss
from shared_proto.errors import OverhearError
from shared_proto.wire.gap import Cause

log = logging.getLogger(__name__)

_MARK = re.compile(r"([0-9]{1,14})-([0-9]{1,14})-([01])-([0-9]{1,3})\.lost")


class DiskStorage:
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

    def marks(self) -> list[Loss]:
        names = sorted(path.name for path in self._folder.glob("*.lost"))
        found = filter(None, map(_MARK.fullmatch, names))
        return [Loss(int(name[1]), int(name[2]), name[3] == "1", Cause(int(name[4]))) for name in found]

    def mark(self, losses: list[Loss]) -> bool:
        """As the names of empty files, for which even a full card has room."""
        wanted = {self._folder / f"{a}-{b}-{guessed:d}-{cause:d}.lost" for a, b, guessed, cause in losses}
        try:
            present = {path for path in self._folder.glob("*.lost") if _MARK.fullmatch(path.name)}
            outdated = sorted(present - wanted)
            for path in wanted - present:
                outdated.pop().rename(path) if outdated else path.touch()
            for path in outdated:
                path.unlink()
            self._sync_folder()
        except OSError as error:
            log.error("cannot note the unwritten video in %s: %s", self._folder, error.strerror)
            return False
        return True

    def _sync_folder(self) -> None:
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _path(self, chunk: int) -> Path:
        return self._folder / f"{chunk:010}.spool"
