"""Compares the two codecs on the same frames."""

import math
from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.switching.lane import CodecLane
from shared_proto.codecs.h264.stream import unrestored
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import luma
from shared_proto.modes.video.codec import Codec, first_picture_bytes
from shared_proto.wire.shards import air_cost

_DB_PER_DOUBLING = 3.5  # of the air. It lies between 2.5 and 4.3, so it bridges only small differences well
_LEAST_ERROR = 0.01  # for each sample, so that identical pictures have a finite quality


class _Score(NamedTuple):
    air: float
    error: float


class CodecTrial:
    """The challenger codes `length` frames that the camera's own lane codes too.

    In an `opening` both begin with an anchor, and the winner's records are sent. Otherwise the challenger's
    are thrown away, and only the long run counts: anchors are left out.
    """

    def __init__(self, challenger: CodecLane, length: int, *, opening: bool) -> None:
        self.challenger, self.opening, self._room = challenger, opening, length
        self._originals: dict[Codec, deque[TimedPicture]] = {"h264": deque(), "av1": deque()}
        self._scores: dict[Codec, dict[int, _Score]] = {"h264": {}, "av1": {}}
        self.later: list[TimedPicture] = []  # what the challenger would need to go on from an opening
        # In an opening, the lane starts only once the challenger has shown that there is a contest.
        self.withheld: list[TimedPicture] | None = [] if opening else None
        self._anchors: dict[Codec, int] = {}  # bytes of an opening's first picture

    @property
    def is_full(self) -> bool:
        return not self._room

    @property
    def is_scored(self) -> bool:
        return not any(self._originals.values())

    def capture(self, captured: TimedPicture) -> None:
        if self._room:
            self._room -= 1
            self.challenger.capture([captured])
            for originals in self._originals.values():
                originals.append(captured)
        elif self.opening:
            self.later.append(captured)

    def score(self, lane: CodecLane, decoded: Decoded) -> None:
        originals, record = self._originals[lane.codec], decoded.record
        anchor = 0 if record.follows else first_picture_bytes(record.payload)
        self._anchors.setdefault(lane.codec, anchor)
        air = (air_cost(record) - anchor) / len(record.times_ms)
        for index, time_ms in enumerate(record.times_ms):
            if originals and originals[0].time_ms == time_ms:
                original = luma(originals.popleft().picture)
                if record.follows or self.opening:
                    error = cv2.norm(original, luma(unrestored(decoded.pictures, index)), cv2.NORM_L2SQR)
                    self._scores[lane.codec][time_ms] = _Score(air, error / original.size)

    def ratio(self, horizon: float) -> float | None:
        """The air of H.264 over that of AV1, at equal quality. None if no frame was scored in both.

        An opening's anchor is spread over `horizon` frames.
        """
        if not (times := self._scores["h264"].keys() & self._scores["av1"].keys()):
            return None
        h264, av1 = (np.mean([scores[time] for time in times], 0) for scores in self._scores.values())
        if self.opening:
            h264[0] += self._anchors["h264"] / horizon
            av1[0] += self._anchors["av1"] / horizon
        behind_db = 10 * math.log10(max(h264[1], _LEAST_ERROR) / max(av1[1], _LEAST_ERROR))
        return float(h264[0] / av1[0] * 2 ** (behind_db / _DB_PER_DOUBLING))
