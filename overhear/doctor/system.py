"""The board, its radios, its clock and its way to the base."""

import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import suppress

from node_agent.capture.board import Board, Throttling
from node_agent.keyfile import read_key
from node_agent.listening.monitor import Monitor
from node_agent.transport.link import Link
from overhear.config import NodeConfig
from overhear.doctor.finding import Finding
from shared_proto.errors import MalformedError, OverhearError
from shared_proto.radio.hearing import Hearing
from shared_proto.wire.sealing import MAX_DATAGRAM

BASE_WAIT_S = 4.0
_MONITOR_WAIT_S = 6.0
_HOT_C = 80
_CLOCK_TOLERANCE_S = 2.0
_MONITOR_FIXES = {
    Hearing.NO_PERMISSION: "Run this with sudo. The overhear-node service has both.",
    Hearing.ENCRYPTED: "Use an open network for the cameras. Overhear encrypts its own traffic.",
    Hearing.NOT_ON_WIFI: "Join the camera network, or set overhear = false under [radio].",
    Hearing.WRONG_CHANNEL: "Move the access point to a channel that the adapter has, such as 1, 6 or 11.",
}
_ADAPTER_FIX = "Plug in an MT7612U adapter, or set overhear = false under [radio]."


def output_of(*command: str) -> str | None:
    program = shutil.which(command[0], path=f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin")
    if program:
        with suppress(OSError, subprocess.SubprocessError):
            done = subprocess.run([program, *command[1:]], capture_output=True, timeout=5, check=True)
            return done.stdout.decode(errors="replace")
    return None


def wifi_interface(config: NodeConfig) -> str | None:
    """The configured one, or else the one that has joined a network, or else any."""
    blocks = re.findall(r"Interface (\S+)(.*?)(?=Interface |\Z)", output_of("iw", "dev") or "", re.DOTALL)
    stations = sorted(("ssid " not in about, name) for name, about in blocks if "type managed" in about)
    return config.radio.interface or (stations[0][1] if stations else None)


def check_monitor(config: NodeConfig, interface: str | None) -> Finding:
    if not config.radio.overhear:
        return Finding("monitor mode", "skip", "overhearing is switched off in the settings")
    if interface is None:
        return Finding("monitor mode", "fail", "this machine has no Wi-Fi adapter", _ADAPTER_FIX)
    monitor, heard = Monitor(interface, config.radio.listen_adapter, config.radio.port), [0]

    def count(frame: bytes) -> None:
        heard[0] += 1

    monitor.start(count)
    deadline = time.monotonic() + _MONITOR_WAIT_S
    while monitor.state in (Hearing.STARTING, Hearing.OK) and heard[0] < 20 and time.monotonic() < deadline:
        time.sleep(0.05)
    state = monitor.state
    monitor.stop()
    if state is not Hearing.OK:
        return Finding("monitor mode", "fail", state.reason, _MONITOR_FIXES.get(state, _ADAPTER_FIX))
    if not heard[0]:
        fix = "Start another camera nearby, and run this again."
        return Finding("monitor mode", "warn", "it listens, but heard no other camera", fix)
    return Finding("monitor mode", "ok", f"heard {heard[0]} frames of other cameras")


def check_country(config: NodeConfig, interface: str | None) -> Finding:
    if interface is None:
        return Finding("country", "skip", "this machine has no Wi-Fi adapter, or lacks the program iw")
    found = re.search(r"^country ([A-Z]{2}):", output_of("iw", "reg", "get") or "", re.MULTILINE)
    fix = f"Run: sudo raspi-config nonint do_wifi_country {config.radio.country or 'CC'}"
    if found is None:
        return Finding("country", "fail", "none is set, so a Pi keeps its Wi-Fi off", fix)
    if config.radio.country not in (None, found[1]):
        return Finding("country", "fail", f"it is {found[1]}, and the site is in {config.radio.country}", fix)
    return Finding("country", "ok", found[1])


def check_power_save(interface: str | None) -> Finding:
    answer = interface and output_of("iw", "dev", interface, "get", "power_save")
    if not answer:
        return Finding("power save", "skip", "no Wi-Fi adapter reports it")
    if answer.split()[-1] == "off":
        return Finding("power save", "ok", f"off on {interface}")
    fix = "Run: sudo nmcli connection modify NAME wifi.powersave 2, and connect again."
    return Finding("power save", "fail", f"on for {interface}, which delays packets by 100 ms and more", fix)


def check_supply(board: Board) -> Finding:
    flags = board.throttling()
    if flags is None:
        return Finding("under-voltage", "skip", "only a Raspberry Pi reports it")
    if flags & (Throttling.UNDER_VOLTAGE | Throttling.UNDER_VOLTAGE_SINCE_BOOT):
        when = "is" if flags & Throttling.UNDER_VOLTAGE else "has been"
        fix = "Use the official supply and a short cable. A USB adapter adds up to 0.5 A."
        return Finding("under-voltage", "fail", f"the supply {when} too low (flags {flags:#x})", fix)
    return Finding("under-voltage", "ok", f"none since the start (flags {flags:#x})")


def check_temperature(board: Board) -> Finding:
    degrees = board.temperature_c()
    if degrees is None:
        return Finding("temperature", "skip", "this machine does not report it")
    if degrees >= _HOT_C:
        return Finding("temperature", "fail", f"{degrees:.0f} °C", "Add a heat sink or shade, or lower fps.")
    return Finding("temperature", "ok", f"{degrees:.0f} °C")


def check_base(config: NodeConfig | None) -> tuple[Finding, float | None]:
    """Really joins, which proves address, port and key. Also gives how far the base's clock leads."""
    if config is None:
        fix = "Give the camera's node.toml as an argument. On a prepared card, run this with sudo."
        return Finding("base", "fail", "there are no settings to find it with", fix), None
    radio = config.radio
    try:
        key = read_key(config.node.key)
    except OverhearError as error:
        return Finding("base", "fail", str(error), "Prepare the card again with `overhear card`."), None
    try:
        address = (socket.gethostbyname(radio.base), radio.port) if radio.base else None
        link = Link(key, int.from_bytes(os.urandom(4)), address, os.urandom)
        _join(link, 0 if address else radio.port)
    except OSError as error:
        fix = "Check that the access point is on, and [radio] ssid and base."
        return Finding("base", "fail", f"{radio.base or 'its beacon'}: {error.strerror}", fix), None
    if link.base is None or link.time.offset_ms is None:
        fix = "Check that the base runs, that its firewall is open, and that it knows this camera's key."
        return Finding(
            "base", "fail", f"no answer from {radio.base or 'any base'} on port {radio.port}", fix
        ), None
    lead_s = time.monotonic() + link.time.offset_ms / 1000 - time.time()
    return Finding("base", "ok", f"{link.base[0]} accepts the key of {key.name}"), lead_s


def _join(link: Link, own_port: int) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as radio:
        radio.bind(("", own_port))
        radio.settimeout(0.1)
        deadline = time.monotonic() + BASE_WAIT_S
        while link.welcome is None and time.monotonic() < deadline:
            for datagram, address in link.joins(time.monotonic()):
                radio.sendto(datagram, address)
            with suppress(TimeoutError, MalformedError):
                link.receive(*radio.recvfrom(MAX_DATAGRAM), time.monotonic())


def check_clock(base_lead_s: float | None) -> Finding:
    """Video carries the base's time, so a wrong clock only misdates the logs, and is no failure."""
    fix = "Let the base serve time (chrony), and name it under NTP= in timesyncd.conf."
    if base_lead_s is not None:
        detail = f"{abs(base_lead_s):.2f} s from the base's"
        good = abs(base_lead_s) <= _CLOCK_TOLERANCE_S
    else:
        good = (
            output_of("timedatectl", "show", "--property=NTPSynchronized", "--value") or ""
        ).strip() == "yes"
        detail = f"{time.strftime('%Y-%m-%d %H:%M %Z')}, {'' if good else 'not known to be '}synchronised"
    return Finding("clock", "ok", detail) if good else Finding("clock", "warn", detail, fix)
