"""Radiotap and 802.11: reading UDP out of what a monitor interface hears, and building such frames.

The parser accepts any bytes and never raises. It checks neither the FCS nor the IP and UDP checksums:
the radio flags a bad FCS, and every datagram is sealed.
"""

from functools import lru_cache
from struct import Struct
from typing import NamedTuple

MANAGEMENT, CONTROL, DATA = 0, 1, 2
SEQUENCE_MODULUS = 4096

# Radiotap's first presence word and its flags field.
_TSFT, _FLAGS, _RATE, _CHANNEL, _FHSS, _SIGNAL = (1 << bit for bit in range(6))
_RX_FLAGS, _TX_FLAGS, _MORE_WORDS = 1 << 14, 1 << 15, 1 << 31
_HAS_FCS, _PADDED, _BAD_FCS = 0x10, 0x20, 0x40
# The two bytes of 802.11's frame control field.
_VERSION_AND_TYPE, _DATA_TYPE, _NO_BODY, _QOS = 0x0F, 0x08, 0x40, 0x80
_TO_DS, _FROM_DS, _MORE_FRAGMENTS, _RETRY, _PROTECTED, _ORDER = 0x01, 0x02, 0x04, 0x08, 0x40, 0x80
_BOTH_DS = _TO_DS | _FROM_DS
_AMSDU, _MESH_CONTROL = 0x80, 0x01  # in the QoS field's first and second byte
_MAX_MESH_ADDRESSES = 2

_SNAP_IPV4 = b"\xaa\xaa\x03\x00\x00\x00\x08\x00"
_UDP = 17
_RADIOTAP = Struct("<BxHI")
_WORD = Struct("<I")
_SHORT = Struct("<H")
_IPV4 = Struct(">BxH2xHxB2x4s4s")
_UDP_PORTS = Struct(">HHH")


class Heard(NamedTuple):
    """One UDP datagram."""

    transmitter: bytes
    source_ip: bytes
    destination_ip: bytes
    source_port: int
    destination_port: int
    payload: bytes
    signal_dbm: int | None
    retry: bool
    from_ap: bool
    own: bool  # sent by the listening radio itself


class FrameInfo(NamedTuple):
    """What a frame's headers say, whether or not its body can be read."""

    kind: int  # MANAGEMENT, CONTROL, DATA, or 3 for extensions
    damaged: bool  # the radio flagged a bad FCS, so nothing else here can be trusted
    own: bool
    signal_dbm: int | None
    frequency_mhz: int | None
    retry: bool
    protected: bool
    # The rest is filled in for management and data frames only.
    transmitter: bytes | None = None
    receiver: bytes | None = None
    bssid: bytes | None = None
    sequence: int | None = None
    traffic_class: int | None = None  # QoS frames are numbered per receiver and class
    has_data: bool = False  # a data frame, and not a null one


class Endpoint(NamedTuple):
    mac: bytes
    ip: bytes
    port: int


def parse_udp(frame: bytes) -> list[Heard]:
    """The whole, unencrypted IPv4 UDP datagrams in a radiotap frame. An A-MSDU may hold several."""
    radio = _radiotap(frame)
    if radio is None:
        return []
    start, end, radio_flags, signal_dbm, _, own = radio
    if radio_flags & _BAD_FCS or end - start < 32:
        return []
    control, flags = frame[start], frame[start + 1]
    if control & (_VERSION_AND_TYPE | _NO_BODY) != _DATA_TYPE:
        return []
    if flags & (_PROTECTED | _MORE_FRAGMENTS) or frame[start + 22] & 0x0F:
        return []

    length = 30 if flags & _BOTH_DS == _BOTH_DS else 24
    aggregate = mesh = 0
    if control & _QOS:
        aggregate = frame[start + length] & _AMSDU
        mesh = length == 30 and frame[start + 31] & _MESH_CONTROL
        length += 6 if flags & _ORDER else 2
    if radio_flags & _PADDED:
        length += -length % 4
    # Outside a mesh that bit means something else, but then the body starts with SNAP.
    if mesh and not aggregate and start + length < end and frame[start + length] <= _MAX_MESH_ADDRESSES:
        length += 6 + 6 * frame[start + length]

    transmitter = frame[start + 10 : start + 16]
    retry, from_ap = bool(flags & _RETRY), flags & _BOTH_DS == _FROM_DS
    bodies = _subframes(frame, start + length, end) if aggregate else [(start + length, end)]
    return [
        Heard(transmitter, *datagram, signal_dbm, retry, from_ap, own)
        for body, body_end in bodies
        if (datagram := _datagram(frame, body, body_end))
    ]


