import os
import struct
import zlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.dot11 import Dot11, Dot11QoS, RadioTap
from scapy.layers.inet import IP, TCP, UDP, IPOption_NOP
from scapy.utils import RawPcapReader, rdpcap

from overhear.simulation.pcap import PcapWriter
from shared_proto.errors import OverhearError
from shared_proto.radio.dot11 import (
    BUILT_OVERHEAD,
    CONTROL,
    DATA,
    Endpoint,
    Heard,
    build_udp,
    describe,
    parse_udp,
)

CAPTURES = Path(os.environ.get("OVERHEAR_CAPTURES", "/nonexistent"))
needs_captures = pytest.mark.skipif(not CAPTURES.is_dir(), reason="OVERHEAR_CAPTURES names no folder")

BASE = Endpoint(bytes.fromhex("020000000000"), bytes([192, 0, 2, 1]), 7000)
NODE = Endpoint(bytes.fromhex("020000000100"), bytes([192, 0, 2, 11]), 7001)
PEER = Endpoint(bytes.fromhex("020000000200"), bytes([192, 0, 2, 12]), 7002)
SNAP = bytes.fromhex("aaaa030000000800")


def radiotap(flags=0):
    return struct.pack("<BxHIBb", 0, 10, 0x22, flags, -60)


def header(control=0x88, flags=0x01, tail=b"\0\0", fragment=0):
    return bytes([control, flags, 0, 0]) + BASE.mac + NODE.mac + BASE.mac + bytes([fragment, 1]) + tail


def body(payload=b"hello", transport=UDP, **ip):
    return SNAP + bytes(
        IP(src="192.0.2.11", dst="192.0.2.1", **ip) / transport(sport=7001, dport=7000) / payload
    )


def subframe(content, last=False):
    data = BASE.mac + NODE.mac + struct.pack(">H", len(content)) + content
    return data if last else data + bytes(-len(data) % 4)


def with_fcs(mac_frame):
    return mac_frame + struct.pack("<I", zlib.crc32(mac_frame))


def captured(name):
    with RawPcapReader(str(CAPTURES / name)) as reader:
        return [frame for frame, _ in reader]


READABLE = {
    "qos": radiotap() + header() + body(),
    "no qos": radiotap() + header(0x08, tail=b"") + body(),
    "order bit without qos": radiotap() + header(0x08, 0x81, b"") + body(),
    "ht control": radiotap() + header(flags=0x81, tail=bytes(6)) + body(),
    "four addresses": radiotap() + header(flags=0x03, tail=b"\xfe" * 6 + bytes(2)) + body(),
    "802.11s": radiotap() + header(flags=0x03, tail=bytes(7) + b"\1") + b"\0\x1f" + bytes(4) + body(),
    "802.11s, proxied": radiotap() + header(flags=0x03, tail=bytes(7) + b"\1") + b"\2" + bytes(17) + body(),
    "queue size": radiotap() + header(flags=0x03, tail=bytes(6) + b"\x10\1") + body(),
    "padding": radiotap(0x20) + header() + b"\xff\xff" + body(),
    "padding not needed": radiotap(0x20) + header(0x08, tail=b"") + body(),
    "fcs": radiotap(0x10) + with_fcs(header() + body()),
    "unflagged fcs": radiotap() + with_fcs(header() + body()),
    "ip options": radiotap() + header() + body(options=[IPOption_NOP()] * 4),
    # Two presence words put the 8-aligned timer at 16, not 12.
    "chained words": struct.pack("<BxHII4xQBb", 0, 26, 0xA0000023, 0, 2**64 - 1, 0, -60) + header() + body(),
}
UNREADABLE = {
    "bad fcs": radiotap(0x50) + with_fcs(header() + body()),
    "body runs into the fcs": radiotap(0x10) + header() + body(),
    "protected": radiotap() + header(flags=0x41) + body(),
    "null data": radiotap() + header(0xC8) + body(),
    "management": radiotap() + header(0x80) + body(),
    "first 802.11 fragment": radiotap() + header(flags=0x05) + body(),
    "later 802.11 fragment": radiotap() + header(fragment=1) + body(),
    "first ip fragment": radiotap() + header() + body(flags="MF"),
    "later ip fragment": radiotap() + header() + body(frag=1, proto=17),
    "tcp": radiotap() + header() + body(transport=TCP),
    "udp longer than ip": radiotap() + header() + body(len=30),
    "endless presence words": b"\0\0\x40\0" + b"\xff" * 120,
}
AGGREGATE = (
    radiotap(0x10)
    + header(tail=b"\x80\0")
    + subframe(body(b"one"))
    + subframe(body(transport=TCP))
    + subframe(body(b"three"), last=True)
    + bytes(4)
)


