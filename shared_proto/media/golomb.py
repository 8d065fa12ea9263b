"""Runs of small signed numbers, in H.264's `se(v)` code: 0 takes one bit, ±1 three, ±2 and ±3 five."""

from collections.abc import Iterable

from shared_proto.errors import MalformedError

_MAX_BYTES = 2  # for each number


def pack_signed(values: Iterable[int]) -> bytes:
    """Each from −127 to 127. The last byte is filled with zeros."""
    codes = (f"{2 * value if value > 0 else 1 - 2 * value:b}" for value in values)
    bits = "".join(code.zfill(2 * len(code) - 1) for code in codes)
    return (int(bits or "0", 2) << -len(bits) % 8).to_bytes(-(-len(bits) // 8))


def unpack_signed(data: bytes, count: int) -> list[int]:
    bits, at, values = "".join(f"{byte:08b}" for byte in data[: _MAX_BYTES * count]), 0, []
    for _ in range(count):
        first = bits.find("1", at)
        at = 2 * first - at + 1
        if first < 0 or at > len(bits):
            raise MalformedError("a run of numbers ends early")
        code = int(bits[first:at], 2)
        values.append(-(code // 2) if code & 1 else code // 2)
    return values
