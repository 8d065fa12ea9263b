"""Reads a recording, also while a base writes to it."""

import bisect
import contextlib
import heapq
import sqlite3
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from basestation.modes.registry import DECODERS, joint_decoders
from basestation.recording import labels, timeline
from basestation.recording.stages import is_staged_sql, last_stages
from basestation.recording.store import epochs, index, segments
from basestation.recording.store.index_view import IndexView
from basestation.recording.timeline import Activity, TimeSpan
from basestation.status import Notice
from shared_proto.errors import OverhearError
from shared_proto.media.decoding import Decoded, DecoderFactory, DecoderPool, UndecodableError
from shared_proto.media.picture import Picture
from shared_proto.modes.registry import spec_of
from shared_proto.wire.record import Mode, Record, RecordId

T = TypeVar("T")

_FOREVER = 2**62
_PAGE = 256
_NEAR = 64  # records of a hidden take that may lie between two of the one shown
CACHED_ROUNDS = 3  # records of each camera; to lose a reference is to decode it from its checkpoint again
_SHOWN = f"camera = ? AND mode > {Mode.GAP:d}"


class RecordedCamera(NamedTuple):
    id: int
    name: str  # the operator's name for it, or else the enrolled one
    enrolled_name: str
    start_ms: int | None  # of its first and last pictures
    end_ms: int | None


