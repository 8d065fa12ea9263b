"""The [mesh] section, which base.toml and node.toml share."""

from dataclasses import dataclass
from ipaddress import IPv4Network

from basestation.control.routing import ROUTE_PLANNERS
from overhear.config import kinds
from overhear.config.schema import hidden
from shared_proto.settings.declaration import setting
from shared_proto.settings.kinds import choice, interface, text

KINDS = ("adhoc", "802.11s", "existing")


def _network(value: object) -> IPv4Network:
    try:
        network = IPv4Network(str(value).strip(), strict=False)
    except ValueError:
        network = None
    if network is None or not 8 <= network.prefixlen <= 29:
        raise ValueError('must be an IPv4 network from /8 to /29, such as "10.74.48.0/23"')
    return network


@dataclass(frozen=True)
class MeshSection:
    interface: str | None = setting(
        None, interface, "The interface on which cameras relay for each other.", "wlan1", unset="no relaying"
    )
    kind: str = setting(
        "adhoc", choice(*KINDS), "The kind of link: existing is one that you set up yourself.", "802.11s"
    )
    name: str = setting("overhear-mesh", text(32), "The mesh's name.")
    channel: int = setting(6, kinds.channel, "Its Wi-Fi channel.")
    password: str | None = setting(
        None, kinds.passphrase, "Keeps strangers off an 802.11s mesh.", "8 to 63 letters", hidden
    )
    network: IPv4Network = setting(
        IPv4Network("10.74.48.0/23"), _network, "The members' addresses, from /8 to /29."
    )

    def __post_init__(self) -> None:
        if self.password and self.kind != "802.11s":
            raise ValueError('can have a password only with kind = "802.11s"')


@dataclass(frozen=True)
class BaseMeshSection(MeshSection):
    routes: str = setting(
        "air",
        choice(*ROUTE_PLANNERS),
        "How routes are chosen: by least air over all hops, or by highest overlap.",
    )
