"""The keys of base.toml."""

from dataclasses import dataclass
from pathlib import Path

from overhear.config import kinds
from overhear.config.kinds import choice, flag, number, parse_bit_rate, parse_size, path, text, whole
from overhear.config.mesh import BaseMeshSection
from overhear.config.schema import hidden, setting

RADIO_PORT = 7447
PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow")
MODES = ("video", "stills", "cs", "wz")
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
    name: str = setting("Overhear", text(64), "Shown on the dashboard.")
    keys: Path = setting(Path("site.keys"), path, "The cameras' secrets. Keep this file private.")


@dataclass(frozen=True)
class BaseRadioSection:
    address: str = setting("0.0.0.0", kinds.ipv4_address, "The address that cameras send to.")
    port: int = setting(RADIO_PORT, whole(0, 65535), "The UDP port that cameras send to.")
    beacon: str | None = setting(
        None, kinds.ipv4_address, "Broadcast address for announcing the base. Unset: none.", "10.74.47.255"
    )
    interface: str | None = setting(
        None, kinds.interface, "The access point's Wi-Fi interface. Unset: you bring your own.", "wlan0"
    )
    ssid: str = setting("overhear", text(32), "The name of the camera network.")
    country: str | None = setting(None, kinds.country, "Where the site is: it decides the channels.", "DE")
    channel: int = setting(6, kinds.channel, "The Wi-Fi channel. A Pi Zero 2 W or 3 B needs 1 to 13.")
    password: str | None = setting(
        None,
        kinds.passphrase,
        "Its WPA2 password. Cameras overhear only without one.",
        "8 to 63 letters",
        hidden,
    )
    slow_rates: bool = setting(False, flag, "Stay at 24 Mb/s or less, so that far neighbours can follow.")

    def __post_init__(self) -> None:
        if self.country in _ELEVEN_CHANNELS and self.channel in (12, 13):
            raise ValueError(f"channel {self.channel} is not allowed in {self.country}; the nearest is 11")


@dataclass(frozen=True)
class VideoSection:
    mode: str = setting("video", choice(*MODES), f"How cameras code: {', '.join(MODES)}.")
    qp: int = setting(30, whole(10, 51), "Quantiser, 10 to 51. Lower is sharper and needs more air.")
    preset: str = setting("veryfast", choice(*PRESETS), "x264's effort, from ultrafast to veryslow.")
    batch: int | None = setting(None, whole(1, 64), "Frames sent in one turn. Unset: at most 200 ms.", 3)
    key_interval: int | None = setting(
        None, whole(1, 100_000), "Frames between forced key frames. Unset: none are sent.", 8
    )
    inter_view: bool = setting(True, flag, "Whether cameras code against their neighbours' pictures.")
    planner: str = setting("auto", choice(*PLANNERS), f"Who listens to whom: {', '.join(PLANNERS)}.")
    budget: int | None = setting(
        None, parse_bit_rate, "Bits per second for all cameras together. Unset: constant quality.", "2M"
    )


@dataclass(frozen=True)
class StillsSection:
    interval: float = setting(60.0, number(0, 86_400), "In stills mode, seconds between stills.")
    bpp: float = setting(0.5, number(0.001, 4), "Bits on air per pixel, in all the stages together.")
    stages: int = setting(3, whole(1, 8), "How many stages share those bits.")
    automatic: int = setting(1, whole(1, 8), "How many of them are sent without being asked for.")
    keep: float = setting(3600.0, number(1, 604_800), "Seconds for which a camera keeps an original.")


@dataclass(frozen=True)
class RecordingSection:
    folder: Path = setting(Path("recordings"), path, "Where video is stored.")
    keep_days: float | None = setting(
        None, number(0.001, 36500), "Video older than this is deleted. Unset: no age limit.", 30
    )
    max_size: int | None = setting(
        None, parse_size, "The oldest video is deleted above this size. Unset: no size limit.", "100G"
    )
    min_free: int | None = setting(
        None, parse_size, "The oldest video is deleted to keep this much of the disk free. Unset: none.", "2G"
    )


@dataclass(frozen=True)
class DashboardSection:
    address: str = setting("127.0.0.1", kinds.host, 'Where it listens; "0.0.0.0" is everywhere.')
    port: int = setting(8080, whole(0, 65535), "Its TCP port.")
    tls: bool | None = setting(None, flag, "Serve HTTPS. Unset: yes, except on loopback.", True)
    certificate: Path | None = setting(None, path, "Your own certificate, as PEM.", "dashboard.crt")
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
        "An RTSP server that gets each camera, as <this>/<camera id>. Unset: none.",
        "rtsp://127.0.0.1:8554/overhear",
        redact=kinds.server_of,
    )
    webhook: str | None = setting(
        None,
        kinds.url("http", "https"),
        "Alerts are posted here as JSON. Unset: none.",
        "http://127.0.0.1:8123/api/webhook/overhear",
        redact=kinds.server_of,
    )


@dataclass(frozen=True)
class BaseConfig:
    file: Path = Path("base.toml")
    site: SiteSection = SiteSection()
    radio: BaseRadioSection = BaseRadioSection()
    mesh: BaseMeshSection = BaseMeshSection()
    video: VideoSection = VideoSection()
    stills: StillsSection = StillsSection()
    recording: RecordingSection = RecordingSection()
    dashboard: DashboardSection = DashboardSection()
    outputs: OutputsSection = OutputsSection()
