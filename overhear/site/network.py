"""The operating system's network files, as they follow from base.toml or node.toml."""

from overhear.config import BaseConfig, NodeConfig
from overhear.site.mesh import mesh_files
from shared_proto.errors import OverhearError
from shared_proto.wire.hello import BASE

SUBNET = "10.74.47"  # deploy/chrony.conf serves the same one
ACCESS_POINT_ADDRESS = f"{SUBNET}.1"
ON_BOARD_DRIVER = "brcmfmac"


def network_files(config: BaseConfig | NodeConfig) -> dict[str, str]:
    """File names and their contents. A machine whose network someone else manages needs none."""
    files = _base_files(config) if isinstance(config, BaseConfig) else _node_files(config)
    if mesh := mesh_files(config):
        # First, so that it also takes the on-board radio away from the access point's profile.
        ours = ["[device-overhear-mesh]", f"match-device=interface-name:{config.mesh.interface}", "managed=0"]
        files |= mesh | {"NetworkManager.conf": [*ours, *files.get("NetworkManager.conf", ())]}
    if config.radio.country:
        files["country"] = [config.radio.country]
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _base_files(config: BaseConfig) -> dict[str, list[str]]:
    interface = config.radio.interface
    if interface is None:
        return {}
    if config.radio.country is None:
        raise OverhearError(f"{config.file}: [radio] country must be set to run an access point")
    return {
        "hostapd.conf": _hostapd(config),
        "firewall.nft": _firewall(config),
        "address.batch": [f"address replace {ACCESS_POINT_ADDRESS}/24 broadcast + dev {interface}"],
        "dnsmasq.conf": [
            f"interface={interface}",
            "bind-dynamic",
            "port=0",
            "pid-file=",
            "dhcp-authoritative",
            "dhcp-leasefile=/var/lib/overhear-dhcp/leases",
            f"dhcp-range={SUBNET}.10,{SUBNET}.250,255.255.255.0,1h",
            "# No router and no DNS: the network leads nowhere.",
            "dhcp-option=option:router",
            "dhcp-option=option:dns-server",
            f"dhcp-option=option:ntp-server,{ACCESS_POINT_ADDRESS}",
        ],
        "NetworkManager.conf": ["[device-overhear]", f"match-device=interface-name:{interface}", "managed=0"],
    }


def _hostapd(config: BaseConfig) -> list[str]:
    radio = config.radio
    five_gigahertz = radio.channel > 14
    lines = [
        f"interface={radio.interface}",
        f"ssid2={radio.ssid.encode().hex()}",
        "utf8_ssid=1",
        f"country_code={radio.country}",
        "ieee80211d=1",
        f"ieee80211h={int(five_gigahertz)}",
        f"hw_mode={'a' if five_gigahertz else 'g'}",
        f"channel={radio.channel}",
        "auth_algs=1",
        "wmm_enabled=1",
        "# A Pi's own radio ignores the isolation and the rates below.",
        "# Stations cannot reach each other through the access point. They overhear each other directly.",
        "ap_isolate=1",
        "# No 802.11b rates, which waste air. No 40 MHz, LDPC or STBC, which listeners may lack.",
        "basic_rates=60 120 240",
        f"supported_rates=60 90 120 180 240{'' if radio.slow_rates else ' 360 480 540'}",
        f"ieee80211n={int(not radio.slow_rates)}",
    ]
    if radio.password:
        lines += ["wpa=2", "wpa_key_mgmt=WPA-PSK", "rsn_pairwise=CCMP", f"wpa_passphrase={radio.password}"]
    return lines


def _firewall(config: BaseConfig) -> list[str]:
    """Only the camera network is filtered, in a table of our own, so that other rules stay as they are."""
    interface = f'"{config.radio.interface}"'
    dashboard = [f"tcp dport {config.dashboard.port} accept"] if config.dashboard.tls is not False else []
    allowed = [
        "meta nfproto ipv6 drop",
        "ct state established,related accept",
        "udp dport 67 accept",
        # Linux would otherwise answer here for the addresses of its other interfaces too.
        f"ip daddr != {SUBNET}.0/24 drop",
        f"udp dport {{ 123, {config.radio.port} }} accept",
        "icmp type echo-request limit rate 50/second accept",
        *dashboard,
    ]
    return [
        "table inet overhear",
        "delete table inet overhear",
        "table inet overhear {",
        "    chain input {",
        "        type filter hook input priority filter; policy accept;",
        f"        iifname != {interface} accept",
        *(f"        {rule}" for rule in allowed),
        "        drop",
        "    }",
        "    chain forward {",
        "        type filter hook forward priority filter; policy accept;",
        f"        iifname {interface} drop",
        f"        oifname {interface} drop",
        "    }",
        "}",
    ]


def _node_files(config: NodeConfig) -> dict[str, list[str]]:
    radio = config.radio
    if radio.ssid is None:
        return {}
    # A USB adapter can win the race for the name wlan0, so the on-board radio is known by its driver.
    match, uplink = ("interface-name", radio.interface) if radio.interface else ("driver", ON_BOARD_DRIVER)
    connection = [
        *("[connection]", "id=overhear", "type=wifi", "autoconnect-priority=100", "autoconnect-retries=0"),
        *("[match]", f"{match}={uplink}"),
        *("[wifi]", f"ssid={''.join(f'{byte};' for byte in radio.ssid.encode())}", "powersave=2"),
        *("[ipv4]", "method=auto", "dhcp-timeout=2147483647"),  # the base may start long after its cameras
        *("[ipv6]", "method=disabled"),
    ]
    if radio.password:
        connection += ["[wifi-security]", "key-mgmt=wpa-psk", "psk=" + radio.password.replace("\\", "\\\\")]
    files = {
        "overhear.nmconnection": connection,
        "camera.nft": _camera_firewall(config),
        "NetworkManager.conf": [
            "[device-overhear-uplink]",
            f"match-device={match}:{uplink}",
            "stop-match=yes",
            "[device-overhear-listeners]",
            "match-device=type:wifi",
            "managed=0",
        ],
    }
    if radio.base:
        files |= {"peer": [radio.base], "timesyncd.conf": ["[Time]", f"NTP={radio.base}"]}
    return files


def _camera_firewall(config: NodeConfig) -> list[str]:
    """The network is open, and a Pi's own radio does not keep its stations apart. Cables are not filtered."""
    named = filter(None, (config.radio.interface, config.mesh.interface))
    radios = ['"wl*"', *(f'"{name}"' for name in named if not name.startswith("wl"))]
    base = f"{{ {ACCESS_POINT_ADDRESS}, {config.mesh.network[1 + BASE]} }}"
    # Behind someone else's access point, the operator's computer may be anywhere on the network.
    ssh = f"ip saddr {base} " * (config.radio.base == ACCESS_POINT_ADDRESS) + "tcp dport 22 accept"
    allowed = [
        "ct state established,related accept",
        "meta nfproto ipv6 drop",
        # The base may order another port, and datagrams are sealed in any case.
        "udp dport { 68, 1024-65535 } accept",
        f"udp dport {config.radio.port} accept",
        "icmp type echo-request limit rate 50/second accept",
        ssh,
    ]
    return [
        "table inet overhear_camera",
        "delete table inet overhear_camera",
        "table inet overhear_camera {",
        "    chain radio {",
        *(f"        {rule}" for rule in allowed),
        "        drop",
        "    }",
        "    chain input {",
        "        type filter hook input priority filter; policy accept;",
        *(f"        iifname {name} jump radio" for name in radios),
        "    }",
        "}",
    ]
