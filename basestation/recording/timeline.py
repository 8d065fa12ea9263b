"""What a timeline shows. Both queries read summaries, so a month costs little more than a minute."""

import bisect
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from basestation.recording.store import index
from basestation.recording.writing.removals import RecordRun
from shared_proto.wire.gap import Cause, cause_of
from shared_proto.wire.record import Mode, RecordId

_SEAM_MS = 250  # a shorter hole between unrelated runs is one frame interval, not a gap
_MARGIN_MS = 5_000

# Overflow: the camera's spool was full and it discarded these. Lost: deleted, damaged or undecodable.
Kind: TypeAlias = Literal["recorded", "overflow", "lost"]


class TimeSpan(NamedTuple):
    start_ms: int  # the first picture's time
    end_ms: int  # the last one's
    kind: Kind


class Activity(NamedTuple):
    start_ms: int
    frames: int
    bytes: int  # at a constant quality, bytes per frame rise with motion


def spans(db: sqlite3.Connection, folder: Path, start_ms: int, end_ms: int) -> dict[int, list[TimeSpan]]:
    runs, undecodable = _runs(db, start_ms, end_ms), _undecodable(db)
    sound: list[tuple[RecordRun, Kind]] = []
    unsound: list[tuple[RecordRun, Kind]] = []
    for run in runs:
        if run.mode == Mode.GAP:
            unsound.append((run, _kind_of_gap(db, folder, run)))
            continue
        for part, decodes in _split(db, run, undecodable[run.camera, run.stream]):
            sound.append((part, "recorded")) if decodes else unsound.append((part, "lost"))
    recorded, lost = _joined(sound), _joined(unsound)
    found = {
        camera: [
            TimeSpan(max(span.start_ms, start_ms), min(span.end_ms, end_ms), span.kind)
            for span in sorted(recorded[camera] + _outside(lost[camera], recorded[camera]))
            if span.end_ms >= start_ms and span.start_ms < end_ms
        ]
        for camera in sorted(recorded.keys() | lost.keys())
    }
    return {camera: own for camera, own in found.items() if own}


def gaps(db: sqlite3.Connection, folder: Path) -> dict[int, list[TimeSpan]]:
    """The losses that were reported, as far as no video has come for them since."""
    runs = _runs(db, 0, 2**62)
    stored = _joined([(run, "recorded") for run in runs if run.mode != Mode.GAP])
    reported = _joined([(run, _kind_of_gap(db, folder, run)) for run in runs if run.mode == Mode.GAP])
    return {camera: _outside(own, stored[camera]) for camera, own in reported.items()}


def _runs(db: sqlite3.Connection, start_ms: int, end_ms: int) -> list[RecordRun]:
    rows = db.execute(
        "SELECT camera, stream, first, last, mode, runs.start_ms, runs.end_ms"
        " FROM segments CROSS JOIN runs ON segment = number"
        " WHERE segments.end_ms >= :start AND segments.start_ms < :end"
        " AND runs.end_ms >= :start AND runs.start_ms < :end AND mode >= 0",
        # A little more, since the runs on either side of a seam decide what lies in it.
        {"start": start_ms - _MARGIN_MS, "end": end_ms + _MARGIN_MS},
    )
    return [RecordRun(*row) for row in rows]


def _undecodable(db: sqlite3.Connection) -> dict[tuple[int, int], set[int]]:
    found = defaultdict(set)
    query = "SELECT camera, stream, sequence FROM records WHERE position IN (SELECT position FROM lacks)"
    for camera, stream, sequence in db.execute(query):
        found[camera, stream].add(sequence)
    return found


