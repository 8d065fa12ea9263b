"""What goes on a camera's card, and on a base station's."""

import re
import tempfile
from pathlib import Path

from node_agent.keyfile import pack_key
from overhear.config import BaseConfig, NodeConfig
from overhear.config.schema import commented
from overhear.site.backup.contents import SETTINGS, SiteContents, paths_of
from overhear.site.boot import host_name
from overhear.site.files import read_text
from overhear.site.network import ACCESS_POINT_ADDRESS
from shared_proto.errors import OverhearError
from shared_proto.settings.declaration import settings_of
from shared_proto.wire.sealing import NodeKey

_PUBLIC_KEY = re.compile(r"(ssh|ecdsa|sk)-\S+ [A-Za-z0-9+/=]+( .*)?")


def base_address(site: BaseConfig) -> str | None:
    """Where cameras find the base. None leaves it to the beacon."""
    radio = site.radio
    if radio.interface:
        return ACCESS_POINT_ADDRESS
    if radio.address != "0.0.0.0":
        return radio.address
    if radio.beacon:
        return None
    raise OverhearError(
        f"{site.file}: cameras could not find the base; set [radio] interface, address or beacon"
    )


def node_settings(site: BaseConfig, name: str) -> bytes:
    chosen = {
        "node.name": name,
        "camera.source": "picamera",
        "radio.base": base_address(site),
        "radio.port": site.radio.port,
        "radio.ssid": site.radio.ssid,
        "radio.password": site.radio.password,
        "radio.country": site.radio.country,
        "spool.max_size": "1G",  # fits the smallest card
    }
    usual = NodeConfig().mesh
    for key in settings_of(usual):
        if (value := getattr(site.mesh, key)) != getattr(usual, key):
            chosen[f"mesh.{key}"] = value
    return commented(NodeConfig(), "An Overhear camera. Changes count from its next start.", chosen).encode()


def country_of(site: BaseConfig) -> str:
    if site.radio.country is None:
        raise OverhearError(f"{site.file}: [radio] country is not set, and a Pi's Wi-Fi stays off without it")
    return site.radio.country


def camera_files(site: BaseConfig, key: NodeKey) -> dict[str, bytes]:
    return {
        "node.toml": node_settings(site, key.name),
        "node.key": pack_key(key),
        "hostname": f"{host_name(key.name)}\n".encode(),
    }


def base_files(site: BaseConfig) -> dict[str, bytes]:
    """The base's settings, and under site/ all else that a backup would hold."""
    contents = SiteContents(site)
    for key, path in paths_of(site).items():
        if key in contents.outside and key.startswith(("site.", "dashboard.")):
            raise OverhearError(f"{path} must lie inside {site.file.parent} to go on a card")
    for path in filter(None, (site.dashboard.certificate, site.dashboard.key)):
        path.stat()
    elsewhere = [contents.places[key] for key in contents.outside]  # they name places on the base itself
    with tempfile.TemporaryDirectory() as scratch:
        files = {
            place if place == SETTINGS else f"site/{place}": copy.read_bytes()
            for place, copy in contents.copies(Path(scratch))
            if not any(map(Path(place).is_relative_to, elsewhere))
        }
    return files | {"hostname": f"{host_name('base')}\n".encode()}


def authorized_keys(path: Path) -> bytes:
    text = read_text(path)
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    if not lines or not all(map(_PUBLIC_KEY.fullmatch, lines)):
        raise OverhearError(f"{path}: not a public SSH key; give the file that ends in .pub")
    return ("\n".join(lines) + "\n").encode()
