"""The limits of an air budget: cameras that need less than their share, and those that need more."""

from collections.abc import Collection, Mapping

from basestation.control.airtime import Demand, share_budget
from shared_proto.settings import MAX_QP

_LEAST_PART = 0.1  # of the budget, which is shared out whatever else takes the air
_TOLERANCE = 1.05
_HOLD_S = 10.0
_NEW_FIGURE = 0.1


def shares_of(
    budget: float, taken: float, demands: Mapping[int, Demand], needs: Mapping[int, float] | None
) -> dict[int, float]:
    """Bytes per second for each camera, out of what is not `taken`.

    Under a ceiling, `needs` is what each would spend at the quality of its settings.
    """
    least = _LEAST_PART * budget
    shares = _within_needs(max(budget - taken, least), demands, needs)
    # A camera at the coarsest quality can give no more, so its excess comes out of the others' shares.
    spent = {i: d.rate for i, d in demands.items() if d.qp >= MAX_QP and d.rate > shares[i]}
    if not spent:
        return shares
    others = {i: demand for i, demand in demands.items() if i not in spent}
    left = max(budget - taken - sum(spent.values()), _LEAST_PART * sum(shares[i] for i in others))
    return shares | _within_needs(left, others, needs)


def _within_needs(
    budget: float, demands: Mapping[int, Demand], needs: Mapping[int, float] | None
) -> dict[int, float]:
    if needs is None or not demands:
        return share_budget(budget, demands)
    modest = {i: d._replace(limit=max(1.0, min(needs[i], d.limit or needs[i]))) for i, d in demands.items()}
    shares = share_budget(budget, modest)
    # In equal parts, since a quiet camera is the one whose need can grow the most.
    spare = (budget - sum(shares.values())) / len(shares)
    return {i: min(share + spare, demands[i].limit or budget) for i, share in shares.items()}


class Shortfall:
    """Tells when the air has stayed above the budget although no camera can code more coarsely."""

    def __init__(self) -> None:
        self.needed: int | None = None  # bits per second
        self._budget = 0  # that was last exceeded
        self._disputed_since: float | None = None

    def observe(self, budget: int | None, used: float, qps: Collection[int], now: float) -> None:
        """`used` is in bits per second. `qps` are those of the cameras that a budget steers."""
        if budget is None or (self.needed and budget > self._budget and budget >= self.needed):
            self.needed = self._disputed_since = None
            return
        limit = budget if self.needed else budget * _TOLERANCE
        is_over = used > limit and all(qp >= MAX_QP for qp in qps)
        if is_over:
            self._budget = budget
        if is_over and self.needed and abs(used / self.needed - 1) > _NEW_FIGURE:
            self.needed = round(used)
        if is_over == (self.needed is not None):
            self._disputed_since = None
        elif self._disputed_since is None:
            self._disputed_since = now
        elif now >= self._disputed_since + _HOLD_S:
            self.needed, self._disputed_since = round(used) if is_over else None, None