def describe(frame: bytes) -> FrameInfo | None:
    """The headers of a radiotap frame of any type, or None if they are cut short or not 802.11."""
    radio = _radiotap(frame)
    if radio is None:
        return None
    start, end, radio_flags, signal_dbm, frequency_mhz, own = radio
    if end - start < 10:
        return None
    control, flags = frame[start], frame[start + 1]
    kind, damaged = control >> 2 & 3, bool(radio_flags & _BAD_FCS)
    info = FrameInfo(
        kind, damaged, own, signal_dbm, frequency_mhz, bool(flags & _RETRY), bool(flags & _PROTECTED)
    )
    if damaged:
        return info
    if control & 3:
        return None
    if kind not in (MANAGEMENT, DATA):
        return info
    direction = flags & _BOTH_DS if kind == DATA else 0
    has_qos = kind == DATA and bool(control & _QOS)
    qos_at = start + (30 if direction == _BOTH_DS else 24)
    if qos_at + 2 * has_qos > end:
        return None
    receiver, transmitter, third = (frame[at : at + 6] for at in (start + 4, start + 10, start + 16))
    return info._replace(
        transmitter=transmitter,
        receiver=receiver,
        bssid=(third, receiver, transmitter, None)[direction],
        sequence=_SHORT.unpack_from(frame, start + 22)[0] >> 4,
        traffic_class=frame[qos_at] & 0x0F if has_qos else None,
        has_data=kind == DATA and not control & _NO_BODY,
    )


def _radiotap(frame: bytes) -> tuple[int, int, int, int | None, int | None, bool] | None:
    """Start and end of the 802.11 frame, radiotap flags, signal, frequency, and whether we sent it."""
    if len(frame) < 8:
        return None
    version, length, present = _RADIOTAP.unpack_from(frame)
    if version or not 8 <= length <= len(frame):
        return None
    fields, word = 8, present
    while word & _MORE_WORDS:
        if fields + 4 > length:
            return None
        (word,) = _WORD.unpack_from(frame, fields)
        fields += 4
    flags_at, channel_at, signal_at, fields_end = _field_offsets(present & 0x3F, fields)
    if fields_end > length:
        return None
    flags = frame[flags_at] if flags_at else 0
    return (
        length,
        len(frame) - 4 if flags & _HAS_FCS else len(frame),
        flags,
        (frame[signal_at] ^ 0x80) - 0x80 if signal_at else None,
        frame[channel_at] | frame[channel_at + 1] << 8 if channel_at else None,
        # Linux reports a radio's own transmissions with TX flags in place of RX flags.
        present & (_TX_FLAGS | _RX_FLAGS) == _TX_FLAGS,
    )


@lru_cache(maxsize=64)
def _field_offsets(present: int, offset: int) -> tuple[int, int, int, int]:
    """Where flags, channel and signal lie (0 if absent), and where they end."""
    found = {}
    layout = ((_TSFT, 8, 8), (_FLAGS, 1, 1), (_RATE, 1, 1), (_CHANNEL, 2, 4), (_FHSS, 2, 2), (_SIGNAL, 1, 1))
    for field, alignment, size in layout:
        if present & field:
            found[field] = offset + -offset % alignment
            offset = found[field] + size
    return found.get(_FLAGS, 0), found.get(_CHANNEL, 0), found.get(_SIGNAL, 0), offset


