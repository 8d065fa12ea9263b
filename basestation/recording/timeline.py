"""What a timeline shows. Both queries read summaries, so a month costs little more than a minute."""

import sqlite3
from collections import defaultdict
from typing import Literal, NamedTuple

from basestation.recording import index
from shared_proto.record import Mode

_SEAM_MS = 250  # a shorter hole between unrelated runs is one frame interval, not a gap


class Span(NamedTuple):
    start_ms: int  # the first picture's time
    end_ms: int  # the last one's
    kind: Literal["recorded", "overflow"]  # overflow: the camera's spool was full and it discarded these


class Activity(NamedTuple):
    start_ms: int
    frames: int
    bytes: int  # at a constant quality, bytes per frame rise with motion


def spans(db: sqlite3.Connection, start_ms: int, end_ms: int) -> dict[int, list[Span]]:
    rows = db.execute(
        "SELECT camera, stream, first, last, mode, runs.start_ms, runs.end_ms"
        " FROM segments CROSS JOIN runs ON segment = number"
        " WHERE segments.end_ms >= :start AND segments.start_ms < :end"
        " AND runs.end_ms >= :start AND runs.start_ms < :end AND mode >= 0 ORDER BY runs.start_ms, first",
        {"start": start_ms, "end": end_ms},
    )
    found: dict[int, list[Span]] = defaultdict(list)
    expected: dict[int, tuple[int, int]] = {}
    for camera, stream, first, last, mode, start, end in rows:
        span = Span(max(start, start_ms), min(end, end_ms), "overflow" if mode == Mode.GAP else "recorded")
        seam = index.longest_pause_ms(mode) if expected.get(camera) == (stream, first) else _SEAM_MS
        expected[camera] = stream, last + 1
        own = found[camera]
        if own and own[-1].kind == span.kind and span.start_ms - own[-1].end_ms <= seam:
            own[-1] = Span(own[-1].start_ms, max(own[-1].end_ms, span.end_ms), span.kind)
        else:
            own.append(span)
    return dict(found)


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