def _split(db: sqlite3.Connection, run: RecordRun, undecodable: set[int]) -> Iterator[tuple[RecordRun, bool]]:
    """Into parts that can be decoded and parts that cannot."""
    inside = {sequence for sequence in undecodable if run.first <= sequence <= run.last}
    if not inside:
        yield run, True
        return
    edges = {run.first, run.last + 1} | inside ^ {sequence + 1 for sequence in inside}
    for first, after in pairwise(sorted(edges)):
        start_ms, end_ms = db.execute(
            "SELECT min(start_ms), max(end_ms) FROM records"
            " WHERE camera = ? AND stream = ? AND sequence IN (?, ?)",
            (run.camera, run.stream, first, after - 1),
        ).fetchone()
        if start_ms is not None:  # else retention has just taken them
            yield (
                run._replace(first=first, last=after - 1, start_ms=start_ms, end_ms=end_ms),
                first not in inside,
            )


def _kind_of_gap(db: sqlite3.Connection, folder: Path, run: RecordRun) -> Kind:
    gap = index.find_record(db, folder, RecordId(run.camera, run.stream, run.first))
    return "overflow" if gap and cause_of(gap) is Cause.SPOOL_FULL else "lost"


def _joined(runs: list[tuple[RecordRun, Kind]]) -> dict[int, list[TimeSpan]]:
    found: dict[int, list[TimeSpan]] = defaultdict(list)
    latest: dict[int, RecordRun] = {}
    for run, kind in sorted(runs, key=lambda pair: (pair[0].start_ms, pair[0].first)):
        before, own = latest.get(run.camera), found[run.camera]
        latest[run.camera] = run
        seam = _SEAM_MS
        if before and before.stream == run.stream and run.first > before.last:
            # Between two runs of one stream, a missing record is a gap however short it is.
            seam = index.longest_pause_ms(run.mode) if run.first == before.last + 1 else 0
        if own and own[-1].kind == kind and run.start_ms - own[-1].end_ms <= seam:
            own[-1] = TimeSpan(own[-1].start_ms, max(own[-1].end_ms, run.end_ms), kind)
        else:
            own.append(TimeSpan(run.start_ms, run.end_ms, kind))
    return found


def _outside(losses: list[TimeSpan], recorded: list[TimeSpan]) -> list[TimeSpan]:
    found = []
    for start_ms, end_ms, kind in losses:
        for span in recorded[bisect.bisect_left(recorded, start_ms, key=lambda span: span.end_ms) :]:
            if span.start_ms > end_ms:
                break
            if span.start_ms > start_ms:
                found.append(TimeSpan(start_ms, span.start_ms - 1, kind))
            start_ms = span.end_ms + 1
        if start_ms <= end_ms:
            found.append(TimeSpan(start_ms, end_ms, kind))
    return found


def overhead(db: sqlite3.Connection) -> float:
    """Bytes of segment for each byte of coded video, where retention has not thinned that out."""
    whole = f"NOT IN (SELECT segment FROM runs WHERE mode = {index.SUPPORT})"
    stored, coded = db.execute(
        f"SELECT (SELECT total(settled) FROM segments WHERE number {whole}),"
        f" (SELECT total(bytes) FROM activity WHERE scale = ? AND segment {whole})",
        index.ACTIVITY_SCALES_MS[-1:],
    ).fetchone()
    return float(stored / coded) if coded else 1.0


def activity(db: sqlite3.Connection, start_ms: int, end_ms: int, bucket_ms: int) -> dict[int, list[Activity]]:
    scale = max(scale for scale in index.ACTIVITY_SCALES_MS if scale <= max(bucket_ms, 1000))
    ticks = max(1, round(bucket_ms / scale))  # whole ticks, or buckets would beat against them
    rows = db.execute(
        "SELECT camera, tick / :ticks AS bucket, sum(frames), sum(bytes) FROM activity"
        " WHERE scale = :scale AND tick BETWEEN :first AND :last GROUP BY bucket, camera ORDER BY bucket",
        {"ticks": ticks, "scale": scale, "first": start_ms // scale, "last": (end_ms - 1) // scale},
    )
    found: dict[int, list[Activity]] = defaultdict(list)
    for camera, bucket, frames, size in rows:
        found[camera].append(Activity(bucket * ticks * scale, frames, size))
    return dict(found)
