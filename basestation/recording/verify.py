"""Checks a recording from its segments alone, and then the index against them. It changes nothing."""

import contextlib
import heapq
import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from basestation.modes.registry import DECODERS
from basestation.recording.reader import Recording
from basestation.recording.store import index, index_view, segments
from shared_proto.errors import OverhearError
from shared_proto.media.decoding import Decoded
from shared_proto.wire.record import Mode, Record

_MAX_LISTED = 20


@dataclass
class CameraReport:
    name: str
    frames: int = 0  # that can be played
    lost_frames: int = 0  # that are stored but cannot
    lost: list[tuple[int, int]] = field(default_factory=list)  # the first few intervals of those, in ms
    gaps: list[tuple[int, int]] = field(default_factory=list)  # video that is known to be missing


@dataclass
class Report:
    cameras: dict[int, CameraReport] = field(default_factory=dict)
    damage: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # these cost no video

    @property
    def sound(self) -> bool:
        return not self.damaged and not any(camera.gaps for camera in self.cameras.values())

    @property
    def damaged(self) -> bool:
        return bool(self.damage) or any(camera.lost_frames for camera in self.cameras.values())


class _DryDecoder:
    """Lets the pool follow every dependency without the cost of pictures."""

    def __init__(self, checkpoint: bytes | None) -> None:
        pass

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        return Decoded.of(record, ())

    def checkpoint(self, upcoming: Record) -> None:
        return None


def verify(
    folder: Path, *, decode: bool = False, progress: Callable[[float], object] = lambda _: None
) -> Report:
    """With `decode`, also decode every picture. `progress` is told the share that is done."""
    report = Report()
    decoders = DECODERS if decode else dict.fromkeys(Mode, _DryDecoder)
    with Recording(folder, decoders) as recording:
        settled = _check_index(folder, report)
        numbers = segments.numbers_in(folder)
        for done, number in enumerate(numbers):
            _check_segment(folder, number, settled.get(number), report)
            progress(done / len(numbers) / 2)
        # What retention removed meanwhile has left the index too.
        absent = settled.keys() - numbers - segments.expired_in(folder)
        for number in sorted(absent & _settled_sizes(folder).keys()):
            report.damage.append(f"{segments.path_of(folder, number).name} is missing")
        _check_frames(recording, report, lambda share: progress(0.5 + share / 2))
    return report


def _settled_sizes(folder: Path) -> dict[int, int]:
    try:
        with contextlib.closing(index_view.open_stored(folder)) as db:
            return dict(db.execute("SELECT number, settled FROM segments"))
    except sqlite3.Error:
        return {}


def _check_index(folder: Path, report: Report) -> dict[int, int]:
    try:
        db = index_view.open_stored(folder)
    except sqlite3.Error:
        report.remarks.append("the index is missing or unreadable; the base rebuilds it when it starts")
        return {}
    with contextlib.closing(db):
        try:
            verdict = db.execute("PRAGMA integrity_check(1)").fetchone()[0]
        except sqlite3.Error as error:
            verdict = str(error)
    if verdict != "ok":
        report.damage.append(f"the index is damaged; stop the base and delete {folder / index.FILE_NAME}")
    return _settled_sizes(folder)


def _check_segment(folder: Path, number: int, settled: int | None, report: Report) -> None:
    path, end = segments.path_of(folder, number), len(segments.HEADER)
    holes = []
    try:
        size = path.stat().st_size
        for found in segments.scan(path):
            if found.offset > end:
                holes.append((end, found.offset))
            end = found.end
    except FileNotFoundError:
        return
    except OSError as error:
        raise OverhearError(f"cannot read {path}: {error.strerror}") from error
    if end < (settled or 0):
        holes.append((end, settled or 0))
    elif end < size:
        report.remarks.append(f"{path.name} ends in {size - end} bytes of an unfinished write")
    report.damage += (f"{path.name} is damaged from byte {a} to {b}" for a, b in holes[:_MAX_LISTED])
    if len(holes) > _MAX_LISTED:
        report.damage.append(f"{path.name} is damaged in {len(holes) - _MAX_LISTED} more places")


def _check_frames(recording: Recording, report: Report, progress: Callable[[float], object]) -> None:
    cameras = recording.cameras()
    report.cameras = {camera.id: CameraReport(camera.name) for camera in cameras}
    for camera_id, gaps in recording.gaps().items():
        if camera_id in report.cameras:
            report.cameras[camera_id].gaps = [gap[:2] for gap in gaps]
    times = [time for camera in cameras for time in (camera.start_ms, camera.end_ms) if time is not None]
    first_ms, last_ms = min(times, default=0), max(times, default=0)
    pool = recording.pool()
    failing: set[int] = set()
    stored = (recording.records(camera.id, None, last_ms + 1, all_takes=True) for camera in cameras)
    each = (recording.decode(records, pool) for records in stored)
    for record, decoded in heapq.merge(*each, key=lambda pair: pair[0].times_ms[0]):
        camera, own = record.id.camera, report.cameras[record.id.camera]
        progress((record.times_ms[0] - first_ms) / (last_ms + 1 - first_ms))
        if decoded:
            own.frames += len(record.times_ms)
            failing.discard(camera)
            continue
        own.lost_frames += len(record.times_ms)
        if camera in failing:
            own.lost[-1] = own.lost[-1][0], record.times_ms[-1]
        elif len(own.lost) < _MAX_LISTED:
            own.lost.append((record.times_ms[0], record.times_ms[-1]))
            failing.add(camera)
