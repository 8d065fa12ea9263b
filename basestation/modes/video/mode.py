"""The director plans, steers and anchors any mode that has video's traits, so little is left to do here."""

from dataclasses import replace

from basestation.camera import CameraState
from basestation.ingest.tracker import Arrival
from basestation.modes.interface import BaseMode, ModeController, ModeHost
from basestation.modes.video.spacing import Spacing
from basestation.status import CameraStatus
from shared_proto.modes.video.codec import AnyVideoDecoder, Codec, codec_of
from shared_proto.wire.record import Mode


class VideoController(ModeController):
    """Says what a camera's records show of its codec and gear, whatever it was told."""

    def __init__(self, host: ModeHost) -> None:
        super().__init__(host)
        self._codecs: dict[int, Codec] = {}

    def stored(self, camera: CameraState, arrival: Arrival, now: float) -> bool:
        if arrival.live:
            self._codecs[camera.id] = codec_of(arrival.record.payload)
        return False

    def describe(self, camera: CameraState, status: CameraStatus) -> CameraStatus:
        if not camera.online or camera.settings.mode is not Mode.VIDEO:
            return status
        holding = bool(camera.gear.hold_s and camera.gear.period_s)
        return replace(status, codec=self._codecs.get(camera.id), holding=holding)


VIDEO = BaseMode(Mode.VIDEO, AnyVideoDecoder, VideoController, checkpoints=Spacing)
