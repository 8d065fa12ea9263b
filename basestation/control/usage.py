"""What a camera's stored records show of its coding lately, whatever the plan was."""

from collections import deque
from typing import NamedTuple

from basestation.ingest.tracker import Arrival
from shared_proto.modes.registry import spec_of
from shared_proto.wire.messages import Comparison, Sample
from shared_proto.wire.shards import air_cost

_RECENT_S = 5.0
_SAMPLES_S = 6.0
_OVERHEAD_S = (3.0, 20.0)  # the least and the most time over which air is set against records
_COMPARISON_S = 25.0  # a camera repeats its figure for as long as it holds
_MAX_ENTRIES = 4096


class RtspRates(NamedTuple):
    """Bits per second on air, lately."""

    sent: float
    plain: float  # as an RTSP stream of the same quality
    error: float  # the standard error of `plain`


class _Stored(NamedTuple):
    at: float
    size: int
    neighbours: frozenset[int]


class _Totals(NamedTuple):
    at: float
    air: int
    cost: int  # of live records, each sent once


class Usage:
    """Spans of time end at the camera's latest record, since stills may be hours apart."""

    def __init__(self) -> None:
        self._records: deque[_Stored] = deque(maxlen=_MAX_ENTRIES)
        self._samples: deque[tuple[float, Sample]] = deque(maxlen=16)
        self._totals: deque[_Totals] = deque(maxlen=_MAX_ENTRIES)
        self._comparison = 0.0, Comparison(0, 0)

    def stored(self, arrival: Arrival, air_bytes: int, now: float) -> None:
        """`air_bytes` is all the air that the camera has used so far."""
        record = arrival.record
        if not arrival.live:
            self._totals.clear()  # a backlog takes air that is not the price of the live video
            return
        neighbours = frozenset(other.camera for other in record.references) - {record.id.camera}
        self._records.append(_Stored(now, len(record.payload), neighbours))
        while self._records[0].at < now - _RECENT_S:
            self._records.popleft()
        if spec_of(record.mode).chained:
            cost = self._totals[-1].cost + air_cost(record) if self._totals else 0
            self._totals.append(_Totals(now, air_bytes, cost))
            while self._totals[0].at < now - _OVERHEAD_S[1]:
                self._totals.popleft()

    def sampled(self, sample: Sample, now: float) -> None:
        """A camera leaves out the batches for which its neighbour came late, but they were sent too."""
        since = self._samples[-1][0] if self._samples else now
        left_out = max(0, sum(each.size for each in self._records if each.at > since) - sample.helped)
        self._samples.append(
            (now, Sample(sample.reference, sample.alone + left_out, sample.helped + left_out))
        )

    def compared(self, comparison: Comparison, now: float) -> None:
        self._comparison = now, comparison

    def uses(self, neighbour: int) -> bool:
        return any(neighbour in each.neighbours for each in self._records)

    def saving(self, neighbour: int) -> float | None:
        """The share of its bytes that the neighbour saves, if it is used and that has been measured."""
        if not self.uses(neighbour):
            return None
        since = self._records[-1].at - _SAMPLES_S
        samples = [sample for at, sample in self._samples if at >= since and sample.reference == neighbour]
        alone = sum(sample.alone for sample in samples)
        return max(0.0, 1 - sum(sample.helped for sample in samples) / alone) if alone else None

    def rtsp_rates(self, hops: int, now: float) -> RtspRates | None:
        """The camera compares its records alone. Repairs, parity and confirmations are counted here."""
        reported_at, comparison = self._comparison
        if not comparison.per_mille or now > reported_at + _COMPARISON_S or not self._totals:
            return None
        first, last = self._totals[0], self._totals[-1]
        if (seconds := last.at - first.at) < _OVERHEAD_S[0] or now > last.at + _RECENT_S:
            return None
        plain = 8 * hops * (last.cost - first.cost) / seconds * comparison.per_mille / 1000
        return RtspRates(8 * (last.air - first.air) / seconds, plain, plain * comparison.error_percent / 100)
