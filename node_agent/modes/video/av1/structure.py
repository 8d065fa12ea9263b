"""How SVT-AV1 is to arrange a camera's frames, given how long they may wait."""

from typing import NamedTuple

from node_agent.modes.interface import Shape

MIN_SIDE = 64  # older libraries take nothing smaller
MAX_CRF = 63


class Structure(NamedTuple):
    levels: int  # a group has 2 ** levels frames; 0 is low delay, in which each frame leaves at once
    filtered: bool  # key pictures are denoised along their motion, which needs frames from beyond them
    lookahead: int  # frames that must follow a group before it is coded

    @property
    def length(self) -> int:
        return 1 << self.levels

    @property
    def delay(self) -> int:
        """In frames, of the one that waits longest."""
        return self.length + self.lookahead if self.levels else 0

    def due(self, sent: int) -> int:
        """How many frames the encoder can finish once it has been sent this many."""
        if not self.levels:
            return sent
        groups = (sent - 1 - self.lookahead) // self.length
        return 1 + groups * self.length if groups > 0 else 0


LOW_DELAY = Structure(0, False, 0)
# The best first. Groups of 32 would need 40 frames and much more memory.
_HELD = (
    Structure(4, True, 8),
    Structure(4, False, 3),
    Structure(3, True, 8),
    Structure(3, False, 3),
    Structure(2, False, 3),
)


def structure_within(frames: float, *, moving: bool = False) -> Structure:
    """When most of the view is `moving`, pictures 16 frames apart have too little in common."""
    fitting = (each for each in _HELD if each.delay <= frames and not (moving and each.levels > 3))
    return next(fitting, LOW_DELAY)


def crf_of(qp: int) -> int:
    """The rate factor whose pictures are about as good as H.264's at this QP."""
    return min(max(2 * qp - 18, 1), MAX_CRF)


def parameters(shape: Shape, structure: Structure, preset: int, qp: int, threads: int) -> dict[str, int]:
    held = {"hierarchical-levels": structure.levels, "lookahead": 0, "enable-tf": int(structure.filtered)}
    return {
        "width": shape.width,
        "height": shape.height,
        "fps-num": min(max(round(shape.rate), 1), 120),  # it only labels the stream
        "fps-denom": 1,
        "preset": preset,
        "crf": crf_of(qp),
        "keyint": -1,
        "tune": 1,  # squared error
        "scm": 0,  # a camera sees no screen content
        "enable-restoration": 0,  # the record's own filter does as much, for less
        "enable-dg": 0,  # groups keep their length, so that `due` holds
        "lp": min(threads, 2),  # a level of parallelism; higher ones buy little, and hold many more pictures
        **(held if structure.levels else {"pred-struct": 1}),
    }
