"""Sets of times, as sorted lists of intervals that include both of their ends."""

import bisect
from collections.abc import Iterable, Sequence
from typing import TypeAlias

Interval: TypeAlias = tuple[int, int]

FOREVER_MS = 2**62


def joined(intervals: Iterable[Interval], gap_ms: int = 1) -> list[Interval]:
    found: list[Interval] = []
    for start, end in sorted(intervals):
        if found and start <= found[-1][1] + gap_ms:
            found[-1] = found[-1][0], max(end, found[-1][1])
        else:
            found.append((start, end))
    return found


def without(intervals: Iterable[Interval], others: Sequence[Interval]) -> list[Interval]:
    found = []
    for start, end in intervals:
        at = bisect.bisect_left(others, start, key=lambda other: other[1])
        while at < len(others) and others[at][0] <= end:
            if others[at][0] > start:
                found.append((start, others[at][0] - 1))
            start, at = others[at][1] + 1, at + 1
        if start <= end:
            found.append((start, end))
    return found


def touches(intervals: Sequence[Interval], start: int, end: int) -> bool:
    at = bisect.bisect_left(intervals, start, key=lambda interval: interval[1])
    return at < len(intervals) and intervals[at][0] <= end


def length_ms(intervals: Iterable[Interval]) -> int:
    return sum(end - start for start, end in intervals)
