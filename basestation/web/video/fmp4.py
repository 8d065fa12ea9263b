"""Fragmented MP4 with one H.264 track (ISO/IEC 14496-12 and -15), in milliseconds.

FFmpeg's muxer holds a fragment back until it has seen the next one's first frame, a whole batch later.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

_TIMESCALE = 1000
_IDENTITY = struct.pack(">9I", 0x10000, 0, 0, 0, 0x10000, 0, 0, 0, 0x40000000)
_SYNC, _NOT_SYNC = 0x02000000, 0x01010000
_COLOURS = (1, 1, 6, 0)  # primaries, transfer, matrix and range, as `tag_colours` puts them in the stream
SPS, PPS = 7, 8


class Mp4Sample(NamedTuple):
    units: Sequence[bytes]
    duration_ms: int
    key: bool


def nal_units(annex_b: bytes) -> list[bytes]:
    return [unit.rstrip(b"\0") for unit in annex_b.split(b"\0\0\1")[1:]]


def header(size: tuple[int, int], sps: bytes, pps: bytes) -> bytes:
    """The initialisation segment. It states no duration, which makes browsers play with little buffer."""
    width, height = size
    parameters = b"\1%b\xff\xe1%b\1%b" % (sps[1:4], _sized(">H", sps), _sized(">H", pps))
    entry = struct.pack(">6xH16xHHII4xH32xHh", 1, width, height, 72 << 16, 72 << 16, 1, 24, -1)
    colours = _box(b"colr", b"nclx", struct.pack(">HHHB", *_COLOURS))
    tables = _box(
        b"stbl",
        _box(b"stsd", _words(0, 1), _box(b"avc1", entry, _box(b"avcC", parameters), colours)),
        *(_box(name, bytes(8)) for name in (b"stts", b"stsc", b"stco")),
        _box(b"stsz", bytes(12)),
    )
    source = _box(b"dinf", _box(b"dref", _words(0, 1), _box(b"url ", _words(1))))
    media = _box(
        b"mdia",
        _box(b"mdhd", _words(0, 0, 0, _TIMESCALE, 0, 0x55C40000)),
        _box(b"hdlr", bytes(8), b"vide", bytes(13)),
        _box(b"minf", _box(b"vmhd", _words(1, 0, 0)), source, tables),
    )
    track = _box(b"tkhd", _words(3, 0, 0, 1), bytes(24), _IDENTITY, _words(width << 16, height << 16))
    movie = _words(0, 0, 0, _TIMESCALE, 0, 0x10000, 0x1000000, 0, 0) + _IDENTITY + bytes(24) + _words(2)
    extends = _box(b"mvex", _box(b"trex", _words(0, 1, 1, 0, 0, 0)))
    return _box(b"ftyp", b"iso5", _words(1), b"iso5iso6mp41") + _box(
        b"moov", _box(b"mvhd", movie), _box(b"trak", track, media), extends
    )


def fragment(number: int, start_ms: int, samples: Sequence[Mp4Sample]) -> bytes:
    bodies = [
        b"".join(_sized(">I", unit) for unit in sample.units if unit[0] & 31 not in (SPS, PPS))
        for sample in samples
    ]
    table = b"".join(
        _words(sample.duration_ms, len(body), _SYNC if sample.key else _NOT_SYNC)
        for sample, body in zip(samples, bodies, strict=True)
    )

    def describe(data_offset: int) -> bytes:
        track = _box(
            b"traf",
            _box(b"tfhd", _words(0x020000, 1)),  # offsets count from the start of `moof`
            _box(b"tfdt", struct.pack(">IQ", 1 << 24, start_ms)),
            _box(b"trun", _words(0x701, len(samples), data_offset), table),
        )
        return _box(b"moof", _box(b"mfhd", _words(0, number % 2**32)), track)

    return describe(len(describe(0)) + 8) + _box(b"mdat", *bodies)


def _box(name: bytes, *parts: bytes) -> bytes:
    return b"".join((_words(8 + sum(map(len, parts))), name, *parts))


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _sized(length_format: str, data: bytes) -> bytes:
    return struct.pack(length_format, len(data)) + data
