"""Lossless coding of block maps: grids of small integer vectors that mostly repeat a neighbour."""

from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from shared_proto.errors import MalformedError

BlockMap: TypeAlias = NDArray[np.int32]  # rows × columns × components

_MAX_BITS = 16  # of a difference
_TOP = 1 << 32
_BOTTOM = 1 << 24
_MAX_COUNT = 255  # halving the counts here lets the odds follow the picture

# Contexts: 16 for "as on the left", 16 for "as above", then a bank for each component.
_ABOVE, _BANKS, _BANK_SIZE = 16, 32, _MAX_BITS + 2


class _Channel(Protocol):
    def bit(self, context: int, value: bool) -> bool:
        """An encoder writes `value` and returns it. A decoder ignores it and returns what it reads."""


class _Odds:
    def __init__(self, components: int) -> None:
        self.zeros = [1] * (_BANKS + components * _BANK_SIZE)
        self.totals = [2] * len(self.zeros)
        self.range = _TOP

    def count(self, context: int, value: bool) -> None:
        zeros, total = self.zeros[context] + (0 if value else 2), self.totals[context] + 2
        if total > _MAX_COUNT:
            zeros, total = (zeros + 1) // 2, total // 2 + 2
        self.zeros[context], self.totals[context] = zeros, total


class _Encoder(_Odds):
    """A binary range coder. `low` is one long integer, so carries take care of themselves."""

    low = shifts = 0

    def bit(self, context: int, value: bool) -> bool:
        split = self.range * self.zeros[context] // self.totals[context]
        if value:
            self.low += split
        self.range = self.range - split if value else split
        while self.range < _BOTTOM:
            self.low, self.range, self.shifts = self.low << 8, self.range << 8, self.shifts + 1
        self.count(context, value)
        return value

    def done(self) -> bytes:
        roundest = -(-self.low // _BOTTOM) * _BOTTOM
        return roundest.to_bytes(self.shifts + 4).rstrip(b"\0")


class _Decoder(_Odds):
    def __init__(self, components: int, data: bytes) -> None:
        super().__init__(components)
        self._code, self._rest = int.from_bytes(data[:4].ljust(4, b"\0")), iter(data[4:])

    def bit(self, context: int, value: bool) -> bool:
        split = self.range * self.zeros[context] // self.totals[context]
        value = self._code >= split
        if value:
            self._code -= split
        self.range = self.range - split if value else split
        while self.range < _BOTTOM:
            self._code, self.range = self._code << 8 | next(self._rest, 0), self.range << 8
        self.count(context, value)
        return value


def _difference(channel: _Channel, bank: int, value: int) -> int:
    """Its length in bits in unary, the bits below the leading one, then the sign."""
    length = 0
    while channel.bit(bank + 1 + length, abs(value).bit_length() > length):
        length += 1
        if length > _MAX_BITS:
            raise MalformedError("a block map is out of range")
    if length == 0:
        return 0
    magnitude = 1
    for place in reversed(range(length - 1)):
        magnitude = magnitude << 1 | channel.bit(bank, bool(abs(value) >> place & 1))
    return -magnitude if channel.bit(bank, value < 0) else magnitude


def _walk(channel: _Channel, grid: BlockMap) -> BlockMap:
    """The syntax, once for both directions. A decoder passes a grid of zeros."""
    _, columns, components = grid.shape
    upper = [(0,) * components] * (columns + 2)
    result = []
    for row in grid.tolist():
        line = [upper[1]]
        for column, value in enumerate(map(tuple, row)):
            left, (corner, above, ahead) = line[-1], upper[column : column + 3]
            context = (left == above) + 2 * (left == corner) + 4 * (above == corner) + 8 * (above == ahead)
            if channel.bit(context, value == left):
                line.append(left)
            elif left != above and channel.bit(_ABOVE + context, value == above):
                line.append(above)
            else:
                guesses = (sorted(three)[1] for three in zip(left, above, ahead, strict=True))
                line.append(
                    tuple(
                        guess + _difference(channel, _BANKS + index * _BANK_SIZE, value[index] - guess)
                        for index, guess in enumerate(guesses)
                    )
                )
        result.append(line[1:])
        upper = [line[1], *line[1:], line[-1]]
    return np.array(result, np.int64).clip(-(1 << 30), 1 << 30).astype(np.int32)


def pack_map(grid: BlockMap) -> bytes:
    encoder = _Encoder(grid.shape[2])
    _walk(encoder, grid)
    return encoder.done()


def unpack_map(data: bytes, shape: tuple[int, int, int], lowest: int, highest: int) -> BlockMap:
    grid = _walk(_Decoder(shape[2], data), np.zeros(shape, np.int32))
    if grid.min() < lowest or grid.max() > highest:
        raise MalformedError("a block map is out of range")
    return grid
