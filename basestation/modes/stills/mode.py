"""Stills on the base: who takes turns with whom, and the operator's requests to refine."""

from collections.abc import Collection
from dataclasses import replace

from basestation.camera import CameraState
from basestation.camera.placement import Place
from basestation.control.planner.planner import Plan
from basestation.ingest.authenticator import Session
from basestation.ingest.tracker import Arrival
from basestation.modes.interface import BaseMode, ModeController, ModeHost
from basestation.modes.stills.pairing import Pairing, depth_limit
from basestation.modes.stills.requests import Refinements
from basestation.status import CameraStatus
from shared_proto.errors import MalformedError
from shared_proto.modes.stills.decoder import StillsDecoder
from shared_proto.modes.stills.format import Heading
from shared_proto.wire.record import Mode


class StillsController(ModeController):
    def __init__(self, host: ModeHost) -> None:
        super().__init__(host)
        self.refinements = Refinements(host.cameras, host.send)
        self._pairing = Pairing(host.cameras)

    def stored(self, camera: CameraState, arrival: Arrival, now: float) -> bool:
        try:
            heading = Heading.of(arrival.record.payload)
        except MalformedError:  # the decoder reports that
            return False
        camera.reports.infer_size(*heading.size)  # its own description is sent once, and may be lost
        self.refinements.stored(arrival.record, heading)
        self._pairing.stored(arrival.record)
        return True

    def command(self, camera: CameraState, payload: bytes, now: float) -> None:
        if self.refinements.refused(camera.id, payload):
            text = "no longer has the original of a still to refine"
            self.host.alerts.log("expired", text, now, camera.id)

    def review(self, now: float) -> None:
        for camera in self.refinements.tend(now):
            text = "did not answer a request to refine a still"
            self.host.alerts.log("unanswered", text, now, camera.id, "alert")

    def describe(self, camera: CameraState, status: CameraStatus) -> CameraStatus:
        return replace(status, originals=self.refinements.kept(camera))

    def welcome(self, camera: CameraState, session: Session) -> Place:
        return self._pairing.welcome(camera, session)

    def depth_limit(self, cameras: Collection[CameraState]) -> int:
        return depth_limit(cameras)

    def planned(self, plan: Plan) -> None:
        self._pairing.review(plan, self.host.planner)

    def place(self, camera: CameraState) -> Place | None:
        return self._pairing.guess(camera.id)

    def root_references(self, camera: CameraState, plan: Plan) -> list[int]:
        return self._pairing.answerer(camera, plan)


# A kept still can be refined only against the camera that it was listening to at the time.
STILLS = BaseMode(Mode.STILLS, StillsDecoder, StillsController, starts_placed=True, keeps_reference=True)
