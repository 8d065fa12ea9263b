"""What goes on a camera's card, and on a base station's."""

import re
from pathlib import Path

from overhear.config import BaseConfig, NodeConfig
from overhear.config.schema import commented, settings_of
from overhear.site.files import read_text
from overhear.site.network import ACCESS_POINT_ADDRESS
from shared_proto.errors import OverhearError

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


def site_files(site: BaseConfig) -> dict[str, bytes]:
    """The base's settings, and the files that they name, at the same places relative to them."""
    folder, dashboard = site.file.parent, site.dashboard
    named = [site.site.keys, dashboard.certificate, dashboard.key, *sorted(dashboard.state.glob("*"))]
    files = {"base.toml": site.file.read_bytes()}
    for path in filter(None, named):
        if not path.is_relative_to(folder) or ".." in path.relative_to(folder).parts:
            raise OverhearError(f"{path} must lie inside {folder} to go on a card")
        if not path.is_dir():
            files[f"site/{path.relative_to(folder).as_posix()}"] = path.read_bytes()
    return files


def authorized_keys(path: Path) -> bytes:
    text = read_text(path)
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    if not lines or not all(map(_PUBLIC_KEY.fullmatch, lines)):
        raise OverhearError(f"{path}: not a public SSH key; give the file that ends in .pub")
    return ("\n".join(lines) + "\n").encode()