def _subframes(frame: bytes, at: int, end: int) -> list[tuple[int, int]]:
    """The bodies in an A-MSDU. Each follows two addresses and a length, and is padded to 4 bytes."""
    bodies = []
    while at + 14 <= end:
        length = 14 + (frame[at + 12] << 8 | frame[at + 13])
        if at + length > end:
            break
        bodies.append((at + 14, at + length))
        at += length + -length % 4
    return bodies


def _datagram(frame: bytes, at: int, end: int) -> tuple[bytes, bytes, int, int, bytes] | None:
    if end - at < 36 or frame[at : at + 8] != _SNAP_IPV4:
        return None
    at += 8
    version_and_size, total, fragment, protocol, source, destination = _IPV4.unpack_from(frame, at)
    if protocol != _UDP or not 0x45 <= version_and_size <= 0x4F or fragment & 0x3FFF:
        return None
    udp, ip_end = at + (version_and_size & 0x0F) * 4, at + total
    if not udp + 8 <= ip_end <= end:
        return None
    source_port, destination_port, length = _UDP_PORTS.unpack_from(frame, udp)
    if length < 8 or udp + length > ip_end:
        return None
    return source, destination, source_port, destination_port, frame[udp + 8 : udp + length]


# Flags, channel 6 (2.4 GHz, OFDM), signal, antenna 0, and MCS 7 at 20 MHz with the long guard interval.
# The antenna puts the MCS field at an even offset, the only place where scapy finds it.
_BUILT_RADIOTAP = Struct("<BxHIBxHHbxBBB")
_BUILT_FIELDS = _FLAGS | _CHANNEL | _SIGNAL | 1 << 11 | 1 << 19
_BUILT_MAC = Struct("<BBH6s6s6sHH")
_BUILT_IPV4 = Struct(">BBHHHBBH8s")
_BUILT_UDP = Struct(">HHHH")
_ACK_DURATION_US = 44
_DONT_FRAGMENT = 0x4000
BUILT_OVERHEAD = _BUILT_RADIOTAP.size + _BUILT_MAC.size + len(_SNAP_IPV4) + 28


def build_udp(
    payload: bytes,
    *,
    source: Endpoint,
    destination: Endpoint,
    bssid: bytes,
    sequence: int,
    signal_dbm: int = -45,
) -> bytes:
    """The QoS data frame, without FCS, that a monitor interface would deliver for this datagram."""
    if destination.mac == bssid:
        direction, addresses = _TO_DS, (bssid, source.mac, destination.mac)
    elif source.mac == bssid:
        direction, addresses = _FROM_DS, (destination.mac, bssid, source.mac)
    else:
        direction, addresses = 0, (destination.mac, source.mac, bssid)
    ips, length, identity = source.ip + destination.ip, 8 + len(payload), sequence & 0xFFFF
    ip_sum = int.from_bytes(ips) + _UDP
    ip_check = _checksum(ip_sum + 0x4500 + 20 + length + identity + _DONT_FRAGMENT + (64 << 8))
    words = int.from_bytes(payload) << 8 * (length % 2)
    udp_check = _checksum(ip_sum + source.port + destination.port + 2 * length + words)
    return b"".join(
        (
            _BUILT_RADIOTAP.pack(0, _BUILT_RADIOTAP.size, _BUILT_FIELDS, 0, 2437, 0xC0, signal_dbm, 7, 0, 7),
            _BUILT_MAC.pack(
                _DATA_TYPE | _QOS,
                direction,
                0 if destination.mac[0] & 1 else _ACK_DURATION_US,
                *addresses,
                sequence % SEQUENCE_MODULUS << 4,
                0,
            ),
            _SNAP_IPV4,
            _BUILT_IPV4.pack(0x45, 0, 20 + length, identity, _DONT_FRAGMENT, 64, _UDP, ip_check, ips),
            _BUILT_UDP.pack(source.port, destination.port, length, udp_check or 0xFFFF),
            payload,
        )
    )


def _checksum(total: int) -> int:
    # 2^16 is 1 modulo 0xFFFF, so one remainder does the one's-complement sum of every 16-bit word.
    return -total % 0xFFFF
