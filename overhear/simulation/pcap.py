"""Writes radiotap frames to a pcap file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from struct import Struct
from typing import Self

from shared_proto.errors import OverhearError

LINKTYPE_RADIOTAP = 127
_MAGIC = 0xA1B2C3D4  # times in microseconds
_SNAP_LENGTH = 262144
_FILE_HEADER = Struct("<IHHiIII")
_RECORD_HEADER = Struct("<IIII")


class PcapWriter:
    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        with self._reporting():
            self._file = self._path.open("wb")
            self._file.write(_FILE_HEADER.pack(_MAGIC, 2, 4, 0, 0, _SNAP_LENGTH, LINKTYPE_RADIOTAP))

    def write(self, time_s: float, frame: bytes) -> None:
        seconds, microseconds = divmod(round(time_s * 1e6), 1_000_000)
        with self._reporting():
            self._file.write(_RECORD_HEADER.pack(seconds, microseconds, len(frame), len(frame)) + frame)

    def close(self) -> None:
        with self._reporting():
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OverhearError(f"cannot write {self._path}: {error.strerror}") from error
