"""Recovers a frame's coefficients from parity, lowest bit plane first, and says how much to ask for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from basestation.modes.distributed.motion import Floats
from basestation.modes.wz.noise import FIRST_WEIGHTS, NoiseModel
from basestation.modes.wz.side_info import Guess
from shared_proto.errors import MalformedError
from shared_proto.modes.wz.exchange import Announce
from shared_proto.modes.wz.ldpca import PLANES, STRIPS, checksum, code_for
from shared_proto.modes.wz.transform import BANDS, Codes, layout_for, step_for

_OVERHEAD, _MARGIN = (
    1.24,
    1.0,
)  # the code needs this many increments for each of information, and so many more
_STEP = 0.06  # of a plane's parity, added after its first failure; later steps are larger
_REQUEST_BYTES = 120  # a smaller step costs less than asking for it does
_ADOPT = 0.4
_DOUBT = 2.0  # increments; a plane with little in it says little about the model


@dataclass
class Experience:
    """What a camera's earlier frames have taught."""

    weights: Floats = field(default_factory=lambda: FIRST_WEIGHTS)
    # For each plane: the information that it turned out to hold, over the model's entropy of that plane;
    surprise: list[float] = field(default_factory=lambda: [1.0] * PLANES)
    # and the parity that this called for, over the lowest plane's.
    shares: list[float] = field(default_factory=lambda: [0.3**plane for plane in range(PLANES)])


class Solver:
    """For one frame."""

    def __init__(self, announce: Announce, guess: Guess, experience: Experience) -> None:
        height, width = guess.image[0].shape
        self.size, self.weights = (width, height), experience.weights
        layout = layout_for(self.size)
        self.model = NoiseModel(guess, layout, step_for(announce.qp), self.weights)
        self._checksums, self._experience = announce.checksums, experience
        self._code = code_for(BANDS * layout.columns)
        self.increment_bytes = self._code.lanes // 8
        self.codes: Codes = np.zeros((BANDS, layout.columns), np.uint8)
        self.wanted = [0] * PLANES  # increments; more than STRIPS if even all of them were too few
        self._plane, self._failures = 0, 0
        self._odds: Floats | None = None
        self._entropy = 0.0  # of the plane in hand, in increments
        self._needed = [0.0] * PLANES  # in hindsight

    def advance(self, parity: Sequence[bytes]) -> bool:
        """Whether `codes` is complete. If not, call again with the parity that `wanted` asks for."""
        from basestation.modes.wz.belief import propagate  # so that only a base that solves loads numba

        while self._plane < PLANES:
            plane = self._plane
            held, spare = divmod(len(parity[plane]), self.increment_bytes)
            if spare or held > STRIPS:
                raise MalformedError("the parity does not fit the picture's size")
            if self._odds is None:
                likeliest = self.model.guess_codes(self.codes, plane)
                if all(
                    checksum(likeliest, upper) == self._checksums[upper] for upper in range(plane, PLANES)
                ):
                    self.codes = likeliest
                    break
                if checksum(likeliest, plane) == self._checksums[plane]:
                    self._accept(likeliest)
                    continue
                self._odds = self.model.odds(self.codes, plane)
                self._estimate(self._odds, held)
            if held < self.wanted[plane]:
                return False
            increments = np.unpackbits(np.frombuffer(parity[plane], np.uint8)).reshape(held, -1)
            bits = propagate(self._code, self._odds, increments)
            codes = None if bits is None else bits * np.uint8(1 << plane)
            if codes is None or checksum(codes, plane) != self._checksums[plane]:
                self._failures += 1
                self.wanted[plane] = held + self._step(held)
                self._want_above(self.wanted[plane])
                return False
            self._accept(codes)
        self._learn()
        return True

    def _estimate(self, odds: Floats, held: int) -> None:
        plane, experience = self._plane, self._experience
        self._entropy = (
            float((np.log2(1 + odds) - odds / (1 + odds) * np.log2(odds)).sum()) / self._code.lanes
        )
        needed = min(_OVERHEAD * self._entropy * experience.surprise[plane] + _MARGIN, STRIPS)
        # Trying is cheaper than asking, if what is at hand comes close.
        self.wanted[plane] = held if held and held >= 0.85 * needed - 1 else math.ceil(needed)
        if held < self.wanted[plane]:
            self._want_above(needed)

    def _want_above(self, needed: float) -> None:
        """The planes above the one in hand are asked for in the same breath, in their usual proportions."""
        shares = self._experience.shares
        for upper in range(self._plane + 1, PLANES):
            likely = min(needed * shares[upper] / max(shares[self._plane], 1 / STRIPS), needed, STRIPS)
            self.wanted[upper] = max(self.wanted[upper], math.floor(likely + 0.8))

    def _step(self, held: int) -> int:
        step = max(held * _STEP, _REQUEST_BYTES / self.increment_bytes) * 1.3 ** (self._failures - 1)
        return max(1, min(round(step), STRIPS - held))

    def _accept(self, codes: Codes) -> None:
        plane, surprise = self._plane, self._experience.surprise
        bits = codes & np.uint8(1 << plane)
        self.codes |= bits
        if self._odds is not None:
            information = (
                float(np.log2(1 + np.where(bits, self._odds, 1 / self._odds)).sum()) / self._code.lanes
            )
            surprise[plane] += _ADOPT * ((information + _DOUBT) / (self._entropy + _DOUBT) - surprise[plane])
            self._needed[plane] = _OVERHEAD * information + _MARGIN
        self._plane, self._failures, self._odds = plane + 1, 0, None

    def _learn(self) -> None:
        experience = self._experience
        experience.weights = self.model.refit(self.codes)
        for plane in range(1, PLANES) if self._needed[0] else ():
            experience.shares[plane] += _ADOPT * (
                self._needed[plane] / self._needed[0] - experience.shares[plane]
            )
