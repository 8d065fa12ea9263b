"""Keeps a monitor interface on the access point's channel, and hands over the frames that it hears."""

import errno
import fcntl
import logging
import os
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count

from node_agent.listening import packet_filter
from node_agent.listening.nl80211 import MONITOR, STATION, Channel, Interface, Wireless
from shared_proto.radio.hearing import Hearing

log = logging.getLogger(__name__)

CHECK_INTERVAL_S = 1.0
SILENCE_S = 30.0
RECEIVE_BUFFER = 4 << 20  # the default holds about 90 frames, less than one key frame's burst
_WAKE_INTERVAL_S = 0.2
_ETH_P_ALL, _SO_RCVBUFFORCE, _GET_ADDRESS = 3, 33, 0x8915


class _Deaf(Exception):
    def __init__(self, state: Hearing, detail: str = "") -> None:
        self.state, self.detail = state, detail


@dataclass
class _Ear:
    interface: Interface
    socket: socket.socket
    undo: ExitStack
    last_heard: float
    tuned_to: Channel | None = None


class Monitor:
    """Listens on `listen_adapter`; without one, on an idle adapter, or else beside the managed interface.

    Without a name, the managed interface is the one that leads to `base_ip`, or else one that has joined
    a network. That is asked anew at each check, since a camera starts before it has joined.

    No fault of the radio raises: `state` names it, and listening resumes when it is put right.
    """

    def __init__(
        self,
        managed_interface: str | None,
        listen_adapter: str | None,
        udp_port: int,
        base_ip: str | None = None,
    ) -> None:
        self._base_ip = base_ip
        self.state = Hearing.STARTING
        self._managed_name, self._adapter_name, self._udp_port = managed_interface, listen_adapter, udp_port
        self._wireless: Wireless | None = None
        self._sniffer: _Ear | None = None
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, deliver: Callable[[bytes], None]) -> None:
        """`deliver` is called, on the monitor's thread, with each radiotap frame that may be for the port."""
        self._stopping.clear()
        self._thread = threading.Thread(target=self._run, args=(deliver,), name="monitor", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()

    def _run(self, deliver: Callable[[bytes], None]) -> None:
        try:
            while not self._stopping.is_set():
                self._check()
                if self._sniffer:
                    self._listen(self._sniffer, deliver)
                else:
                    self._stopping.wait(CHECK_INTERVAL_S)
        finally:
            self.state = Hearing.SWITCHED_OFF if self._stopping.is_set() else Hearing.FAILED
            self._close_sniffer()
            if self._wireless:
                self._wireless.close()
                self._wireless = None

    def _listen(self, sniffer: _Ear, deliver: Callable[[bytes], None]) -> None:
        until = time.monotonic() + CHECK_INTERVAL_S
        while time.monotonic() < until and not self._stopping.is_set():
            try:
                frame = sniffer.socket.recv(0xFFFF)
            except TimeoutError:
                continue
            except OSError:  # unplugged, or taken down
                self._close_sniffer()
                self._stopping.wait(_WAKE_INTERVAL_S)
                return
            sniffer.last_heard = time.monotonic()
            deliver(frame)

    def _check(self) -> None:
        try:
            sniffer = self._arrange()
            state = Hearing.SILENT if time.monotonic() - sniffer.last_heard > SILENCE_S else Hearing.OK
            detail = sniffer.interface.name
        except _Deaf as deaf:
            self._close_sniffer()
            state, detail = deaf.state, deaf.detail
        if state != self.state:
            level = logging.INFO if state == Hearing.OK else logging.WARNING
            log.log(level, "%s%s", state.reason, detail and f" ({detail})")
            self.state = state

    def _arrange(self) -> _Ear:
        """Compare the radios with what is wanted, and put right whatever differs."""
        if not hasattr(socket, "AF_PACKET"):
            raise _Deaf(Hearing.NO_MONITOR_MODE, "overhearing needs Linux")
        try:
            wireless = self._wireless = self._wireless or Wireless()
            interfaces = wireless.interfaces()
            managed = self._uplink(interfaces)
            if managed.kind == STATION and wireless.is_encrypted(managed):
                raise _Deaf(Hearing.ENCRYPTED)
        except FileNotFoundError as error:
            raise _Deaf(Hearing.NOT_ON_WIFI, "the kernel has no wireless support loaded") from error
        except OSError as error:
            raise _explain(error, self._managed_name or "Wi-Fi") from error

        failures = []
        for radio in self._radios(interfaces, managed):
            try:
                return self._use(wireless, [each for each in interfaces if each.radio == radio], managed)
            except _Deaf as deaf:
                failures.append(deaf)
        raise failures[0] if failures else _Deaf(Hearing.NO_ADAPTER, self._adapter_name or "")

    def _uplink(self, interfaces: list[Interface]) -> Interface:
        name = self._managed_name or (interface_towards(self._base_ip) if self._base_ip else "")
        for each in interfaces:
            if each.channel and (each.name == name if name else each.kind == STATION):
                return each
        raise _Deaf(Hearing.NOT_ON_WIFI, name)

    def _radios(self, interfaces: list[Interface], managed: Interface) -> list[int]:
        """The adapters to try, best first."""
        if self._adapter_name:
            return [each.radio for each in interfaces if each.name == self._adapter_name]
        busy = {each.radio for each in interfaces if each.kind != MONITOR and each.channel}
        return [*sorted({each.radio for each in interfaces} - busy), managed.radio]

    def _use(self, wireless: Wireless, siblings: list[Interface], managed: Interface) -> _Ear:
        radio = siblings[0].radio
        sniffer = self._sniffer
        with ExitStack() as on_failure:
            try:
                if sniffer is None or sniffer.interface.number not in (each.number for each in siblings):
                    sniffer = self._open(wireless, radio, managed)
                    on_failure.push(sniffer.undo)
                if radio != managed.radio and managed.channel and sniffer.tuned_to != managed.channel:
                    _tune(wireless, sniffer.interface, siblings, managed.channel)
                    sniffer.tuned_to = managed.channel
            except OSError as error:
                raise _explain(error, siblings[0].name) from error
            on_failure.pop_all()
        if sniffer is not self._sniffer:
            self._close_sniffer()
            self._sniffer = sniffer
        return sniffer

    def _open(self, wireless: Wireless, radio: int, managed: Interface) -> _Ear:
        with ExitStack() as undo:
            # Protocol 0 receives nothing until bind(), by which time the filter is in place.
            listener = undo.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
            packet_filter.attach(listener, self._udp_port, managed.mac)
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
            with suppress(PermissionError):
                listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, RECEIVE_BUFFER)
            listener.settimeout(_WAKE_INTERVAL_S)
            # Another node on this machine may be listening on the same adapter.
            taken = {each.name for each in wireless.interfaces()}
            names = (f"overhear{radio}" + (f".{n}" if n else "") for n in count())
            interface = wireless.add_monitor(radio, next(name for name in names if name not in taken))
            undo.callback(_remove, wireless, interface)
            wireless.set_up(interface, True)
            listener.bind((interface.name, _ETH_P_ALL))
            return _Ear(interface, listener, undo.pop_all(), time.monotonic())

    def _close_sniffer(self) -> None:
        if self._sniffer:
            self._sniffer.undo.close()
            self._sniffer = None


