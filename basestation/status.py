"""Snapshots of a running base, for the dashboard, the API and the simulator's summary."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, TypeAlias

from basestation.control.usage import RtspRates
from basestation.modes.stills.retention import Kept
from basestation.settings.trials import SettingsStatus

Value: TypeAlias = bool | int | float | str


class ClockSource(StrEnum):
    """Where site time comes from."""

    NETWORK = "network"  # the system's clock, which a time server keeps right
    SYSTEM = "system"  # the system's clock, which nothing vouches for
    CAMERA = "camera"  # a camera that kept the time while the base was off
    RECORDING = "recording"  # it goes on from where the last run stopped
    OPERATOR = "operator"


@dataclass(frozen=True)
class ClockStatus:
    source: ClockSource = ClockSource.SYSTEM
    trusted: bool = False
    system_offset_ms: int = 0  # how far the system's clock is ahead of site time


@dataclass(frozen=True)
class CameraStatus:
    id: int
    name: str  # as enrolled
    online: bool
    revoked: bool = False
    mode: str = "video"
    width: int = 0
    height: int = 0
    fps: float = 0.0
    last_frame_ms: int | None = None  # capture time of the newest stored picture
    frames: int = 0  # stored since the base started
    inter_view_frames: int = 0  # of those, the ones in records that refer to another camera
    air_bytes: int = 0  # to and from this camera since the base started, with IP and link headers
    bit_rate: float = 0.0  # the same in bits per second, over the last 5 s
    holding: bool = False  # it keeps its video back, since nobody watches
    codec: str | None = None  # of its latest video
    qp: int | None = None
    priority: int = 0  # −3 to 3; under a budget, each step is worth 3 QP
    references: tuple[int, ...] = ()  # the cameras that its latest records predict from
    group: int = 0  # the camera at the root of its tree
    hearing: str = ""  # why it cannot overhear; empty if it can
    hears: Mapping[int, float] = field(default_factory=dict)  # share of each camera's datagrams heard
    loss: float = 0.0  # on the way to the base
    route: tuple[int, ...] = ()  # the cameras that relay for it, nearest first
    cut_off_by: int | None = None  # the offline relay that its last route went through
    links: Mapping[int, float] = field(default_factory=dict)  # delivery to each neighbour; 0 is the base
    saving: float | None = None  # share of its bytes that overhearing saves
    saving_measured: bool = False  # by coding samples both ways, as every saving is
    rtsp: RtspRates | None = None  # its air, and a plain stream's
    originals: Kept | None = None  # of its stills; None until it has joined
    health: Mapping[str, Value] = field(default_factory=dict)  # whatever the node reports about itself
    settings: Mapping[str, Value] = field(default_factory=dict)
    own_settings: SettingsStatus = field(default_factory=SettingsStatus)


@dataclass(frozen=True)
class SiteStatus:
    now_ms: int
    cameras: tuple[CameraStatus, ...]
    planner: str
    order: tuple[int, ...]
    overlap: Mapping[tuple[int, int], float]  # common sensed area, for pairs with the lower id first
    bit_rate: float
    budget: int | None  # bits per second
    link_limit: int | None  # bits per second, while the link is too slow for the chosen quality
    dropped: Mapping[str, int]  # datagrams by cause: forged, replayed, malformed, unknown, stale
    budget_fill: bool = True  # or else the budget is only a ceiling
    alerts: tuple["Notice", ...] = ()  # those that stand, oldest first
    clock: ClockStatus = field(default_factory=ClockStatus)


@dataclass(frozen=True)
class Notice:
    """An entry for the event log."""

    time_ms: int
    kind: str  # online, offline, revoked, gap, disk_full, disk_ok, damaged …
    level: Literal["info", "alert"]
    text: str
    camera: int | None = None
    clears: str = field(default="", compare=False)  # the kind of alert that it ends; not recorded
