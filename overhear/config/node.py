"""The keys of node.toml. Those that the base may override are in `shared_proto.settings.camera`."""

import re
from dataclasses import dataclass
from pathlib import Path

from node_agent.capture.names import MAX_NAME_BYTES, is_url, url_host
from overhear.config import kinds
from overhear.config.kinds import parse_size, path
from overhear.config.mesh import MeshSection
from overhear.config.schema import hidden
from shared_proto.settings.camera import RemoteCamera, RemoteRadio
from shared_proto.settings.declaration import setting
from shared_proto.settings.kinds import interface, text


def is_file(source: str) -> bool:
    return not (is_url(source) or re.fullmatch(r"picamera(:\d)?|scene:\d{1,2}", source))


def _source(value: object) -> str:
    source = text(4096)(value)
    if is_url(source):
        return source
    return source.lower() if not is_file(source.lower()) else str(path(source))


def without_password(source: str) -> str:
    return f"{source.partition('://')[0]}://{url_host(source)}/…" if is_url(source) else source


@dataclass(frozen=True)
class NodeSection:
    name: str | None = setting(
        None,
        text(MAX_NAME_BYTES),
        "The name that this camera was enrolled under. Rename it on the dashboard.",
        "gate",
    )
    key: Path = setting(Path("node.key"), path, "This camera's secret. Keep this file private.")


@dataclass(frozen=True)
class _SourceKey:
    source: str = setting(
        "picamera",
        _source,
        '"picamera" or "picamera:N" for a camera module, /dev/videoN, an rtsp:// address, a video file,'
        ' a folder of images, or "scene:N" for the synthetic scene.',
        redact=without_password,
    )


@dataclass(frozen=True)
class CameraSection(RemoteCamera, _SourceKey):
    """The source comes first."""


@dataclass(frozen=True)
class NodeRadioSection(RemoteRadio):
    interface: str | None = setting(
        None, interface, "The Wi-Fi interface that sends.", "wlan0", unset="the on-board radio"
    )
    ssid: str | None = setting(
        None,
        text(32),
        "The network that an installed camera joins.",
        "overhear",
        unset="its network is left alone",
    )
    password: str | None = setting(None, kinds.passphrase, "Its WPA2 password.", "8 to 63 letters", hidden)
    country: str | None = setting(None, kinds.country, "Where the camera is, as an ISO 3166 code.", "DE")


@dataclass(frozen=True)
class SpoolSection:
    folder: Path = setting(
        Path("spool"), path, "Holds video while the base station is away. Each camera needs its own."
    )
    max_size: int = setting(500_000_000, parse_size, "The oldest video is dropped above this size.", "500M")


@dataclass(frozen=True)
class NodeConfig:
    file: Path = Path("node.toml")
    node: NodeSection = NodeSection()
    camera: CameraSection = CameraSection()
    radio: NodeRadioSection = NodeRadioSection()
    mesh: MeshSection = MeshSection()
    spool: SpoolSection = SpoolSection()
