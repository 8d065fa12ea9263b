"""The primitives of every binary format here: varints, fixed-width integers and counted bytes."""

from typing import Self

from shared_proto.errors import MalformedError

_MAX_VARINT_BYTES = 9  # 63 bits, which SQLite and numpy can hold


class Writer:
    def __init__(self) -> None:
        self._data = bytearray()

    def uint(self, *values: int) -> Self:
        """Seven bits a byte, low bits first; the top bit says that more follow."""
        for value in values:
            while value > 0x7F:
                self._data.append(value & 0x7F | 0x80)
                value >>= 7
            self._data.append(value)
        return self

    def sint(self, *values: int) -> Self:
        """Zigzag: 0, −1, 1, −2 … become 0, 1, 2, 3 …"""
        return self.uint(*(2 * value if value >= 0 else -2 * value - 1 for value in values))

    def fixed(self, value: int, size: int) -> Self:
        return self.raw(value.to_bytes(size))

    def raw(self, data: bytes) -> Self:
        self._data += data
        return self

    def blob(self, data: bytes) -> Self:
        return self.uint(len(data)).raw(data)

    def text(self, text: str) -> Self:
        return self.blob(text.encode())

    def done(self) -> bytes:
        return bytes(self._data)


class Reader:
    """Raises MalformedError, and nothing else, on any input."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def uint(self, limit: int = 2**63) -> int:
        value = 0
        for shift, byte in enumerate(self._data[self._at : self._at + _MAX_VARINT_BYTES]):
            value |= (byte & 0x7F) << 7 * shift
            if byte < 0x80:
                if value > limit:
                    raise MalformedError(f"a number is {value}, past its limit of {limit}")
                self._at += shift + 1
                return value
        raise MalformedError("a number is cut short or too long")

    def sint(self, limit: int = 2**62) -> int:
        value = self.uint(2 * limit)
        return -(value + 1) // 2 if value & 1 else value // 2

    def fixed(self, size: int) -> int:
        return int.from_bytes(self.raw(size))

    def raw(self, size: int) -> bytes:
        if size > self.left:
            raise MalformedError("the data ends early")
        self._at += size
        return self._data[self._at - size : self._at]

    def blob(self) -> bytes:
        return self.raw(self.uint())

    def text(self) -> str:
        try:
            return self.blob().decode()
        except UnicodeDecodeError:
            raise MalformedError("text is not UTF-8") from None

    def rest(self) -> bytes:
        return self.raw(self.left)
