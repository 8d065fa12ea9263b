"""The files from which deploy/mesh.sh brings up the link between cameras."""

from node_agent.keyfile import read_key
from overhear.config import BaseConfig, NodeConfig
from shared_proto.errors import OverhearError
from shared_proto.wire.hello import BASE


def mesh_files(config: BaseConfig | NodeConfig) -> dict[str, list[str]]:
    mesh = config.mesh
    if mesh.interface is None or mesh.kind == "existing":
        return {}
    if isinstance(config, BaseConfig) and mesh.interface == config.radio.interface:
        raise OverhearError(f"{config.file}: [mesh] interface is the access point's; give the mesh its own")
    # Addresses follow from ids, since no DHCP server is in range of every camera.
    host = 1 + (BASE if isinstance(config, BaseConfig) else read_key(config.node.key).camera)
    if host >= mesh.network.num_addresses - 1:
        raise OverhearError(f"{config.file}: [mesh] network is too small for camera {host - 1}")
    frequency_mhz = (5000 if mesh.channel > 14 else 2407) + 5 * mesh.channel
    settings = [f"ssid={mesh.name.encode().hex()}", f"frequency={frequency_mhz}", "disable_ht40=1"]
    if mesh.kind == "adhoc":
        # Cameras that start apart would otherwise each found a cell of their own.
        settings += ["mode=1", "fixed_freq=1", "bssid=02:4f:56:45:52:48"]
    else:
        # Overhear does the forwarding: a relay must see the video in order to predict from it.
        settings += ["mode=5", "mesh_fwding=0"]
    if mesh.password:
        settings += ["key_mgmt=SAE", "ieee80211w=2", f"sae_password={mesh.password.encode().hex()}"]
    else:
        settings.append("key_mgmt=NONE")
    supplicant = ["p2p_disabled=1", f"ap_scan={2 if mesh.kind == 'adhoc' else 1}", "mesh_fwding=0"]
    return {
        "mesh.link": [f"{mesh.interface} {mesh.network[host]}/{mesh.network.prefixlen}"],
        "mesh.conf": [*supplicant, "network={", *settings, "}"],
    } | ({"mesh.nft": _firewall(config)} if isinstance(config, BaseConfig) else {})


def _firewall(config: BaseConfig) -> list[str]:
    interface = f'"{config.mesh.interface}"'
    return [
        "table inet overhear_mesh",
        "delete table inet overhear_mesh",
        "table inet overhear_mesh {",
        "    chain input {",
        "        type filter hook input priority filter; policy accept;",
        f"        iifname != {interface} accept",
        f"        ip daddr {config.mesh.network} udp dport {config.radio.port} accept",
        "        icmp type { echo-request, echo-reply } limit rate 50/second accept",
        "        drop",
        "    }",
        "    chain forward {",
        "        type filter hook forward priority filter; policy accept;",
        f"        iifname {interface} drop",
        f"        oifname {interface} drop",
        "    }",
        "}",
    ]
