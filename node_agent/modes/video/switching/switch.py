"""Video mode's coder: it gives the frames to AV1 or to H.264, whichever the settings or a trial prefer."""

import logging
from collections import deque

from node_agent.modes.interface import CoderContext
from node_agent.modes.video.av1.coder import Av1Coder
from node_agent.modes.video.av1.effort import Av1Effort
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.coder import VideoCoder
from node_agent.modes.video.switching.lane import CodecLane, LaneFactory
from node_agent.modes.video.switching.policy import CodecPolicy
from node_agent.modes.video.switching.trial import CodecTrial
from shared_proto.errors import OverhearError
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture
from shared_proto.modes.video.codec import Codec
from shared_proto.wire.record import Record

log = logging.getLogger(__name__)


class CodecSwitch:
    """With `h264_only`, as for a camera that is told which encoder to use, only a setting brings AV1."""

    def __init__(
        self, context: CoderContext, h264: LaneFactory = VideoCoder, *, h264_only: bool = False
    ) -> None:
        self._context, self._effort = context, Av1Effort(context)
        self._factories: dict[Codec, LaneFactory] = {
            "h264": h264,
            "av1": lambda own: Av1Coder(own, self._effort),
        }
        self._policy = CodecPolicy(context, self._effort, h264_only=h264_only)
        self._lane: CodecLane | None = None
        self._trial: CodecTrial | None = None
        self._captures: list[TimedPicture] = []  # not yet given to a lane
        self._anchors: list[int] = []
        self._made: deque[Decoded] = deque()
        self._given_ms = 0
        self.latest: Decoded | None = None  # the camera's own reconstruction

    def capture(self, picture: Picture, time_ms: int) -> None:
        self._captures.append(TimedPicture(picture, time_ms))

    def anchor(self, from_ms: int) -> None:
        """It is kept here until its time, so that it outlasts a change of codec."""
        if from_ms not in self._anchors:
            self._anchors.append(from_ms)

    def command(self, payload: bytes) -> None:
        """Video takes all that it needs from its orders."""

    def wake_ms(self) -> int | None:
        lanes = self._lane, self._trial.challenger if self._trial else None
        times = [wake for lane in lanes if lane and (wake := lane.wake_ms()) is not None]
        if self._captures or self._made:
            times.append(self._context.now_ms if self._lane else self._policy.choose_by_ms(self._captures))
        return min(times, default=None)

    def produce(self, *, flush: bool) -> Record | None:
        if not self._made:
            try:
                self._advance(flush)
            except OverhearError as error:
                if not any(lane and lane.codec == "av1" for lane in self._lanes()):
                    raise
                self._effort.fail(str(error))
                self._advance(flush)
        if not self._made:
            return None
        self.latest = self._made.popleft()
        return self.latest.record

    def _lanes(self) -> list[CodecLane]:
        return [lane for lane in (self._lane, self._trial and self._trial.challenger) if lane]

    def _can_choose(self, flush: bool) -> bool:
        captures = self._captures
        return bool(captures) and (flush or self._context.now_ms >= self._policy.choose_by_ms(captures))

    def _advance(self, flush: bool) -> None:
        if self._lane is None and not self._can_choose(flush):
            return
        self._policy.see(self._captures)
        self._steer()
        assert self._lane is not None
        self._distribute()
        if self._trial:
            self._run_trial(self._trial, flush)
        if not self._trial:
            self._lane.run(flush=flush)
        if not (self._trial and self._trial.opening):
            self._take(self._lane)
            self._tell(self._lane)

    def _steer(self) -> None:
        """Changes lanes if need be, and starts the trial that is due."""
        lane, policy = self._lane, self._policy
        if lane and isinstance(lane.coder, Av1Coder) and lane.coder.is_over_share:
            policy.note_over_share()
        if self._trial and not policy.may_go_on():
            self._end_trial()
        if self._trial:
            return
        codec = policy.codec()
        if lane is None or lane.codec != codec:
            if lane:
                self._leave(lane)
            lane = self._lane = self._new_lane(codec)
            length, opening = policy.opening_length(), True
        else:
            length, opening = policy.trial_length(codec), False
        if length:
            challenger = self._new_lane("h264" if codec == "av1" else "av1")
            self._trial = CodecTrial(challenger, length, opening=opening)

    def _new_lane(self, codec: Codec) -> CodecLane:
        return CodecLane(
            codec, self._factories[codec], self._context, self._context.next_id.step(len(self._made))
        )

    def _leave(self, lane: CodecLane) -> None:
        """AV1 hands back what it holds, which is quicker than finishing it: a viewer may be waiting."""
        if isinstance(lane.coder, Av1Coder):
            self._captures[:0] = lane.coder.abandon()
        else:
            lane.run(flush=True)
        self._take(lane)

    def _take(self, lane: CodecLane) -> None:
        self._made += lane.made
        lane.made.clear()
        lane.speak()

    def _distribute(self) -> None:
        assert self._lane is not None
        captures, self._captures = self._captures, []
        for captured in captures:
            self._pass_anchors(captured.time_ms)
            if self._trial and self._trial.withheld is not None:
                self._trial.withheld.append(captured)
            else:
                self._lane.capture([captured])
            if self._trial:
                self._trial.capture(captured)
        self._pass_anchors(self._given_ms)

    def _pass_anchors(self, time_ms: int) -> None:
        self._given_ms = time_ms
        for from_ms in [each for each in self._anchors if each <= time_ms]:
            self._anchors.remove(from_ms)
            for lane in self._lanes() if self._trial and self._trial.opening else self._lanes()[:1]:
                lane.coder.anchor(from_ms)

    def _run_trial(self, trial: CodecTrial, flush: bool) -> None:
        assert self._lane is not None
        trial.challenger.run(flush=flush, scored=trial.score)
        if trial.withheld is not None and trial.challenger.made:
            if self._policy.follows_suit(trial.challenger.made[0].record):
                self._conclude(trial, 0)
                return
            self._release(trial)
        self._lane.run(flush=flush, scored=trial.score)
        if not trial.opening:
            trial.challenger.made.clear()
        is_idle = all(lane.wake_ms() is None for lane in self._lanes())
        if flush or (trial.is_scored and (trial.is_full or (trial.opening and is_idle))):
            self._conclude(trial, trial.ratio(self._policy.horizon))

    def _release(self, trial: CodecTrial) -> None:
        assert self._lane is not None
        self._lane.capture(trial.withheld or ())
        trial.withheld = None

    def _conclude(self, trial: CodecTrial, ratio: float | None) -> None:
        assert self._lane is not None
        winner = self._policy.judge(ratio, self._lane.codec, opening=trial.opening)
        if trial.opening and winner != self._lane.codec:
            self._lane, trial.challenger = trial.challenger, self._lane
            trial.withheld = trial.later
        self._end_trial()

    def _end_trial(self) -> None:
        if self._trial:
            self._release(self._trial)
        if self._trial and isinstance(self._trial.challenger.coder, Av1Coder):
            self._trial.challenger.coder.abandon()
        self._trial = None

    def _tell(self, lane: CodecLane) -> None:
        self._context.reports += self._policy.reports(lane.codec, is_trying=self._trial is not None)
        obstacle = self._policy.obstacle
        if (told := obstacle and f"Not used: {obstacle}.") != self._context.health.get("av1", ""):
            self._context.health["av1"] = told
            log.info("AV1: %s", told or "Available again.")
