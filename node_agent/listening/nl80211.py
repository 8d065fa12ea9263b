"""The few requests to Linux's wireless stack that listening needs. Numbers are from <linux/nl80211.h>.

Every refusal is an OSError with the kernel's errno.
"""

import fcntl
import os
import socket
import sys
from collections.abc import Mapping
from struct import Struct
from typing import NamedTuple

STATION, MONITOR = 2, 6

_NETLINK_GENERIC, _CONTROLLER, _GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 16, 0x10, 3, 1, 2
_REQUEST, _ACKNOWLEDGE, _DUMP = 0x1, 0x4, 0x300
_ERROR, _DONE = 2, 3
_SET_WIPHY, _GET_INTERFACE, _NEW_INTERFACE, _DEL_INTERFACE, _GET_SCAN = 2, 5, 7, 8, 32
_WIPHY, _INDEX, _NAME, _TYPE, _MAC, _MONITOR_FLAGS, _BSS, _SOCKET_OWNER = 1, 3, 4, 5, 6, 23, 47, 204
_CHANNEL = _FREQUENCY, _WIDTH, _CENTRE, _SECOND_CENTRE = 38, 159, 160, 161
_OTHER_BSS = 4
_BSS_CAPABILITY, _BSS_STATUS, _PRIVACY = 5, 9, 0x10
_GET_FLAGS, _SET_FLAGS, _UP = 0x8913, 0x8914, 0x1

_HEADER = Struct("=IHHII")
_ATTRIBUTE = Struct("=HH")
_INTERFACE_FLAGS = Struct("=16sH22x")


class Channel(NamedTuple):
    frequency_mhz: int
    width: int  # the kernel's own code
    centre_mhz: int
    second_centre_mhz: int


class Interface(NamedTuple):
    name: str
    number: int
    radio: int  # interfaces of one adapter share this, and their channel
    kind: int
    mac: bytes
    channel: Channel | None  # None while it is part of no network


class Wireless:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_GENERIC)
        self._socket.settimeout(5)
        self._sequence = 0
        self._family = _CONTROLLER
        try:
            self._family = _number(self._ask(_GET_FAMILY, {_FAMILY_NAME: b"nl80211\0"})[0][_FAMILY_ID])
        except OSError:
            self.close()
            raise

    def interfaces(self) -> list[Interface]:
        found = [_interface(reply) for reply in self._ask(_GET_INTERFACE, {}, _DUMP) if _INDEX in reply]
        # A Pi's own radio reports a channel even while it has joined nothing.
        return [
            each._replace(channel=None)
            if each.kind == STATION and each.channel and not self._joined(each)
            else each
            for each in found
        ]

    def is_encrypted(self, interface: Interface) -> bool:
        """Whether the network that a station has joined hides each station's frames from the others."""
        return any(_number(bss[_BSS_CAPABILITY]) & _PRIVACY for bss in self._joined(interface))

    def add_monitor(self, radio: int, name: str) -> Interface:
        """The kernel removes it when this connection closes, so even a killed node leaves none behind."""
        request: dict[int, bytes | int] = {
            _WIPHY: radio,
            _NAME: name.encode() + b"\0",
            _TYPE: MONITOR,
            _MONITOR_FLAGS: _pack({_OTHER_BSS: b""}),  # some drivers hide others' unicast without it
            _SOCKET_OWNER: b"",
        }
        return _interface(self._ask(_NEW_INTERFACE, request)[0])

    def remove(self, interface: Interface) -> None:
        self._ask(_DEL_INTERFACE, {_INDEX: interface.number})

    def tune(self, interface: Interface, channel: Channel) -> None:
        self._ask(_SET_WIPHY, {_INDEX: interface.number, **dict(zip(_CHANNEL, channel, strict=True))})

    def set_up(self, interface: Interface, up: bool) -> None:
        name = os.fsencode(interface.name)
        _, flags = _INTERFACE_FLAGS.unpack(
            fcntl.ioctl(self._socket, _GET_FLAGS, _INTERFACE_FLAGS.pack(name, 0))
        )
        if bool(flags & _UP) != up:
            fcntl.ioctl(self._socket, _SET_FLAGS, _INTERFACE_FLAGS.pack(name, flags ^ _UP))

    def close(self) -> None:
        self._socket.close()

    def _joined(self, interface: Interface) -> list[dict[int, bytes]]:
        """Of the networks that a station has seen, only the one that it is in has a status."""
        networks = (_unpack(reply[_BSS]) for reply in self._ask(_GET_SCAN, {_INDEX: interface.number}, _DUMP))
        return [bss for bss in networks if _BSS_STATUS in bss]

    def _ask(
        self, command: int, attributes: Mapping[int, bytes | int], flags: int = _ACKNOWLEDGE
    ) -> list[dict[int, bytes]]:
        self._sequence += 1
        body = bytes((command, 1, 0, 0)) + _pack(attributes)
        header = _HEADER.pack(_HEADER.size + len(body), self._family, _REQUEST | flags, self._sequence, 0)
        self._socket.send(header + body)
        replies: list[dict[int, bytes]] = []
        while True:
            data = self._socket.recv(65536)
            while data:
                length, kind, _, sequence, _ = _HEADER.unpack_from(data)
                body, data = data[_HEADER.size : length], data[length + -length % 4 :]
                if sequence != self._sequence:  # the late answer to a request that timed out
                    continue
                if kind not in (_ERROR, _DONE):
                    replies.append(_unpack(body[4:]))
                elif code := -int.from_bytes(body[:4], sys.byteorder, signed=True):
                    raise OSError(code, os.strerror(code))
                else:
                    return replies


def _interface(reply: dict[int, bytes]) -> Interface:
    return Interface(
        os.fsdecode(reply[_NAME].rstrip(b"\0")),
        _number(reply[_INDEX]),
        _number(reply[_WIPHY]),
        _number(reply[_TYPE]),
        reply[_MAC],
        Channel(*(_number(reply.get(key, b"")) for key in _CHANNEL)) if _FREQUENCY in reply else None,
    )


def _number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


def _pack(attributes: Mapping[int, bytes | int]) -> bytes:
    packed = b""
    for key, value in attributes.items():
        data = value.to_bytes(4, sys.byteorder) if isinstance(value, int) else value
        packed += _ATTRIBUTE.pack(4 + len(data), key) + data + bytes(-len(data) % 4)
    return packed


def _unpack(data: bytes) -> dict[int, bytes]:
    attributes, at = {}, 0
    while at + 4 <= len(data):
        length, key = _ATTRIBUTE.unpack_from(data, at)
        attributes[key & 0x3FFF] = data[at + 4 : at + length]
        at += max(4, length + -length % 4)
    return attributes
