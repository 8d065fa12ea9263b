"""What a capture from a monitor interface says about overhearing at the place where it was taken."""

import gzip
import logging
import statistics
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from struct import error as StructError
from typing import Any

from shared_proto.errors import OverhearError
from shared_proto.radio.dot11 import SEQUENCE_MODULUS, FrameInfo, describe, parse_udp

LINK_BARE_80211, LINK_RADIOTAP = 105, 127
EMPTY_RADIOTAP = b"\0\0\x08\0\0\0\0\0"
MAX_STATIONS = 4096
LONGEST_GAP = 256  # a longer jump in sequence numbers is a pause in the capture or a restart, not loss
REORDER_WINDOW = 64  # 802.11n's block acknowledgement
POOR_LOSS = 0.2


class _Numbering:
    """Counts the sequence numbers that were heard and skipped, allowing for retries that come late."""

    def __init__(self) -> None:
        self.heard = self.missed = 0
        self._newest: int | None = None
        self._seen = 0  # bit n: newest - n

    def add(self, sequence: int) -> None:
        ahead = (
            SEQUENCE_MODULUS // 2 if self._newest is None else (sequence - self._newest) % SEQUENCE_MODULUS
        )
        behind = -ahead % SEQUENCE_MODULUS
        if behind < REORDER_WINDOW:
            if not self._seen >> behind & 1:
                self._seen |= 1 << behind
                self.heard, self.missed = self.heard + 1, self.missed - 1
            return
        self._newest, self.heard = sequence, self.heard + 1
        if ahead <= LONGEST_GAP:
            self.missed += ahead - 1
            self._seen = (self._seen << ahead | 1) % (1 << REORDER_WINDOW)
        else:
            self._seen = (1 << REORDER_WINDOW) - 1


@dataclass
class _Tally:
    counts: Counter[str] = field(default_factory=Counter)
    signals: Counter[int] = field(default_factory=Counter)
    numberings: defaultdict[object, _Numbering] = field(default_factory=lambda: defaultdict(_Numbering))
    role: str = "station"

    def add(self, info: FrameInfo, datagrams: int) -> None:
        self.counts.update(
            frames=1, data=info.has_data, udp=datagrams, protected=info.protected, retries=info.retry
        )
        if info.signal_dbm is not None:
            self.signals[info.signal_dbm] += 1
        if info.own:
            self.role = "listener"
        elif info.transmitter == info.bssid and self.role != "listener":
            self.role = "access point"
        if info.sequence is None or info.receiver is None:
            return
        # QoS data to one receiver is numbered apart from all else, and a QoS null frame is not numbered.
        if info.traffic_class is None or info.receiver[0] & 1:
            self.numberings[None].add(info.sequence)
        elif info.has_data and len(self.numberings) < MAX_STATIONS:
            self.numberings[info.receiver, info.traffic_class].add(info.sequence)

    def report(self, mac: bytes) -> "StationReport":
        # A capture filter may have left out the management frames, so QoS data is the better witness.
        numberings = [each for key, each in self.numberings.items() if key] or [*self.numberings.values()]
        heard, missed = sum(each.heard for each in numberings), sum(each.missed for each in numberings)
        return StationReport(
            mac=mac.hex(":"),
            role=self.role,
            signal_dbm=statistics.median_low(self.signals.elements()) if self.signals else None,
            loss=round(missed / (heard + missed), 4) if heard > 1 else None,
            **{name: int(self.counts[name]) for name in ("frames", "data", "udp", "protected", "retries")},
        )


@dataclass(frozen=True)
class StationReport:
    mac: str
    role: str  # "station", "access point" or "listener"
    frames: int
    data: int
    udp: int
    protected: int
    retries: int
    signal_dbm: int | None  # the median
    loss: float | None  # the share of its frames that the listener missed


@dataclass(frozen=True)
class Inspection:
    frames: int
    udp: int
    protected: int
    damaged: int
    cut_short: int
    frequencies_mhz: list[int]
    stations: list[StationReport]
    can_overhear: bool
    verdict: str


