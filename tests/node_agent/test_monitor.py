"""What can be tested without a radio. tests/system/wifi runs the monitor on the real 802.11 stack."""

import errno
import socket
import sys
import time

import pytest

from node_agent.listening import monitor, nl80211, packet_filter
from node_agent.listening.nl80211 import MONITOR, STATION, Channel, Interface
from shared_proto.radio.hearing import Hearing
from tests.shared_proto.test_dot11 import AGGREGATE, BASE, NODE, PEER, READABLE, UNREADABLE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="overhearing needs Linux")


def passes(frame, port=BASE.port, own_mac=PEER.mac):
    sender, receiver = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    with sender, receiver:
        packet_filter.attach(receiver, port, own_mac)
        sender.send(frame)
        try:
            return receiver.recv(4096, socket.MSG_DONTWAIT) == frame
        except BlockingIOError:
            return False


@pytest.mark.parametrize("case", READABLE)
def test_the_kernel_passes_readable_frames_for_the_port_from_others(case):
    assert passes(READABLE[case])
    if not case.startswith("802.11s"):  # there the parser finds the port, behind the mesh header
        assert not passes(READABLE[case], port=NODE.port)
    assert not passes(READABLE[case], own_mac=NODE.mac)


def test_the_kernel_passes_aggregates_and_drops_the_useless():
    assert passes(AGGREGATE)
    assert not any(passes(UNREADABLE[case]) for case in ("protected", "null data", "management", "tcp"))


class RefusingWireless:
    """A station on channel 6 whose driver will not add a monitor."""

    def __init__(self, encrypted=False, refusal=errno.EOPNOTSUPP):
        self.encrypted, self.refusal = encrypted, refusal

    def interfaces(self):
        return [
            Interface("wlan0", 3, 0, STATION, NODE.mac, Channel(2437, 1, 2437, 0)),
            Interface("mon0", 4, 0, MONITOR, NODE.mac, None),
        ]

    def is_encrypted(self, interface):
        return self.encrypted

    def add_monitor(self, radio, name):
        raise OSError(self.refusal, "refused")

    def close(self):
        pass


@pytest.mark.parametrize(
    ("managed", "adapter", "wireless", "state"),
    [
        ("eth0", None, RefusingWireless(), Hearing.NOT_ON_WIFI),
        ("wlan0", None, RefusingWireless(encrypted=True), Hearing.ENCRYPTED),
        ("wlan0", "wlan1", RefusingWireless(), Hearing.NO_ADAPTER),
        ("wlan0", None, RefusingWireless(), Hearing.NO_MONITOR_MODE),
        ("wlan0", None, RefusingWireless(refusal=errno.EPERM), Hearing.NO_PERMISSION),
    ],
)
def test_the_cause_of_deafness_is_named(monkeypatch, managed, adapter, wireless, state):
    real_socket = socket.socket
    monkeypatch.setattr(monitor, "Wireless", lambda: wireless)
    monkeypatch.setattr(socket, "socket", lambda *_: real_socket(socket.AF_UNIX))  # needs no privilege
    listener = monitor.Monitor(managed, adapter, BASE.port)
    listener.start(print)
    while listener.state == Hearing.STARTING:
        time.sleep(0.001)
    assert listener.state == state
    listener.stop()


class PiWireless(nl80211.Wireless):
    """A USB adapter has taken wlan0. The Pi's own radio reports a channel whether or not it has joined."""

    def __init__(self):
        self.has_joined, self.asked_to_listen = False, []

    def _ask(self, command, attributes, flags=0):
        def reply(fields):
            return nl80211._unpack(nl80211._pack(fields))

        if command == nl80211._GET_SCAN:
            network = {nl80211._BSS_CAPABILITY: 1} | ({nl80211._BSS_STATUS: 1} if self.has_joined else {})
            return [{nl80211._BSS: nl80211._pack(network)}]
        common = {nl80211._TYPE: STATION, nl80211._MAC: NODE.mac}
        usb = {nl80211._NAME: b"wlan0", nl80211._INDEX: 3, nl80211._WIPHY: 0}
        own = {nl80211._NAME: b"wlan1", nl80211._INDEX: 4, nl80211._WIPHY: 1, nl80211._FREQUENCY: 2437}
        return [reply(common | usb), reply(common | own)]

    def add_monitor(self, radio, name):
        self.asked_to_listen.append(radio)
        raise OSError(errno.EOPNOTSUPP, "refused")


@pytest.mark.parametrize("route", ["", "wlan1"])
def test_the_uplink_is_the_radio_that_joins_whatever_its_name(monkeypatch, route):
    real_socket, wireless = socket.socket, PiWireless()
    monkeypatch.setattr(monitor, "Wireless", lambda: wireless)
    monkeypatch.setattr(monitor, "interface_towards", lambda _: route * wireless.has_joined)
    monkeypatch.setattr(socket, "socket", lambda *_: real_socket(socket.AF_UNIX))
    listener = monitor.Monitor(None, None, BASE.port, "10.74.47.1")
    listener._check()
    assert (listener.state, wireless.asked_to_listen) == (Hearing.NOT_ON_WIFI, [])
    wireless.has_joined = True
    listener._check()
    assert wireless.asked_to_listen == [0, 1]  # the idle adapter first


def test_every_state_has_a_reason_and_an_unknown_one_is_tolerated():
    assert len({state.reason for state in Hearing}) == len(Hearing)
    assert Hearing(200) == Hearing.UNKNOWN


def test_the_interface_towards_an_address_is_found():
    assert monitor.interface_towards("127.0.0.1") == "lo"
