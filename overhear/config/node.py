"""The keys of node.toml."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from node_agent.capture.names import MAX_NAME_BYTES, is_url, url_host
from overhear.config import kinds
from overhear.config.base import RADIO_PORT
from overhear.config.kinds import choice, flag, parse_size, path, ratio, text, whole
from overhear.config.mesh import MeshSection
from overhear.config.schema import hidden, setting
from shared_proto.media.picture import MAX_PIXELS, MAX_SIDE, MIN_SIDE

ENCODERS = ("auto", "x264", "hardware")
_side = whole(MIN_SIDE, MAX_SIDE, step=2)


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
    name: str | None = setting(None, text(MAX_NAME_BYTES), "The name this camera was enrolled under.", "gate")
    key: Path = setting(Path("node.key"), path, "This camera's secret. Keep this file private.")


@dataclass(frozen=True)
class CameraSection:
    source: str = setting(
        "picamera",
        _source,
        '"picamera", /dev/videoN, an rtsp:// address, a video file, a folder of images or "scene:N".',
        redact=without_password,
    )
    width: int | None = setting(None, _side, "Unset: the source's own. Best a multiple of 64.", 1280)
    height: int | None = setting(None, _side, "Set it together with the width.", 720)
    fps: Fraction | None = setting(None, ratio(0.1, 240), "Frames per second. Unset: the source's own.", 15)
    lock_exposure: bool = setting(False, flag, "Freeze exposure and white balance once they have settled.")
    upside_down: bool = setting(False, flag, "Turn a camera module's picture by 180 degrees.")
    encoder: str = setting("auto", choice(*ENCODERS), f"One of {', '.join(ENCODERS)}.")

    def __post_init__(self) -> None:
        if (self.width is None) != (self.height is None):
            raise ValueError("needs width and height together, or neither")
        if self.size and self.size[0] * self.size[1] > MAX_PIXELS:
            raise ValueError(f"width and height are past the limit of {MAX_SIDE}x{MAX_PIXELS // MAX_SIDE}")

    @property
    def size(self) -> tuple[int, int] | None:
        return (self.width, self.height) if self.width and self.height else None


@dataclass(frozen=True)
class NodeRadioSection:
    base: str | None = setting(
        None, kinds.host, "The base station. Unset: wait for its beacon.", "10.74.47.1"
    )
    port: int = setting(RADIO_PORT, whole(1, 65535), "The base station's UDP port.")
    interface: str | None = setting(None, kinds.interface, "The Wi-Fi interface that sends.", "wlan0")
    listen_adapter: str | None = setting(
        None, kinds.interface, "The adapter that overhears. Unset: any that can.", "wlan1"
    )
    overhear: bool = setting(True, flag, "Whether to listen to the other cameras.")
    ssid: str | None = setting(None, text(32), "The network that a prepared card joins.", "overhear")
    password: str | None = setting(None, kinds.passphrase, "Its WPA2 password.", "8 to 63 letters", hidden)
    country: str | None = setting(None, kinds.country, "Where the camera is.", "DE")


@dataclass(frozen=True)
class SpoolSection:
    folder: Path = setting(Path("spool"), path, "Holds video while the base station is away.")
    max_size: int = setting(500_000_000, parse_size, "The oldest video is dropped above this size.", "500M")


@dataclass(frozen=True)
class NodeConfig:
    file: Path = Path("node.toml")
    node: NodeSection = NodeSection()
    camera: CameraSection = CameraSection()
    radio: NodeRadioSection = NodeRadioSection()
    mesh: MeshSection = MeshSection()
    spool: SpoolSection = SpoolSection()
