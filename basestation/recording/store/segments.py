"""Segment files: a header, then checksummed entries. docs/reference/recordings.md gives the layout."""

import contextlib
import os
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeAlias

from basestation.recording.store import entries
from basestation.recording.store.entries import Entry
from shared_proto.errors import MalformedError, OverhearError

VERSION = 1
MAX_BODY_BYTES = 64 << 20
EXPIRED = ".expired"

_MAGIC = b"OVERHEAR"
_MARK = b"\xf0\x9f\x91\x82"
_FRAME = struct.Struct(">4sIII")  # mark, the body's length, its CRC, the CRC of these two and the offset
_SEARCH_BYTES = 1 << 16


def _header(version: int) -> bytes:
    start = _MAGIC + version.to_bytes(4)
    return start + zlib.crc32(start).to_bytes(4)


HEADER = _header(VERSION)
Identity: TypeAlias = tuple[int, int]  # of a file, whatever its name: device and inode


class Found(NamedTuple):
    offset: int
    end: int
    entry: Entry | None


def path_of(folder: Path, number: int) -> Path:
    return folder / "segments" / f"{number:08d}.seg"


def numbers_in(folder: Path, suffix: str = ".seg") -> list[int]:
    try:
        names = os.listdir(folder / "segments")
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(
        int(name[:8]) for name in names if name[8:] == suffix and re.fullmatch("[0-9]{8}", name[:8])
    )


def expire(folder: Path, number: int) -> None:
    """An empty file stays until the index knows, so that a power cut cannot make this look like a loss."""
    path = path_of(folder, number)
    os.truncate(path.rename(path.with_suffix(EXPIRED)), 0)


def expired_in(folder: Path) -> set[int]:
    return set(numbers_in(folder, EXPIRED))


def identity(path: Path) -> Identity | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_dev, found.st_ino


def sizes_in(folder: Path) -> dict[int, int]:
    sizes = {}
    for number in numbers_in(folder):
        with contextlib.suppress(FileNotFoundError):
            sizes[number] = path_of(folder, number).stat().st_size
    return sizes


def position_of(number: int, offset: int) -> int:
    """One integer that names an entry, and sorts entries as they were written."""
    return number << 32 | offset


def _seal(offset: int, length: int, checksum: int) -> int:
    # With the offset in it, a payload that holds a copy of an entry is not taken for one after damage.
    return zlib.crc32(struct.pack(">QII", offset, length, checksum))


def frame(entry: Entry, offset: int) -> bytes:
    body = entries.pack(entry)
    if len(body) > MAX_BODY_BYTES:
        raise OverhearError(f"an entry of {len(body)} bytes is past the limit of {MAX_BODY_BYTES}")
    checksum = zlib.crc32(body)
    return _FRAME.pack(_MARK, len(body), checksum, _seal(offset, len(body), checksum)) + body


def _read_at(file: BinaryIO, offset: int) -> Found | None:
    file.seek(offset)
    head = file.read(_FRAME.size)
    if len(head) < _FRAME.size:
        return None
    mark, length, checksum, seal = _FRAME.unpack(head)
    if mark != _MARK or length > MAX_BODY_BYTES or seal != _seal(offset, length, checksum):
        return None
    body = file.read(length)
    if len(body) < length or zlib.crc32(body) != checksum:
        return None
    try:
        return Found(offset, offset + _FRAME.size + length, entries.unpack(body))
    except MalformedError:
        return None


def read(folder: Path, position: int) -> Entry | None:
    """None if the entry is damaged or its segment has gone."""
    try:
        with path_of(folder, position >> 32).open("rb") as file:
            found = _read_at(file, position & 0xFFFFFFFF)
    except OSError:
        return None
    return found.entry if found else None


def scan(path: Path, offset: int = 0) -> Iterator[Found]:
    """Every sound entry from `offset` on. Damage shows as a jump from one's end to the next one's offset."""
    with path.open("rb") as file:
        header = file.read(len(HEADER))
        version = int.from_bytes(header[8:12])
        if version != VERSION and header == _header(version):  # a damaged header costs nothing
            raise OverhearError(f"{path} has format {version}, which needs a newer version of Overhear")
        offset = max(offset, len(HEADER))
        while True:
            if found := _read_at(file, offset):
                yield found
                offset = found.end
                continue
            file.seek(offset + 1)
            ahead = file.read(_SEARCH_BYTES)
            if (mark := ahead.find(_MARK)) >= 0:
                offset += 1 + mark
            elif len(ahead) == _SEARCH_BYTES:
                offset += _SEARCH_BYTES - len(_MARK)
            else:
                return


def sync_path(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class SegmentWriter:
    """A new segment. Every method may raise OSError."""

    def __init__(self, folder: Path, number: int) -> None:
        self.number, self.size, self.path = number, len(HEADER), path_of(folder, number)
        self._file = self.path.open("xb", buffering=0)
        self.identity = identity(self.path)
        try:
            self.write_at(0, HEADER)
            sync_path(self.path.parent)
        except OSError:
            self._file.close()
            self.path.unlink()
            raise

    def is_as_written(self) -> bool:
        """Copying a backup over it, or emptying it, makes it shorter."""
        return os.fstat(self._file.fileno()).st_size >= self.size

    def append(self, data: bytes) -> None:
        try:
            self.write_at(self.size, data)
        except OSError:
            self.cut(self.size)
            raise
        self.size += len(data)

    def write_at(self, offset: int, data: bytes) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(self._file.fileno(), data[done:], offset + done)

    def cut(self, size: int) -> None:
        self.size = size
        with contextlib.suppress(OSError):  # what stays is overwritten, or removed as a torn tail
            self._file.truncate(size)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
