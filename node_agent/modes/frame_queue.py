"""The pictures that a distributed coder has yet to code."""

import math
from collections import deque

import numpy as np

from node_agent.modes.interface import CoderContext
from node_agent.modes.video.batcher import TimedPicture
from shared_proto.media.picture import MIN_SIDE, Picture, size_of
from shared_proto.modes.distributed import MAX_PIXELS, scaled

_SCRATCH_BYTES = 16 << 20


class FrameQueue(deque[TimedPicture]):
    """A camera that is too large for the mode goes on filming, at a size that fits."""

    def __init__(self) -> None:
        super().__init__()
        # Once it has freed a block this large, glibc keeps the coders' scratch arrays instead of unmapping
        # them after every frame. Faulting them in again took as long as the arithmetic.
        np.empty(_SCRATCH_BYTES, np.uint8)

    def add(self, picture: Picture, time_ms: int, context: CoderContext) -> None:
        width, height = size_of(picture)
        if width * height > MAX_PIXELS:
            shrink = math.ceil(math.sqrt(width * height / MAX_PIXELS))
            size = max(MIN_SIDE, width // shrink & ~1), max(MIN_SIDE, height // shrink & ~1)
            picture, context.health["size_in_light_modes"] = scaled(picture, size), "{}×{}".format(*size)
        self.append(TimedPicture(picture, time_ms))