def _tune(wireless: Wireless, monitor: Interface, siblings: list[Interface], channel: Channel) -> None:
    # The kernel tunes a monitor only while nothing else runs on its adapter. One that has joined a
    # network is left alone, since it may be how the installer reaches this node.
    for sibling in siblings:
        if sibling.kind != MONITOR and sibling.channel == channel:
            return
        if sibling.kind != MONITOR and sibling.channel is None:
            wireless.set_up(sibling, False)
    try:
        wireless.tune(monitor, channel)
    except OSError as error:
        if error.errno in (errno.EINVAL, errno.EBUSY):
            raise _Deaf(Hearing.WRONG_CHANNEL, f"{channel.frequency_mhz} MHz: {error.strerror}") from error
        raise


def _remove(wireless: Wireless, interface: Interface) -> None:
    with suppress(OSError):  # it went with its adapter
        wireless.remove(interface)


def _explain(error: OSError, name: str) -> _Deaf:
    state = {
        errno.EPERM: Hearing.NO_PERMISSION,
        errno.EACCES: Hearing.NO_PERMISSION,
        errno.EOPNOTSUPP: Hearing.NO_MONITOR_MODE,
        errno.ENODEV: Hearing.NO_ADAPTER,
    }.get(error.errno or 0, Hearing.FAILED)
    return _Deaf(state, f"{name}: {error.strerror or error}")


def interface_towards(ip: str) -> str:
    """The name of the interface through which `ip` is reached, or "" if there is none. Sends nothing."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe, suppress(OSError):
        probe.connect((ip, 9))
        own = socket.inet_aton(probe.getsockname()[0])
        for _, name in socket.if_nameindex():
            with suppress(OSError):
                if fcntl.ioctl(probe, _GET_ADDRESS, struct.pack("40s", os.fsencode(name)))[20:24] == own:
                    return name
    return ""
