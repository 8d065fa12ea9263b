"""The stored form of where something moved in each second of a sighting."""

import zlib
from collections.abc import Iterator, Mapping

from basestation.activity.detection.regions import CELL_BYTES, Cells

_SECOND_BYTES = 5


def pack_cells(cells: Cells) -> bytes:
    return cells.to_bytes(CELL_BYTES, "little")


def unpack_cells(data: bytes) -> Cells:
    return int.from_bytes(data, "little")


def pack(trace: Mapping[int, Cells]) -> bytes:
    rows = (second.to_bytes(_SECOND_BYTES) + pack_cells(cells) for second, cells in sorted(trace.items()))
    return zlib.compress(b"".join(rows), 1)


def unpack(packed: bytes) -> Iterator[tuple[int, Cells]]:
    data = zlib.decompress(packed)
    for at in range(0, len(data), _SECOND_BYTES + CELL_BYTES):
        middle = at + _SECOND_BYTES
        yield int.from_bytes(data[at:middle]), unpack_cells(data[middle : middle + CELL_BYTES])