@pytest.mark.parametrize("case", READABLE)
def test_readable_frames(case):
    expected = Heard(NODE.mac, NODE.ip, BASE.ip, 7001, 7000, b"hello", -60, False, False, False)
    assert parse_udp(READABLE[case]) == [expected]
    info = describe(READABLE[case])
    assert (info.kind, info.transmitter, info.sequence, info.has_data) == (DATA, NODE.mac, 16, True)


@pytest.mark.parametrize("case", UNREADABLE)
def test_unreadable_frames(case):
    assert parse_udp(UNREADABLE[case]) == []


def test_an_aggregate_gives_each_whole_datagram():
    assert [heard.payload for heard in parse_udp(AGGREGATE)] == [b"one", b"three"]
    assert [heard.payload for heard in parse_udp(AGGREGATE[:-1])] == [b"one"]


def test_retries_and_own_frames_are_marked():
    assert parse_udp(radiotap() + header(flags=0x09) + body())[0].retry
    (sent,) = parse_udp(bytes(RadioTap(present="TXFlags", TXFlags=0)) + header() + body())
    assert (sent.own, sent.signal_dbm) == (True, None)


def test_frames_without_a_readable_body_are_still_described():
    assert describe(UNREADABLE["bad fcs"]).damaged
    assert describe(UNREADABLE["protected"]).protected
    assert describe(UNREADABLE["protected"]).bssid == BASE.mac
    assert not describe(UNREADABLE["null data"]).has_data
    acknowledgement = describe(radiotap() + b"\xd4\0\0\0" + NODE.mac)
    assert (acknowledgement.kind, acknowledgement.transmitter) == (CONTROL, None)


@pytest.mark.parametrize(("source", "destination", "ds"), [(NODE, BASE, 1), (BASE, NODE, 2), (NODE, PEER, 0)])
@pytest.mark.parametrize("payload", [b"", b"odd", bytes(range(200)) * 7], ids=len)
def test_scapy_agrees_with_built_frames(source, destination, ds, payload):
    frame = build_udp(payload, source=source, destination=destination, bssid=BASE.mac, sequence=70000)
    assert len(frame) == BUILT_OVERHEAD + len(payload)
    packet = RadioTap(frame)
    assert (packet.dBm_AntSignal, packet.ChannelFrequency, Dot11QoS in packet) == (-45, 2437, True)
    assert (int(packet[Dot11].FCfield), packet[Dot11].SC >> 4) == (ds, 70000 % 4096)
    assert (packet.addr1, packet.addr2) == (destination.mac.hex(":"), source.mac.hex(":"))
    recomputed = packet[IP].copy()
    del recomputed.chksum, recomputed.len, recomputed[UDP].chksum, recomputed[UDP].len
    assert frame.endswith(bytes(recomputed))
    assert parse_udp(frame) == [
        Heard(
            source.mac,
            source.ip,
            destination.ip,
            source.port,
            destination.port,
            payload,
            -45,
            False,
            ds == 2,
            False,
        )
    ]


