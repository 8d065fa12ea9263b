"""Recovers a frame's coefficients from parity, lowest bit plane first, and says how much to ask for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from basestation.joint.motion import Floats
from basestation.joint.wz.noise import FIRST_WEIGHTS, NoiseModel
from basestation.joint.wz.side_info import Guess
from shared_proto.errors import MalformedError
from shared_proto.wz.exchange import Announce
from shared_proto.wz.ldpca import PLANES, STRIPS, checksum, code_for
from shared_proto.wz.transform import BANDS, Codes, layout_for, step_for

_STEP = 0.07  # of a plane's parity, added after its first failure; later steps are larger
_REQUEST_BYTES = 120  # a smaller step costs less than asking for it does
_RELAX = 0.025  # a plane that decodes at once may have needed less, so the next frame tries less
_ADOPT = 0.5


@dataclass
class Experience:
    """What a camera's earlier frames have taught."""

    weights: Floats = field(default_factory=lambda: FIRST_WEIGHTS)
    # For each plane: the parity that it took, over the model's entropy of that plane, and of the lowest.
    excess: list[float] = field(default_factory=lambda: [1.2] * PLANES)
    shares: list[float] = field(default_factory=lambda: [0.0] * PLANES)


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
        self._entropies = [0.0] * PLANES  # in increments

    def advance(self, parity: Sequence[bytes]) -> bool:
        """Whether `codes` is complete. If not, call again with the parity that `wanted` asks for."""
        from basestation.joint.wz.belief import propagate  # so that only a base that solves loads numba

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
                    self._accept(likeliest, 0)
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
                return False
            self._accept(codes, held)
        for unneeded in range(self._plane, PLANES):
            self._experience.shares[unneeded] *= 1 - _ADOPT
        self._experience.weights = self.model.refit(self.codes)
        return True

    def _estimate(self, odds: Floats, held: int) -> None:
        plane, experience = self._plane, self._experience
        one = 1 / (1 + odds)
        entropy = float((np.log2(1 + odds) - odds * one * np.log2(odds)).sum()) / self._code.lanes
        self._entropies[plane] = entropy = max(entropy, 1.0)
        needed = min(math.ceil(entropy * experience.excess[plane]), STRIPS)
        # Trying is cheaper than asking, if what is at hand comes close.
        self.wanted[plane] = held if held >= 0.9 * needed else needed
        if plane == 0:  # the rest are asked for in the same breath
            self.wanted[1:] = [min(round(entropy * share), STRIPS) for share in experience.shares[1:]]

    def _step(self, held: int) -> int:
        step = max(held * _STEP, _REQUEST_BYTES / self.increment_bytes) * 1.3 ** (self._failures - 1)
        return max(1, min(round(step), STRIPS - held))

    def _accept(self, codes: Codes, held: int) -> None:
        plane, experience = self._plane, self._experience
        self.codes |= codes & np.uint8(1 << plane)
        if held:
            took = min(held / self._entropies[plane], 8.0)
            known = experience.excess[plane]
            experience.excess[plane] = (
                known + _ADOPT * (took - known) if self._failures else min(known, took) * (1 - _RELAX)
            )
        if plane and self._entropies[0]:
            share = held / self._entropies[0] * (1 if self._failures else 1 - 2 * _RELAX)
            experience.shares[plane] += _ADOPT * (share - experience.shares[plane])
        self._plane, self._failures, self._odds = plane + 1, 0, None
