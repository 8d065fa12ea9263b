"""The AV1 encoder itself, and how a real camera runs it: on its worker, as fast as its board allows."""

import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

from node_agent.encoders import svt
from node_agent.modes.interface import CoderContext, Shape
from node_agent.modes.video.av1.denoise import denoised
from node_agent.modes.video.av1.effort import Av1Effort
from node_agent.modes.video.av1.run import Av1Run
from node_agent.modes.video.av1.structure import parameters, structure_within
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.switching.switch import CodecSwitch
from shared_proto.modes.video.codec import codec_of
from shared_proto.wire.messages import Orders
from shared_proto.wire.record import RecordId
from tests.media import moving_pictures, psnr

pytestmark = pytest.mark.skipif(bool(svt.unavailable()), reason=svt.unavailable())


def context_with(worker):
    return CoderContext(Shape(64, 64, Fraction(15)), SimpleNamespace(), RecordId(1, 1, 0), worker=worker)


def test_a_slow_board_takes_a_faster_preset_and_a_slower_one_gives_up_for_a_while():
    effort = Av1Effort(context := context_with(object()))
    best = effort.preset
    assert not effort.observe(best, 2.0, 4000, behind=False) and effort.preset == best
    assert effort.observe(best, 3.6, 4000, behind=False)
    assert effort.preset > best and not effort.obstacle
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
        for number, picture in enumerate(moving_pictures(30, (64, 64))):
            coder.capture(picture, round(number * 1000 / 15))
        while len(made) < 2:
            if record := coder.produce(flush=False):
                made.append(record.payload)
                context.next_id = record.id.step(1)
            time.sleep(0.001)
        return made

    with ThreadPoolExecutor(1) as worker:
        assert payloads(worker) == payloads(None)


@pytest.mark.slow
@pytest.mark.parametrize("frames", [0, 7, 11, 16, 19, 24])
def test_a_run_can_end_or_be_dropped_at_any_frame(frames):
    structure, pictures = structure_within(frames), moving_pictures(42, (64, 64))
    chosen = parameters(Shape(64, 64, Fraction(15)), structure, 9, 30, 1)
    for count in range(1, structure.delay + structure.length + 2):
        ended, dropped = (Av1Run(chosen, structure, crowded=True) for _ in range(2))
        coded = 0
        for number, picture in enumerate(pictures[:count]):
            coded += len(ended.feed(TimedPicture(picture, number), 30).frames)
            dropped.feed(TimedPicture(picture, number), 30)
        dropped.close()
        assert coded + len(ended.finish().frames) == count


@pytest.mark.parametrize("sigma", [2, 12])
def test_denoising_takes_out_noise_of_any_strength_and_leaves_no_ghost(sigma):
    (clean,), random = moving_pictures(1), np.random.default_rng(0)
    noisy = [(clean + random.normal(0, sigma, clean.shape)).clip(0, 255).astype(np.uint8) for _ in range(9)]
    noisy[3][10:20, 10:20] = 255
    result = denoised(noisy[0], noisy[1:], 30)
    assert psnr(clean, result) > psnr(clean, noisy[0]) + 6
    assert abs(np.mean(result[10:20, 10:20]) - np.mean(clean[10:20, 10:20])) < 2
