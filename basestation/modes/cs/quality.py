"""Blind quality estimation for one camera, and the rate that would meet a target."""

from basestation.modes.cs.reconstruct import Evidence
from shared_proto.modes.distributed import MAX_RATE, MIN_RATE

_OFFSET_WEIGHT = 0.4  # of each new probe frame
_DB_PER_DOUBLING = 8.0  # of the rate: steeper than footage shows, so that steps fall short and never hunt
_CLOSE_DB = 0.3


class QualityEstimator:
    def __init__(self) -> None:
        self._offset: float | None = None

    def estimate(self, evidence: Evidence) -> float:
        """Luma PSNR in dB. Give it frames in order; it need not see them all."""
        if evidence.offset is not None:
            known = evidence.offset if self._offset is None else self._offset
            self._offset = known + _OFFSET_WEIGHT * (evidence.offset - known)
        return evidence.raw_psnr + (self._offset or 0.0)


def better_rate(rate: float, psnr: float, target: float) -> float | None:
    """None if a frame at this rate was close enough, or no rate comes closer."""
    wanted = min(max(rate * 2 ** min(max((target - psnr) / _DB_PER_DOUBLING, -1), 1), MIN_RATE), MAX_RATE)
    return wanted if abs(target - psnr) > _CLOSE_DB and abs(wanted / rate - 1) > 0.03 else None