def test_scapy_reads_a_written_capture(tmp_path):
    with PcapWriter(tmp_path / "air.pcap") as writer:
        writer.write(0.9999999, READABLE["qos"])
        writer.write(2.5, READABLE["no qos"])
    packets = rdpcap(str(tmp_path / "air.pcap"))
    assert [(float(packet.time), packet[UDP].load) for packet in packets] == [(1, b"hello"), (2.5, b"hello")]
    assert (tmp_path / "air.pcap").read_bytes().startswith(b"\xd4\xc3\xb2\xa1")
    with pytest.raises(OverhearError, match="cannot write"):
        PcapWriter(tmp_path / "absent" / "air.pcap")


def test_a_frame_cut_anywhere_gives_no_partial_datagram():
    for frame in READABLE.values():
        for length in range(len(frame)):
            describe(frame[:length])
            assert [heard.payload for heard in parse_udp(frame[:length])] in ([], [b"hello"])


@settings(derandomize=True, deadline=None, max_examples=500)
@given(
    st.sampled_from([*READABLE.values(), AGGREGATE]) | st.binary(min_size=1, max_size=120),
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 255)), max_size=6),
    st.integers(0, 250),
)
def test_no_bytes_make_the_parser_raise(original, changes, length):
    mutated = bytearray(original)
    for position, value in changes:
        mutated[position % len(mutated)] = value
    frame = bytes(mutated[:length])
    for heard in parse_udp(frame):
        assert heard.payload in frame
        assert describe(frame).transmitter == heard.transmitter
    assert (info := describe(frame)) is None or 0 <= info.kind <= 3


@needs_captures
@pytest.mark.parametrize(
    ("name", "count", "datagrams", "protected", "retries"),
    [
        ("zeek-radiotap.pcap", 3, [(61738, 53, 43), (53, 61738, 136)], 0, 0),
        ("tcpdump-ieee802.11_htc.pcap", 1, [(68, 67, 308)], 0, 0),
        ("tcpdump-ieee802.11_rx-stbc.pcap", 3, [], 3, 0),
        ("packetnet-80211_qos_data_frame_ipv4_tcp.pcap", 1, [], 0, 0),
        ("arkime-80211http.pcap", 26, [], 0, 2),
    ],
)
def test_captures_from_real_radios(name, count, datagrams, protected, retries):
    frames = captured(name)
    heard = [heard for frame in frames for heard in parse_udp(frame)]
    assert [(h.source_port, h.destination_port, len(h.payload) + 8) for h in heard] == datagrams
    infos = [describe(frame) for frame in frames]
    assert sum(info.has_data for info in infos) == count
    assert sum(info.protected for info in infos) == protected
    assert sum(info.retry for info in infos) == retries
    for info, packet in zip(infos, map(RadioTap, frames), strict=True):
        assert (info.transmitter.hex(":"), info.signal_dbm) == (packet.addr2, packet.dBm_AntSignal)


@needs_captures
@pytest.mark.parametrize("name", ["lab-open.pcap", "lab-multicast.pcap", "lab-wpa2.pcap"])
def test_captures_from_the_linux_stack(name):
    frames = captured(name)[:200]
    expected = [bytes(packet[UDP].payload) for packet in map(RadioTap, frames) if UDP in packet]
    assert [heard.payload for frame in frames for heard in parse_udp(frame)] == expected
    assert bool(expected) == (name != "lab-wpa2.pcap")


@needs_captures
def test_a_real_aggregate_splits_at_its_padding():
    frame = bytearray(radiotap() + captured("zeek-gre-aruba-amsdu.pcap")[0][42:])
    # Its two subframes are TCP; relabelled as empty UDP datagrams, both must be found.
    for at in (frame.index(SNAP), frame.rindex(SNAP)):
        frame[at + 17], frame[at + 32 : at + 34] = 17, b"\0\x08"
    assert len(parse_udp(bytes(frame))) == 2
