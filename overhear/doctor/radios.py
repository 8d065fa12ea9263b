"""What particular Wi-Fi chips cannot do."""

import re
from pathlib import Path

from overhear.config import BaseConfig, NodeConfig
from overhear.doctor import system
from overhear.doctor.finding import Finding
from overhear.site.network import ON_BOARD_DRIVER

INTERFACES = Path("/sys/class/net")


def check_ldpc(config: NodeConfig) -> Finding:
    """A sender uses this code whenever the access point offers it, whatever its listeners can decode."""
    radios = re.findall(r"(?ms)^Wiphy (\S+)(.*?)(?=^Wiphy |\Z)", system.output_of("iw", "list") or "")
    listeners = {name: about for name, about in radios if re.search(r"(?m)^\s*\* monitor$", about)}
    if adapter := config.radio.listen_adapter:
        chosen = (INTERFACES / adapter / "phy80211").resolve().name
        listeners = {name: about for name, about in listeners.items() if name == chosen}
    if not (config.radio.overhear and listeners):
        return Finding("LDPC", "skip", "no adapter listens")
    if lacking := [name for name, about in listeners.items() if "RX LDPC" not in about]:
        detail = f"the adapter {lacking[0]} cannot receive LDPC, so it misses neighbours that send with it"
        return Finding("LDPC", "warn", detail, "Use an MT7612U, or an access point with LDPC switched off.")
    return Finding("LDPC", "ok", "the listening adapter receives it")


def check_access_point(config: BaseConfig) -> Finding:
    interface = str(config.radio.interface)
    if not (INTERFACES / interface).exists():
        fix = "Set [radio] interface to a name from `iw dev`."
        return Finding("access point", "fail", f"this machine has no interface {interface}", fix)
    if (INTERFACES / interface / "device/driver").resolve().name != ON_BOARD_DRIVER:
        return Finding("access point", "ok", f"on {interface}")
    ignored = (
        "slow_rates and client isolation" if config.radio.slow_rates else "rate limits and client isolation"
    )
    detail = f"{interface} is the Pi's own radio, which ignores {ignored}, and admits about 8 stations"
    return Finding(
        "access point", "warn", detail, "Where that matters, name an MT7612U as [radio] interface."
    )
