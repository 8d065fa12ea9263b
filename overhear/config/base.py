"""The keys of base.toml."""

from dataclasses import dataclass, field
from pathlib import Path

from overhear.config import kinds
from overhear.config.kinds import parse_bit_rate, parse_size, path
from overhear.config.mesh import BaseMeshSection
from overhear.config.schema import hidden, section_of
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.settings import Settings
from shared_proto.settings.camera import RADIO_PORT
from shared_proto.settings.declaration import setting, settings_of
from shared_proto.settings.kinds import choice, flag, host, interface, ipv4_address, number, text, whole

PLANNERS = ("auto", "chain", "clusters")
# Where Linux's regulatory database keeps an access point off 12 and 13. Canada is a precaution.
_ELEVEN_CHANNELS = (
    "AS",
    "BM",
    "CA",
    "DM",
    "DO",
    "FM",
    "GD",
    "GU",
    "HT",
    "MH",
    "MP",
    "NI",
    "PR",
    "PW",
    "US",
    "VI",
)


@dataclass(frozen=True)
class SiteSection:
    name: str = setting("Overhear", text(64), "Shown on the dashboard; up to 64 bytes.")
    keys: Path = setting(Path("site.keys"), path, "The cameras' secrets. Keep this file private.")


@dataclass(frozen=True)
class BaseRadioSection:
    address: str = setting("0.0.0.0", ipv4_address, "The IPv4 address that cameras send to.")
    port: int = setting(RADIO_PORT, whole(0, 65535), "The UDP port that cameras send to.")
    beacon: str | None = setting(
        None,
        ipv4_address,
        "A broadcast address on which to announce the base to cameras that have no radio.base.",
        "10.74.47.255",
        unset="none",
    )
    interface: str | None = setting(
        None, interface, "The access point's Wi-Fi interface.", "wlan0", unset="you bring your own"
    )
    ssid: str = setting("overhear", text(32), "The name of the camera network; up to 32 bytes.")
    country: str | None = setting(
        None,
        kinds.country,
        "Where the site is, as an ISO 3166 code. Cards and the access point need it.",
        "DE",
    )
    channel: int = setting(
        6,
        kinds.channel,
        "The Wi-Fi channel: 1 to 13 (11 in the US, Canada and some others), or 36 to 165."
        " A Pi Zero 2 W or 3 B needs 1 to 13.",
    )
    password: str | None = setting(
        None,
        kinds.passphrase,
        "Its WPA2 password, of 8 to 63 ASCII characters. Cameras overhear only without one.",
        "8 to 63 letters",
        hidden,
    )
    slow_rates: bool = setting(
        False, flag, "No 802.11n and at most 24 Mb/s, so that far neighbours can follow."
    )

    def __post_init__(self) -> None:
        if self.country in _ELEVEN_CHANNELS and self.channel in (12, 13):
            raise ValueError(f"channel {self.channel} is not allowed in {self.country}; the nearest is 11")


@dataclass(frozen=True)
class VideoSection(section_of(settings_of(Settings))):  # type: ignore[misc]
    planner: str = setting("auto", choice(*PLANNERS), "How the base decides who listens to whom.")
    budget: int | None = setting(
        None,
        parse_bit_rate,
        "Bits per second for all cameras together, 10k or more.",
        "2M",
        unset="constant quality",
    )


@dataclass(frozen=True)
class RecordingSection:
    folder: Path = setting(Path("recordings"), path, "Where video is stored.")
    keep_days: float | None = setting(
        None, number(0.001, 36500), "Video older than this is deleted.", 30, unset="no age limit"
    )
    max_size: int | None = setting(
        None, parse_size, "The oldest video is deleted above this size.", "100G", unset="no size limit"
    )
    min_free: int | None = setting(
        None,
        parse_size,
        "The oldest video is deleted to keep this much of the disk free.",
        "2G",
        unset="none",
    )


@dataclass(frozen=True)
class DashboardSection:
    address: str = setting("127.0.0.1", host, 'Where it listens; "0.0.0.0" is everywhere.')
    port: int = setting(8080, whole(0, 65535), "Its TCP port.")
    tls: bool | None = setting(
        None,
        flag,
        "Serve HTTPS. Without it, the firewall closes the dashboard to the camera network.",
        True,
        unset="yes, except on loopback",
    )
    certificate: Path | None = setting(
        None,
        path,
        "Your own certificate, as PEM. It needs the key too.",
        "dashboard.crt",
        unset="self-signed",
    )
    key: Path | None = setting(None, path, "That certificate's private key.", "dashboard.key")
    state: Path = setting(
        Path("dashboard"), path, "Where accounts, exports and its own certificate are kept."
    )

    def __post_init__(self) -> None:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("needs certificate and key together, or neither")


@dataclass(frozen=True)
class OutputsSection:
    rtsp: str | None = setting(
        None,
        kinds.url("rtsp"),
        "An rtsp:// server that gets each camera, as <this>/<camera id>.",
        "rtsp://127.0.0.1:8554/overhear",
        unset="none",
        redact=kinds.server_of,
    )
    rtsp_accept_delay: bool = setting(
        False,
        flag,
        "Lets cameras hold their video, which saves air. Otherwise the RTSP output keeps them all live.",
    )
    webhook: str | None = setting(
        None,
        kinds.url("http", "https"),
        "An http:// or https:// address to which alerts are posted as JSON.",
        "http://127.0.0.1:8123/api/webhook/overhear",
        unset="none",
        redact=kinds.server_of,
    )
    webhook_activity: bool = setting(False, flag, "Posts activity to the webhook too.")


@dataclass(frozen=True)
class LabelsSection:
    enabled: bool = setting(
        False, flag, "Labels events as person, vehicle or animal. It needs the labels extra.", True
    )
    model: str | None = setting(
        None,
        kinds.hub_name,
        "A detector on the Hugging Face hub, which is downloaded once.",
        "onnx-community/dfine_m_coco-ONNX",
        unset="D-FINE-S",
    )
    file: Path | None = setting(
        None,
        path,
        "An ONNX detector on this machine, or its folder. It wins over model.",
        "detector",
        unset="none",
    )
    confidence: float = setting(0.6, number(0.05, 1), "The least score that earns a label.")


@dataclass(frozen=True)
class BaseConfig:
    file: Path = Path("base.toml")
    site: SiteSection = SiteSection()
    radio: BaseRadioSection = BaseRadioSection()
    mesh: BaseMeshSection = BaseMeshSection()
    video: VideoSection = VideoSection()
    stills: Schedule = field(default_factory=Schedule)
    recording: RecordingSection = RecordingSection()
    dashboard: DashboardSection = DashboardSection()
    outputs: OutputsSection = OutputsSection()
    labels: LabelsSection = LabelsSection()

    @property
    def settings(self) -> Settings:
        """What the base orders, until an operator changes a camera."""
        ordered = {
            name: getattr(self.video, name) for name in settings_of(Settings) if hasattr(self.video, name)
        }
        return Settings().changed(ordered | self.stills.options())
