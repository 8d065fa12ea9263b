"""Turns a recording into ordinary video files. A failed or cancelled export leaves none behind."""

import contextlib
import os
import re
import time
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, count, islice
from pathlib import Path
from typing import NamedTuple

import av

from basestation.export.coverage import Note
from basestation.export.selection import Selection
from basestation.export.video_file import Coding, VideoFile, fit
from basestation.modes.stills.png import PngFile
from basestation.recording.reader import Recording
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture, size_of

_MAX_STEM_BYTES = 200
_MAX_RAW_BYTES = 256 << 20


class Exported(NamedTuple):
    path: Path
    frames: int
    camera: int | None  # None for a mosaic
    start_ms: int  # of its first frame
    end_ms: int  # when its last frame ends


def export_files(
    recording: Recording,
    out_folder: Path,
    cameras: Sequence[int] | None = None,
    start_ms: int | None = None,
    end_ms: int | None = None,
    lossless: bool = False,
    progress: Callable[[int], object] = lambda _: None,
    note: Callable[[Note], object] = lambda _: None,
    marked: bool = False,
) -> list[Exported]:
    """One file for each camera that has video in the interval.

    `progress` is told each picture's time, and `note` what the files lack. `Selection` explains `marked`.
    If a camera changes its size, an MP4 keeps the first size and a lossless export begins another file.
    A lossless export writes stills as PNG: the newest under the camera's name, the others with their time.
    """
    selection = Selection(recording, cameras, start_ms, end_ms, marked)
    names = dict(selection.names)
    taken: set[str] = set()
    stills = {}
    for camera, name in selection.names.items() if lossless else ():
        times = recording.still_times(camera, *selection.bounds[camera])
        for time_ms in times:
            stem = name if time_ms == times[0] else f"{name[: _MAX_STEM_BYTES // 5]}.{_stamp(time_ms)}"
            stills[time_ms, camera] = out_folder / _file_name(stem, ".png", taken)
        if (
            next(islice(recording.frame_times(camera, *selection.bounds[camera]), len(times), None), None)
            is None
        ):
            del names[camera]
    taken.clear()
    suffix = ".mkv" if lossless else ".mp4"
    paths = {camera: out_folder / _file_name(name, suffix, taken) for camera, name in names.items()}
    threads = max(1, (os.cpu_count() or 1) // max(1, len(names)))
    parts: dict[int, list[VideoFile]] = {camera: [] for camera in names}
    pictures = []
    with _writing(out_folder, [*paths.values(), *stills.values()]) as files:
        for camera, time_ms, written in _write_stills(recording, stills, files):
            if written:
                pictures.append(Exported(stills[time_ms, camera], 1, camera, time_ms, time_ms))
            if camera not in names:
                selection.count(camera, time_ms, written)
            progress(time_ms)
        for camera, time_ms, picture in selection.frames(list(names)):
            own, size = parts[camera], size_of(picture)
            if own and lossless and size != own[-1].size:
                own[-1].finish()
                paths[camera] = out_folder / _file_name(f"{names[camera]}.part{len(own) + 1}", suffix, taken)
            if not own or own[-1].path != paths[camera]:
                left = recording.frame_times(camera, time_ms, selection.bounds[camera][1])
                coding = _exact_coding(picture, left) if lossless else "lossy"
                own.append(VideoFile(paths[camera], size, selection.rates[camera], coding, threads))
                files.append(own[-1])
            own[-1].write(time_ms, picture if size == own[-1].size else fit(picture, *own[-1].size))
            progress(time_ms)
        if not files:
            raise _nothing_decodes(recording)
        for own in filter(None, parts.values()):
            own[-1].finish()
    for each in selection.notes():
        note(each)
    return [_exported(file, camera) for camera, own in parts.items() for file in own] + pictures


def export_mosaic(
    recording: Recording,
    out_file: Path,
    cameras: Sequence[int] | None = None,
    start_ms: int | None = None,
    end_ms: int | None = None,
    progress: Callable[[int], object] = lambda _: None,
    note: Callable[[Note], object] = lambda _: None,
    marked: bool = False,
) -> Exported:
    """One MP4 that shows the cameras side by side and in step."""
    from basestation.export.mosaic import Mosaic  # a base that makes none need not load Pillow

    selection = Selection(recording, cameras, start_ms, end_ms, marked)
    names = selection.names
    with _writing(out_file.parent, [out_file]) as files:
        frames = selection.frames(list(names))
        first: list[tuple[int, int, Picture]] = list(islice(frames, len(names)))
        if not first:
            raise _nothing_decodes(recording)
        mosaic = Mosaic(names, size_of(max((frame[2] for frame in first), key=lambda picture: picture.size)))
        files.append(file := VideoFile(out_file, mosaic.size, max(selection.rates.values()), "lossy"))
        for time_ms, picture in mosaic.compose(chain(first, frames), selection.steps_ms):
            file.write(time_ms, picture)
            progress(time_ms)
        file.finish()
    for each in selection.notes():
        note(each)
    return _exported(file, None)


def _exported(file: VideoFile, camera: int | None) -> Exported:
    return Exported(file.path, file.frames, camera, file.start_ms, file.end_ms)


def _write_stills(
    recording: Recording, paths: Mapping[tuple[int, int], Path], files: list[VideoFile | PngFile]
) -> Iterator[tuple[int, int, bool]]:
    """`paths` is by time and camera. Gives each still's camera and time, and whether it could be decoded."""
    pool = recording.pool()
    for (time_ms, camera), path in sorted(paths.items()):
        # If its last stage is damaged, the one before is still a true picture.
        stages = recording.decode(reversed(recording.stages(camera, time_ms)), pool)
        if decoded := next((decoded for _, decoded in stages if decoded), None):
            files.append(file := PngFile(path))
            file.write(decoded)
        yield camera, time_ms, decoded is not None


def _stamp(time_ms: int) -> str:
    return time.strftime("%Y-%m-%dT%H-%M-%S", time.gmtime(time_ms // 1000)) + f".{time_ms % 1000:03}Z"


def _exact_coding(picture: Picture, times_ms: Iterator[int]) -> Coding:
    """Uncompressed pictures are ten times as fast to write and read, so a short clip stays that way."""
    too_many = next(islice(times_ms, _MAX_RAW_BYTES // picture.size, None), None) is not None
    return "lossless" if too_many else "raw"


def _nothing_decodes(recording: Recording) -> OverhearError:
    return OverhearError(f"none of that video can be decoded; `overhear verify {recording.folder}` says why")


def _file_name(name: str, suffix: str, taken: set[str]) -> str:
    """Safe on any file system, and unique on one that ignores case."""
    stem = re.sub(r'[\x00-\x1f\x7f/\\:*?"<>|]|^\.', "_", name)
    stem = stem.encode(errors="replace")[:_MAX_STEM_BYTES].decode(errors="ignore") or "camera"
    candidates = chain([stem], (f"{stem}-{number}" for number in count(2)))
    stem = next(candidate for candidate in candidates if _folded(candidate) not in taken)
    taken.add(_folded(stem))
    return stem + suffix


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


@contextlib.contextmanager
def _writing(folder: Path, planned: Sequence[Path]) -> Iterator[list[VideoFile | PngFile]]:
    files: list[VideoFile | PngFile] = []
    try:
        if os.path.lexists(folder) and not folder.is_dir():
            raise OverhearError(f"{folder} is not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path in filter(os.path.lexists, planned):
            raise OverhearError(f"{path} already exists; move it away or choose another folder")
        yield files
    except BaseException as error:
        for file in files:
            file.discard()
        if isinstance(error, FileExistsError):
            raise OverhearError(f"{error.filename} already exists") from error
        if isinstance(error, OSError | av.FFmpegError):
            raise OverhearError(f"cannot write to {folder}: {error.strerror}") from error
        raise
