"""Adds up what a reference saves, for the planner."""

from shared_proto.wire.messages import Sample

_SAMPLE_MS = 2500
# The planner trusts a sample for minutes, so a short spell of late pictures must not count against a pair.
_PATIENCE_MS = 20_000


class SavingMeter:
    def __init__(self, reference: int, time_ms: int) -> None:
        self.reference = reference
        self._spent = self._saved = 0.0
        self._sampled_ms = self._on_time_ms = time_ms

    def add(self, size: int, saved: float, time_ms: int, *, late: bool) -> Sample | None:
        """`late` is for a batch that was coded alone because the reference did not come in time."""
        if not late:
            self._on_time_ms = time_ms
        elif time_ms < self._on_time_ms + _PATIENCE_MS:
            return None
        self._spent, self._saved = self._spent + size, self._saved + saved
        if time_ms < self._sampled_ms + _SAMPLE_MS:
            return None
        sample = Sample(self.reference, round(self._spent + self._saved), round(self._spent))
        self._spent, self._saved, self._sampled_ms = 0.0, 0.0, time_ms
        return sample
