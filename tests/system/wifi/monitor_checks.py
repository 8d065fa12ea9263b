"""Runs inside the lab's guest, in sta1's namespace: the Monitor against the real kernel.

sta2 plays the neighbour, and sta3's radio plays a USB adapter that is plugged in and pulled out.
"""

import os

from node_agent.listening.monitor import Monitor, interface_towards
from shared_proto.radio.dot11 import parse_udp
from shared_proto.radio.hearing import Hearing
from tests.system.wifi.processes import shell, until

PORT = 7000
SEND = "for i in $(seq 20); do echo -n {word}$i >/dev/udp/192.0.2.1/{port}; done"


class Listener:
    def __init__(self, adapter=None):
        self.payloads = set()
        self.monitor = Monitor(interface_towards("192.0.2.1"), adapter, PORT)
        self.monitor.start(lambda frame: self.payloads.update(heard.payload for heard in parse_udp(frame)))

    def becomes(self, state):
        until(lambda: self.monitor.state == state, f"state {state.name}")

    def hears(self, word):
        def heard_all():
            shell("sta2", SEND.format(word=word, port=PORT))
            return self.payloads >= {f"{word}{number}".encode() for number in range(1, 21)}

        until(heard_all, f"heard {word}")


def beside_the_managed_interface():
    listener = Listener()
    listener.becomes(Hearing.OK)
    shell("sta1", SEND.format(word="own", port=PORT))
    shell("sta2", SEND.format(word="stray", port=PORT + 1))
    listener.hears("beside")
    assert len(listener.payloads) == 20, listener.payloads
    shell("sta1", "ip link set overhear1 down")
    listener.hears("after-down")
    second = Listener()
    second.hears("two-nodes")
    second.monitor.stop()
    listener.monitor.stop()
    assert "overhear" not in shell("sta1", "iw dev")


def on_a_second_adapter():
    shell("sta3", "wpa_cli -p /run/wpa-sta3 terminate; sleep 1; iw dev mon0 del; ip link set wlan0 down")
    shell("sta3", "ip link set wlan0 name usb0")
    listener = Listener("usb0")
    listener.becomes(Hearing.NO_ADAPTER)
    shell("sta3", "iw phy phy3 set netns name sta1")
    shell("sta1", "ip link set usb0 up")
    listener.becomes(Hearing.OK)
    listener.hears("second")

    shell("ap", "hostapd_cli -p /run/hostapd chan_switch 3 2462 ht")
    until(lambda: "2462" in shell("sta2", "iw dev wlan0 info"), "the access point changed channel")
    listener.hears("channel-11")

    shell("sta1", "iw phy phy3 set netns name sta3")
    listener.becomes(Hearing.NO_ADAPTER)
    shell("sta3", "iw dev overhear3 del")
    shell("sta3", "iw phy phy3 set netns name sta1")
    listener.hears("returned")
    listener.monitor.stop()

    chooser = Listener()
    chooser.hears("chosen")
    assert "overhear3" in shell("sta1", "iw dev")
    chooser.monitor.stop()


def in_a_child(prepare, expected):
    if (child := os.fork()) == 0:
        prepare()
        Listener().becomes(expected)
        os._exit(0)  # with no clean-up, like a killed node
    assert os.waitpid(child, 0)[1] == 0
    until(lambda: "overhear" not in shell("sta1", "iw dev"), "no interface is left behind")


if __name__ == "__main__":
    shell("sta1", "iw dev mon0 del")
    beside_the_managed_interface()
    in_a_child(lambda: os.setuid(65534), Hearing.NO_PERMISSION)
    in_a_child(lambda: None, Hearing.OK)
    on_a_second_adapter()
