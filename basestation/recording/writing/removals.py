"""Works out which video has left a recording by another way than retention."""

import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from basestation.recording.store import index
from shared_proto.wire.record import Mode


class RecordRun(NamedTuple):
    """Consecutive records of one stream."""

    camera: int
    stream: int
    first: int
    last: int
    mode: int
    start_ms: int
    end_ms: int


class Removal(NamedTuple):
    camera: int
    start_ms: int
    end_ms: int


def runs(db: sqlite3.Connection, expired: Collection[int] = ()) -> set[RecordRun]:
    query = "SELECT segment, camera, stream, first, last, mode, start_ms, end_ms FROM runs WHERE mode > ?"
    return {
        RecordRun(*run) for segment, *run in db.execute(query, (int(Mode.GAP),)) if segment not in expired
    }


def between(before: set[RecordRun], after: set[RecordRun]) -> list[Removal]:
    remaining: dict[tuple[int, int], list[RecordRun]] = defaultdict(list)
    for run in sorted(after):
        remaining[run.camera, run.stream].append(run)
    parts = (part for run in before - after for part in _without(run, remaining[run.camera, run.stream]))
    found: list[Removal] = []
    previous = None
    for run in sorted(parts):
        adjoins = previous == (run.camera, run.stream, run.first - 1)
        if adjoins and 0 <= run.start_ms - found[-1].end_ms <= index.longest_pause_ms(run.mode):
            found[-1] = found[-1]._replace(end_ms=run.end_ms)
        else:
            found.append(Removal(run.camera, run.start_ms, max(run.start_ms, run.end_ms)))
        previous = run.camera, run.stream, run.last
    return sorted(set(found))


def _without(run: RecordRun, others: list[RecordRun]) -> Iterable[RecordRun]:
    for other in others:
        if other.last < run.first or other.first > run.last:
            continue
        if other.first > run.first:
            yield run._replace(last=other.first - 1, end_ms=other.start_ms - 1)
        if other.last >= run.last:
            return
        run = run._replace(first=other.last + 1, start_ms=other.end_ms + 1)
    yield run
