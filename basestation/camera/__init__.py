"""What the base knows of one camera. Anyone may read a part, but only the part's own module changes it."""

from dataclasses import dataclass, field

from basestation.camera.delivery import OrderDelivery
from basestation.camera.gear import CameraGear
from basestation.camera.intake import Intake
from basestation.camera.link import CameraLink
from basestation.camera.placement import CameraPlacement
from basestation.camera.reports import CameraReports
from basestation.camera.totals import StoredTotals
from basestation.settings.trials import SettingsTracker
from shared_proto.modes.registry import spec_of
from shared_proto.modes.spec import ModeSpec
from shared_proto.settings import Settings
from shared_proto.wire.messages import Orders

_STREAMING_SILENCE_S = 2.0
_BYPASS_S = 2.0  # more for a relayed camera, which may be finding its way round a dead relay
_STARTING_S = 5.0  # the first key frame and trials can keep a slow board busy for longer
_IDLE_SILENCE_S = 12.0  # a camera with nothing to send still probes every 5 s


@dataclass
class CameraState:
    id: int
    name: str
    settings: Settings  # changed by `BaseCore.configure`
    own_settings: SettingsTracker = field(default_factory=SettingsTracker)
    link: CameraLink = field(default_factory=CameraLink)
    intake: Intake = field(default_factory=Intake)
    reports: CameraReports = field(default_factory=CameraReports)
    stored: StoredTotals = field(default_factory=StoredTotals)
    placement: CameraPlacement = field(default_factory=CameraPlacement)
    delivery: OrderDelivery = field(default_factory=OrderDelivery)
    gear: CameraGear = field(default_factory=CameraGear)

    @property
    def online(self) -> bool:
        return self.link.online

    @property
    def orders(self) -> Orders:
        return self.delivery.orders

    @property
    def mode(self) -> ModeSpec:
        return spec_of(self.settings.mode)

    @property
    def fps(self) -> float:
        info = self.reports.stream_info
        return info.millihertz / 1000 if info else 0.0

    def has_fallen_silent(self, now: float) -> bool:
        """Whether it has gone unheard for longer than a working camera would."""
        link = self.link
        if link.heard_at is None:
            return True
        streaming = self.mode.continuous and self.fps >= 2 and not self.orders.paused
        batch_s = self.settings.batch / self.fps if streaming else 0
        silence_s = _STREAMING_SILENCE_S + batch_s + self.gear.hold_s + _BYPASS_S * (link.hops > 1)
        # A camera whose source has failed is heard only when it probes.
        signs = [at for at in (link.video_at, self.reports.introduced_at) if at is not None]
        if not streaming or not signs or link.heard_at > max(signs) + silence_s:
            silence_s = _IDLE_SILENCE_S
        return now >= link.heard_at + silence_s and not self.reports.is_new(_STARTING_S, now)
