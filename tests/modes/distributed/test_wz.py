"""Wyner-Ziv: the transform, the parity code, side information and the solver."""

import zlib

import cv2
import numpy as np
import pytest

from basestation.modes.distributed.motion import to_bytes
from basestation.modes.wz.belief import propagate
from basestation.modes.wz.side_info import NeighbourPictures, side_information
from basestation.modes.wz.solver import Experience, Solver
from node_agent.modes.wz.coder import prepare
from shared_proto.errors import MalformedError
from shared_proto.media.picture import from_planes, planes, size_of
from shared_proto.modes.distributed import METHODS
from shared_proto.modes.shuffle import scatter
from shared_proto.modes.wz import exchange, payload, transform
from shared_proto.modes.wz.exchange import Announce, Ask, Done, Pace, Parity, Refuse
from shared_proto.modes.wz.ldpca import PLANES, STRIPS, code_for, pack_plane
from shared_proto.modes.wz.transform import MIN_QP, layout_for, quantise, step_for
from tests.media import moving_pictures, psnr
from tests.modes.distributed.rig import flat

SIZE = 160, 96


def solve(picture, guess, qp=30, experience=None):
    """Returns the solver, the requests that it made and the bytes of parity that it took."""
    sums, increments = prepare(picture, qp)
    solver = Solver(Announce(0, 0, qp, sums), guess, experience or Experience())
    parity, requests = [b""] * PLANES, 0
    while not solver.advance(parity):
        assert max(solver.wanted) <= STRIPS
        held = [
            max(want, len(had) // solver.increment_bytes)
            for want, had in zip(solver.wanted, parity, strict=True)
        ]
        parity, requests = [pack_plane(increments[:n], plane) for plane, n in enumerate(held)], requests + 1
    return solver, requests, sum(map(len, parity))


def between(before, after):
    return side_information(before, after, 0.5, [], "mcti")


@pytest.mark.parametrize("size", [(96, 64), (50, 34), (400, 272)])
def test_the_quantiser_agrees_with_a_plain_dct(size):
    picture, layout = moving_pictures(1, size)[0], layout_for(size)
    blocks = np.concatenate([transform.to_blocks(plane) for plane in planes(picture)]).astype(np.float64)
    values = np.array([cv2.dct(block.reshape(8, 8))[*transform.FREQUENCIES.T] for block in blocks])
    values /= step_for(30)
    expected = np.zeros((layout.columns, 64))
    expected[: layout.blocks] = np.sign(values) * np.floor(np.abs(values) + 0.5 - transform.DEAD_ZONE)
    assert np.mean(quantise(picture, 30) != expected.astype(int).astype(np.uint8)[layout.order].T) < 1e-4


def test_the_format_is_pinned():
    layout = layout_for(SIZE)
    codes = (scatter(64 * layout.columns, 9) >> np.uint64(56)).astype(np.uint8).reshape(64, -1)
    assert zlib.crc32(code_for(codes.size).accumulate(codes).tobytes()) == 631133990
    assert zlib.crc32(layout.order.astype("<u4").tobytes()) == 2710579118
    assert (step_for(28), transform.DEAD_ZONE) == (20, 1 / 3)


@pytest.mark.parametrize("flips", [0.02, 0.1])
def test_parity_corrects_a_noisy_copy_above_its_entropy_and_not_below(flips):
    rng, code = np.random.default_rng(1), code_for(64 * 512)
    bits = rng.integers(0, 2, (64, 512), np.uint8)
    odds = np.where(bits ^ (rng.random(bits.shape) < flips), flips / (1 - flips), (1 - flips) / flips)
    entropy = -STRIPS * (flips * np.log2(flips) + (1 - flips) * np.log2(1 - flips))
    odds, increments = odds.astype(np.float32), code.accumulate(bits)
    assert np.array_equal(propagate(code, odds, increments[: round(1.5 * entropy)]), bits)
    assert propagate(code, odds, increments[: round(0.9 * entropy)]) is None


def test_frames_are_solved_exactly_from_little_parity_and_few_requests():
    pictures, experience, requests = moving_pictures(13, SIZE), Experience(), []
    for before, now, after in zip(pictures[::2], pictures[1::2], pictures[2::2], strict=False):
        guess = between(before, after)
        solver, asked, spent = solve(now, guess, experience=experience)
        assert np.array_equal(solver.codes, quantise(now, 30))
        assert spent < len(zlib.compress(solver.codes.tobytes())) / 2
        assert psnr(now, solver.model.reconstruct(solver.codes)) > psnr(
            now, from_planes(*map(to_bytes, guess.image))
        )
        requests.append(asked)
    assert np.mean(requests[2:]) <= 3


@pytest.mark.parametrize("level", [0, 255])
def test_an_exact_guess_needs_no_parity_even_at_the_ends_of_the_range(level):
    picture = flat(50, 34, level)
    solver, requests, _ = solve(picture, between(picture, picture), MIN_QP)
    decoded = solver.model.reconstruct(solver.codes)
    assert requests == 0 and size_of(decoded) == (50, 34)
    assert np.abs(decoded.astype(int) - picture).max() <= 1


def test_a_wrong_checksum_is_never_accepted():
    before, now, after = moving_pictures(3)
    sums, increments = prepare(now, 30)
    solver = Solver(Announce(0, 0, 30, (sums[0] ^ 1, *sums[1:])), between(before, after), Experience())
    assert not solver.advance([pack_plane(increments, plane) for plane in range(PLANES)])
    assert solver.wanted[0] > STRIPS


def guesses(moments, offsets, seed=0):
    """The quality of each method, for a camera at offset 6 and its neighbours."""
    own = moving_pictures(9, SIZE, offset=6)
    others = [moving_pictures(9, SIZE, seed, offset) for offset in offsets]
    neighbours = [NeighbourPictures(*(other[at] for at in moments)) for other in others]
    before, now, after = (own[at] for at in moments)
    images = {method: side_information(before, after, 0.5, neighbours, method).image for method in METHODS}
    return {method: psnr(now, from_planes(*map(to_bytes, image))) for method, image in images.items()}


@pytest.mark.parametrize("offsets", [(0,), (0, 12)])
def test_neighbours_reveal_motion_that_interpolation_misses(offsets):
    quality = guesses((0, 1, 8), offsets)  # the motion is far from steady
    assert min(quality["dcvp"], quality["mvme"], quality["fused"]) > quality["mcti"] + 3
    assert quality["fused"] > quality["mvme"]


def test_fusion_discounts_a_neighbour_that_sees_something_else():
    quality = guesses((0, 1, 2), (0,), seed=5)
    assert quality["fused"] > max(quality["mcti"] - 1, quality["dcvp"] + 5)


def test_messages_survive_packing_and_fit_their_datagrams():
    parity = Parity(7, 1, 4, 2, bytes(exchange.MAX_PARITY_BYTES // 2 * 2))
    items = [
        Announce(7, 10**12, 30, tuple(range(8))),
        parity,
        parity,
        Ask(7, 0, 3, 9),
        Done(7),
        Refuse(8),
        Pace(250),
    ]
    commands = list(exchange.pack(items))
    assert max(map(len, commands)) <= exchange.MAX_COMMAND_BYTES
    unpacked = [item for command in commands for item in exchange.unpack(command)]
    assert [(type(item), item) for item in unpacked] == [(type(item), item) for item in items]


def test_a_solved_frame_is_stored_exactly():
    codes = quantise(moving_pictures(1, SIZE)[0], 30)
    packed = payload.pack(payload.Solved(SIZE, 30, "mvme", (1, 3), (0.25,) * payload.NOISE_WEIGHTS, codes))
    stored = payload.unpack(packed)
    assert np.array_equal(stored.codes, codes) and (stored.method, stored.neighbours) == ("mvme", (1, 3))
    with pytest.raises(MalformedError):
        payload.unpack(packed[:-3])
