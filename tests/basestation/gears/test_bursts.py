"""The base's measurements of a camera that sends its video in bursts."""

import pytest

from basestation.control.airtime import RateMeter
from basestation.ingest.congestion import Congestion

SHARD = 1400


@pytest.mark.parametrize("period_s", [1.07, 2, 4])
@pytest.mark.parametrize("span_s", [1.5, 2, 5])
def test_a_steady_camera_shows_a_steady_rate(period_s, span_s):
    meter, rates = RateMeter(), []
    meter.period_s = period_s
    for burst in range(12):
        meter.add(round(10_000 * period_s), 100 + burst * period_s)
        rates += [meter.rate(100 + (burst + tenth / 10) * period_s, span_s) for tenth in range(10)]
    assert rates[60:] == pytest.approx([10_000] * 60, rel=0.01)
    assert meter.rate(100 + 12 * period_s + span_s + 0.3, span_s) == 0


def sending(wanted, link, seconds, hold_s=2):
    """A camera that keeps to its limit, behind a queue. Gives the limit and the delay after each burst."""
    congestion, meter, free_at, log = Congestion(), RateMeter(), 0, []
    meter.period_s = hold_s
    for sent in range(0, seconds, hold_s):
        for _ in range(round(min(wanted, congestion.limit or wanted) * hold_s / SHARD)):
            free_at = max(free_at, sent) + SHARD / link(sent)
            meter.add(SHARD, free_at)
            congestion.observe(free_at - sent, meter, free_at, hold_s)
        log.append((congestion.limit, free_at - sent))
    return log


def test_bursts_that_fill_most_of_the_link_are_no_congestion():
    assert {limit for limit, _ in sending(90_000, lambda _: 100_000, 60)} == {None}


def test_a_slow_link_limits_a_holding_camera_until_it_recovers():
    log = sending(200_000, lambda time: 100_000 if time < 120 else 1_000_000, 200)
    limits, delays = zip(*log[10:60], strict=True)
    assert 70_000 < sum(limits) / len(limits) < 110_000
    assert max(delays) < 6
    assert log[-1][0] is None