def inspect_capture(path: Path) -> Inspection:
    return inspect_frames(_read(path))


def inspect_frames(frames: Iterable[tuple[bytes, bool]]) -> Inspection:
    """From radiotap frames, each with whether the capture holds all of it."""
    totals: Counter[str] = Counter()
    frequencies = set()
    tallies: defaultdict[bytes, _Tally] = defaultdict(_Tally)
    for frame, whole in frames:
        totals.update(frames=1, cut_short=not whole)
        info = describe(frame)
        if info is None or info.damaged:
            totals["damaged"] += 1
            continue
        datagrams = len(parse_udp(frame))
        totals.update(udp=datagrams, protected=info.protected)
        if info.frequency_mhz:
            frequencies.add(info.frequency_mhz)
        if info.transmitter and (info.transmitter in tallies or len(tallies) < MAX_STATIONS):
            tallies[info.transmitter].add(info, datagrams)
    stations = sorted((tally.report(mac) for mac, tally in tallies.items()), key=lambda each: -each.frames)
    can_overhear, verdict = _judge(totals, stations)
    return Inspection(
        **{name: int(totals[name]) for name in ("frames", "udp", "protected", "damaged", "cut_short")},
        frequencies_mhz=sorted(frequencies),
        stations=stations,
        can_overhear=can_overhear,
        verdict=verdict,
    )


def _judge(totals: Counter[str], stations: list[StationReport]) -> tuple[bool, str]:
    data = sum(station.data for station in stations)
    if readable := [station for station in stations if station.role == "station" and station.udp]:
        poor = [station.mac for station in readable if (station.loss or 0) > POOR_LOSS]
        verdict = "this network is open, so cameras can overhear each other"
        if poor:
            verdict += f", but over {POOR_LOSS:.0%} of the frames from {', '.join(poor)} are missed here"
        if totals["protected"]:
            verdict += "; there is also encrypted traffic on the channel, which no camera can use"
        return len(poor) < len(readable), verdict
    if not totals["frames"]:
        return False, "the capture holds no frames"
    if not data:
        return False, "no data frames were heard; check the channel, and capture while the cameras send"
    if 2 * totals["protected"] >= data:
        return False, "this network is encrypted, so cameras cannot overhear each other"
    if totals["cut_short"]:
        return False, "the frames were cut short when captured; capture again with `tcpdump -s 0`"
    if not any(station.role == "station" and station.data for station in stations):
        return False, "no other station was heard; they are silent, out of range or hidden by this adapter"
    return True, "this network is open, so cameras could overhear each other, but no station sent UDP"


def _read(path: Path) -> Iterator[tuple[bytes, bool]]:
    try:
        from scapy.error import Scapy_Exception
        from scapy.utils import RawPcapReader
    except ImportError as error:
        raise OverhearError("reading captures needs scapy: install overhear-cam[base]") from error

    logging.getLogger("scapy").setLevel(logging.ERROR)
    try:
        with path.open("rb") as file:
            # Older scapy unpacks only a file that it opens itself.
            unpacked: Any = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            reader: Any = RawPcapReader(unpacked)
            wireless, other_link = False, None
            for frame, details in reader:
                link = details.linktype if hasattr(details, "linktype") else reader.linktype
                if link not in (LINK_RADIOTAP, LINK_BARE_80211):  # pcapng may mix interfaces
                    other_link = link
                    continue
                wireless = True
                yield (
                    frame if link == LINK_RADIOTAP else EMPTY_RADIOTAP + frame,
                    len(frame) >= details.wirelen,
                )
    except OSError as error:
        raise OverhearError(f"{path}: {error.strerror or error}") from error
    except (Scapy_Exception, StructError, EOFError, zlib.error, ValueError, MemoryError) as error:
        raise OverhearError(f"{path}: not a pcap or pcapng file, or damaged beyond reading") from error
    if other_link is not None and not wireless:
        raise OverhearError(
            f"{path}: it holds no 802.11 frames (link type {other_link}); capture on a monitor interface"
        )
