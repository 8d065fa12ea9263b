"""What a base station needs of its machine: a receive buffer, and a disk that will not fill up."""

import shutil
from collections.abc import Iterator

from basestation.ingest import udp
from basestation.recording.writing.disk import MEMO_NAME, Disk
from overhear.config import BaseConfig
from overhear.doctor.finding import Finding
from overhear.doctor.radios import check_access_point


def check_station(config: BaseConfig) -> Iterator[Finding]:
    yield _check_buffer()
    yield _check_disk(config)
    yield _check_limits(config)
    if config.radio.interface:
        yield check_access_point(config)


def _check_buffer() -> Finding:
    with udp.bind(("127.0.0.1", 0), broadcast=False) as radio:
        granted = udp.buffer_bytes(radio)
    if granted < udp.ENOUGH_BUFFER:
        detail = f"{granted >> 10} KiB, so a busy base drops datagrams"
        return Finding("UDP buffer", "fail", detail, udp.BUFFER_REMEDY)
    return Finding("UDP buffer", "ok", f"{granted >> 10} KiB")


def _check_disk(config: BaseConfig) -> Finding:
    folder = config.recording.folder.absolute()
    if absence := Disk(folder, config.site.keys.with_name(MEMO_NAME)).absence():
        return Finding("disk", "fail", absence, "Mount it. Until then, cameras keep their video.")
    try:
        total, _, free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists()))
    except OSError as error:
        return Finding("disk", "fail", f"{folder}: {error.strerror}", "Run this with sudo.")
    detail = f"{free / 1e9:,.1f} GB of {total / 1e9:,.1f} GB free for {folder}"
    if free < min(total // 50, 100_000_000):
        return Finding("disk", "fail", detail, "Free some space.")
    return Finding("disk", "ok", detail)


def _check_limits(config: BaseConfig) -> Finding:
    names = [name for name in ("min_free", "max_size", "keep_days") if getattr(config.recording, name)]
    if not names:
        detail = "no video is ever deleted, so recording stops when the disk is full"
        return Finding("retention", "warn", detail, 'Set min_free = "2G" under [recording].')
    return Finding("retention", "ok", f"by {' and '.join(names)}")
