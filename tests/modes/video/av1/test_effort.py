"""A real camera codes AV1 on its worker, as fast as its board allows."""

import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from threading import Event
from types import SimpleNamespace

import pytest

from node_agent.encoders import svt
from node_agent.modes.interface import CoderContext, Shape
from node_agent.modes.video.av1.effort import Av1Effort
from node_agent.modes.video.switching.switch import CodecSwitch
from shared_proto.modes.video.codec import codec_of
from shared_proto.wire.messages import Orders
from shared_proto.wire.record import RecordId
from tests.media import moving_pictures

pytestmark = pytest.mark.skipif(bool(svt.unavailable()), reason=svt.unavailable())


def context_with(worker):
    return CoderContext(Shape(64, 64, Fraction(15)), SimpleNamespace(), RecordId(1, 1, 0), worker=worker)


def test_a_slow_board_takes_a_faster_preset_and_a_slower_one_gives_up_for_a_while():
    effort = Av1Effort(context := context_with(object()))
    best = effort.preset(live=False)
    assert not effort.observe(best, 2.0, 4000, behind=False) and effort.preset(live=False) == best
    assert effort.observe(best, 3.6, 4000, behind=False)
    assert effort.preset(live=False) > best and not effort.obstacle
    assert effort.observe(9, 3.6, 4000, behind=False) and "too slow" in effort.obstacle
    context.now_ms += 601_000
    assert not effort.obstacle


def test_going_live_does_not_wait_for_a_busy_encoder():
    with ThreadPoolExecutor(1) as worker:
        worker.submit((release := Event()).wait, 30)
        coder = CodecSwitch(context := context_with(worker))
        for number, picture in enumerate(moving_pictures(20, (64, 64))):
            context.now_ms = round(number * 1000 / 15)
            coder.capture(picture, context.now_ms)
            assert coder.produce(flush=False) is None
        context.orders, context.now_ms, made = Orders(watched=True), context.now_ms + 300, []
        while record := coder.produce(flush=False):
            made.append(record)
            context.next_id = record.id.step(1)
        release.set()
    assert sum(len(record.times_ms) for record in made) == 20
    assert [(r.id.sequence, codec_of(r.payload)) for r in made] == [(n, "h264") for n in range(len(made))]


def test_the_worker_makes_the_same_records_as_a_simulation():
    def payloads(worker):
        coder, made = CodecSwitch(context := context_with(worker)), []
        for number, picture in enumerate(moving_pictures(45, (64, 64))):
            coder.capture(picture, round(number * 1000 / 15))
        while len(made) < 2:
            if record := coder.produce(flush=False):
                made.append(record.payload)
                context.next_id = record.id.step(1)
            time.sleep(0.001)
        return made

    with ThreadPoolExecutor(1) as worker:
        assert payloads(worker) == payloads(None)