class Recording:
    """Thread-safe. Times are Unix milliseconds; an interval includes its start and excludes its end.

    Distributed modes are decoded with the neighbours' help, unless `decoders` are given. `missing_ok` is for
    a base, whose folder reads as empty until its disk is there. Only `rename` writes in the folder.
    Where the site's time was set back, the take recorded last is given, or with `earlier` the first.
    """

    def __init__(
        self,
        folder: Path,
        decoders: Mapping[Mode, DecoderFactory] | None = None,
        *,
        missing_ok: bool = False,
        earlier: bool = False,
    ) -> None:
        self.folder, self._decoders, self._earlier = Path(folder), decoders, earlier
        self._lock = threading.Lock()
        try:
            if not missing_ok and not (self.folder / "segments").is_dir():
                inside = min((found.parent for found in self.folder.glob("*/segments")), default=None)
                hint = f"; did you mean {inside}?" if inside else ""
                raise OverhearError(f"there is no recording in {folder}{hint}")
        except OSError as error:
            raise OverhearError(f"cannot read {folder}: {error.strerror}") from error
        self._index = IndexView(self.folder, in_base=missing_ok)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._index.close()

    def cameras(self) -> list[RecordedCamera]:
        enrolled: dict[int, str] = dict(self._rows("SELECT id, name FROM cameras"))
        next_camera = "SELECT min(camera) FROM records WHERE camera > ?"
        camera = -1
        while (camera := self._rows(next_camera, camera)[0][0]) is not None:
            enrolled.setdefault(camera, f"camera {camera}")
        given = labels.load(self.folder)
        return [
            RecordedCamera(camera, given.get(camera, name), name, *self._extent(camera))
            for camera, name in sorted(enrolled.items())
        ]

    def rename(self, camera: int, name: str) -> None:
        """An empty name brings back the enrolled one."""
        labels.store(self.folder, camera, name.strip())

    def record(self, record_id: RecordId) -> Record | None:
        """None if it is missing or damaged."""
        return self._ask(lambda db: index.find_record(db, self.folder, record_id))

    def checkpoint(self, record_id: RecordId) -> bytes | None:
        found = self._ask(lambda db: index.find_checkpoint(db, self.folder, record_id))
        return found.data if found else None

    def records(
        self, camera: int, start_ms: int | None = None, end_ms: int | None = None, *, all_takes: bool = False
    ) -> Iterator[Record]:
        """The sound records that overlap the interval, gaps included, in order of time.

        It ends with the newest record that was there when it began.
        """
        start, end = _bounds(start_ms, end_ms)
        ((newest,),) = self._rows("SELECT max(start_ms) FROM records WHERE camera = ?", camera)
        before = self._shown_at(camera, start - 1, gaps=True)
        after = (start if before is None else before[0], -1, -1)
        # In pages, since an open query would keep the writer from recycling its log.
        while newest is not None and (
            rows := self._rows(
                "SELECT start_ms, stream, sequence, end_ms, position FROM records"
                " WHERE camera = ? AND start_ms BETWEEN ? AND ? AND (start_ms, stream, sequence) > (?, ?, ?)"
                f" AND mode >= 0 ORDER BY start_ms, stream, sequence LIMIT {_PAGE}",
                *(camera, after[0], min(end - 1, newest), *after),
            )
        ):
            hidden = set() if all_takes else self._hidden(camera, rows[0][0], max(row[3] for row in rows))
            given = None  # a restored backup may hold a second copy
            for _, stream, sequence, last_ms, position in rows:
                is_wanted = last_ms >= start and position not in hidden
                entry = segments.read(self.folder, position) if is_wanted else None
                if isinstance(entry, Record) and given != entry.id == (camera, stream, sequence):
                    given = entry.id
                    yield entry
            after = rows[-1][:3]

    def frame_times(
        self, camera: int, start_ms: int | None = None, end_ms: int | None = None
    ) -> Iterator[int]:
        """Without decoding anything."""
        start, end = _bounds(start_ms, end_ms)
        for record in last_stages(self.records(camera, start, end)):
            if record.mode != Mode.GAP:
                yield from (time_ms for time_ms in record.times_ms if start <= time_ms < end)

    def has_stills(self) -> bool:
        return bool(self._rows(f"SELECT 1 FROM runs WHERE {is_staged_sql()} LIMIT 1"))

    def still_times(
        self,
        camera: int,
        start_ms: int | None,
        end_ms: int | None,
        limit: int = -1,
        oldest_first: bool = False,
    ) -> list[int]:
        """When the camera took stills, from the newest unless told otherwise."""
        rows = self._rows(
            "SELECT DISTINCT start_ms FROM records WHERE camera = ? AND start_ms >= ? AND start_ms < ?"
            f" AND {is_staged_sql()} ORDER BY start_ms {'ASC' if oldest_first else 'DESC'} LIMIT ?",
            *(camera, *_bounds(start_ms, end_ms), limit),
        )
        return [time_ms for (time_ms,) in rows]

    def stages(self, camera: int, time_ms: int) -> list[Record]:
        """Of the still taken at exactly that time, from the coarsest."""
        records = self.records(camera, time_ms, time_ms + 1)
        return [record for record in records if spec_of(record.mode).staged]

    def pool(self) -> DecoderPool:
        """Decoders for one thread. Passing the same pool to several calls saves decoding again."""
        decoders = self.decoders(lambda record: itself.get(record))
        pool = DecoderPool(decoders, self.record, self.checkpoint, rounds=CACHED_ROUNDS)
        itself: DecoderPool = weakref.proxy(pool)  # a cycle would keep its pictures long after their use
        return pool

    def decoders(self, get: Callable[[RecordId], Decoded]) -> Mapping[Mode, DecoderFactory]:
        """For a pool of another kind. Joint decoders look at their neighbours through its `get`."""
        return self._decoders or DECODERS | joint_decoders(self.records, get)

    def frames(
        self,
        camera: int,
        start_ms: int | None = None,
        end_ms: int | None = None,
        pool: DecoderPool | None = None,
    ) -> Iterator[tuple[int, Picture]]:
        """Time and picture. What cannot be decoded exactly is left out."""
        for _, time_ms, picture in self.frames_of([camera], start_ms, end_ms, pool):
            yield time_ms, picture

    def frames_of(
        self,
        cameras: Sequence[int],
        start_ms: int | None = None,
        end_ms: int | None = None,
        pool: DecoderPool | None = None,
        skipped: Counter[int] | None = None,
    ) -> Iterator[tuple[int, int, Picture]]:
        """Camera, time and picture for several cameras in order of time, decoding each record once.

        `skipped` counts each camera's frames that are there but cannot be decoded.
        """
        start, end = _bounds(start_ms, end_ms)
        shared_pool = pool or self.pool()

        def own(camera: int) -> Iterator[tuple[int, int, Picture]]:
            for record, decoded in self.decode(last_stages(self.records(camera, start, end)), shared_pool):
                wanted = [
                    (at, time_ms) for at, time_ms in enumerate(record.times_ms) if start <= time_ms < end
                ]
                if decoded and decoded.pictures:
                    yield from ((camera, time_ms, decoded.pictures[at]) for at, time_ms in wanted)
                elif skipped is not None:
                    skipped[camera] += len(wanted)

        return heapq.merge(*map(own, cameras), key=lambda frame: frame[1])

    def decode(self, records: Iterable[Record], pool: DecoderPool) -> Iterator[tuple[Record, Decoded | None]]:
        """Each record that has pictures, and those, or None if it cannot be decoded."""
        failed: RecordId | None = None
        for record in records:
            if record.mode == Mode.GAP:
                continue
            decoded = None
            # Without this test, each record of a broken chain would walk all the way back to the break.
            if (
                not (record.follows and failed == record.id.step(-1))
                or self.checkpoint(record.id) is not None
            ):
                with contextlib.suppress(UndecodableError):
                    decoded = pool.get(record.id)
            failed = None if decoded else record.id
            yield record, decoded

    def frame_at(
        self, camera: int, time_ms: int, pool: DecoderPool | None = None
    ) -> tuple[int, Picture] | None:
        """The last frame at or before that time, however old; None if there is none or it is damaged."""
        shown = self._shown_at(camera, _bounds(time_ms, None)[0])
        try:
            decoded = (pool or self.pool()).get(shown[1]) if shown else None
        except UndecodableError:
            return None
        if decoded is None or not decoded.pictures:
            return None
        at = bisect.bisect_right(decoded.record.times_ms, time_ms) - 1  # only this picture is restored
        return (decoded.record.times_ms[at], decoded.pictures[at]) if at >= 0 else None

    def spans(self, start_ms: int | None = None, end_ms: int | None = None) -> dict[int, list[TimeSpan]]:
        """For each camera, in order of time. Between spans there is a gap."""
        return self._ask(lambda db: timeline.spans(db, self.folder, *_bounds(start_ms, end_ms)))

    def gaps(self) -> dict[int, list[TimeSpan]]:
        """For each camera, the video that is known to be missing."""
        return self._ask(lambda db: timeline.gaps(db, self.folder))

    def activity(self, start_ms: int, end_ms: int, bucket_ms: int) -> dict[int, list[Activity]]:
        """For each camera, the buckets that hold frames. Their length is rounded, to a second at least."""
        return self._ask(lambda db: timeline.activity(db, *_bounds(start_ms, end_ms), bucket_ms))

    def notices(
        self, start_ms: int | None = None, end_ms: int | None = None, limit: int = 200
    ) -> list[Notice]:
        """The last to be logged first. After site time was set back, that is not the order of their times."""
        # Without a start, walking back from the end is quicker than sorting all that the index finds.
        time = "+time_ms" if start_ms is None else "time_ms"
        rows = self._rows(
            f"SELECT time_ms, kind, level, text, camera FROM notices WHERE {time} >= ? AND {time} < ?"
            " ORDER BY position DESC LIMIT ?",
            *(*_bounds(start_ms, end_ms), limit),
        )
        return [Notice(*row) for row in rows]

    def overhead(self) -> float:
        """Checkpoints and framing make segments this many times as large as their coded video."""
        return self._ask(timeline.overhead)

    def size_bytes(self) -> int:
        """Of the segments, without the index."""
        return int(self._rows("SELECT total(settled) FROM segments")[0][0])

    def _hidden(self, camera: int, start_ms: int, end_ms: int) -> set[int]:
        return self._ask(lambda db: epochs.hidden(db, camera, start_ms, end_ms, earlier=self._earlier))

    def _shown_at(self, camera: int, time_ms: int, *, gaps: bool = False) -> tuple[int, RecordId] | None:
        """The start and id of the last record to start by that time."""
        rows = self._rows(
            "SELECT start_ms, end_ms, stream, sequence, position FROM records WHERE camera = ? AND mode >= ?"
            f" AND start_ms <= ? ORDER BY start_ms DESC, position DESC LIMIT {_NEAR}",
            *(camera, Mode.GAP + (not gaps), time_ms),
        )
        if not rows:
            return None
        hidden = self._hidden(camera, rows[-1][0], max(row[1] for row in rows))
        start_ms, _, stream, sequence, _ = next((row for row in rows if row[4] not in hidden), rows[0])
        return start_ms, RecordId(camera, stream, sequence)

    def _extent(self, camera: int) -> tuple[int | None, int | None]:
        query = f"SELECT start_ms, end_ms FROM records WHERE {_SHOWN} ORDER BY start_ms {{}} LIMIT 1"
        first, last = self._rows(query.format("ASC"), camera), self._rows(query.format("DESC"), camera)
        return (first[0][0], last[0][1]) if first and last else (None, None)

    def _rows(self, query: str, *values: int) -> list[Any]:
        return self._ask(lambda db: db.execute(query, values).fetchall())

    def _ask(self, question: Callable[[sqlite3.Connection], T]) -> T:
        with self._lock:
            return self._index.ask(question)


def _bounds(start_ms: int | None, end_ms: int | None) -> tuple[int, int]:
    start, end = start_ms or 0, _FOREVER if end_ms is None else end_ms
    return min(max(start, 0), _FOREVER), min(max(end, 0), _FOREVER)
