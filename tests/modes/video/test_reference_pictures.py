"""Recordings depend on these pictures to the bit, so their checksums must never change."""

import zlib

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.modes.video.reference.shade import fit_shading
from shared_proto.codecs.h264.restoration import MAX_BOUND, MAX_WEIGHT, TAPS, Restoration
from shared_proto.codecs.h264.shading import Shader, Shading
from shared_proto.codecs.h264.warp import Warp, Warper, resized
from shared_proto.errors import MalformedError
from shared_proto.media.picture import from_planes, luma, without_zeros
from shared_proto.modes.video.batch import ReferenceSource, Restart, Splice, pack_batch, unpack_batch
from tests.modes.video.rig import views

SIZE = (100, 70)
WARP = Warp((13, -7, -22, 9, 31, 18, -5, -26), 71, (-4, 3, -2))
SHADING = Shading(True, (3, 2), (0, 9, -63, 63, 4, -1, 1, 1, 2, 0, 0, 0, -3, -3, 0, 5, 0, 0))
FILTER = Restoration(5, (9, -3, 2, 8, 1, -2, 20, -6, 7, 17, 5, -4))


def pattern(size=SIZE):
    """From arithmetic alone, so that no library's version can change it."""
    y, x = np.mgrid[: size[1], : size[0]]
    values = ((x * x * 3 + y * 29 + x * y) // 7 % 256).astype(np.uint8)
    return from_planes(values, values[::2, ::2], values[1::2, 1::2])


def test_pinned_output():
    assert zlib.crc32(Warper(WARP, SIZE).apply(pattern())) == 0xFACCD37B
    assert zlib.crc32(Warper(WARP, SIZE).apply(pattern((150, 48)))) == 0x48ED1B52
    assert zlib.crc32(resized(pattern(), (64, 122))) == 0xC58323C9
    assert zlib.crc32(Shader(SHADING, SIZE).apply(pattern())) == 0x4A344AEA
    assert zlib.crc32(FILTER.apply(pattern())) == 0x52A7CA2A


def test_a_shift_by_whole_pixels_moves_samples_unchanged():
    moved = Warper(Warp((16, 8) * 4), SIZE).apply(pattern())
    assert np.array_equal(luma(moved)[:-2, :-4], luma(without_zeros(pattern()))[2:, 4:])


def test_the_warp_is_the_homography_through_its_corners():
    smooth = cv2.GaussianBlur(pattern(), (0, 0), 4)
    corners = np.float32([[0, 0], [1, 0], [1, 1], [0, 1]]) * np.float32(SIZE) - 0.5
    matrix = cv2.getPerspectiveTransform(corners, corners + np.float32(WARP.corners).reshape(4, 2) / 4)
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    expected = cv2.warpPerspective(luma(smooth), matrix, SIZE, flags=flags, borderMode=cv2.BORDER_REPLICATE)
    assert cv2.PSNR(luma(Warper(Warp(WARP.corners), SIZE).apply(smooth)), expected) > 48


def test_shading_is_fitted_through_parallax_but_not_to_another_scene():
    (view,), (own,) = views(2, 1, size=(256, 144))
    glare = np.rint(np.linspace(-12, 12, 256)).astype(np.int16)
    luma(own)[:] = (luma(own) + glare).clip(1, 255)
    shaded = Shader(fit_shading(own, view, warped=False), (256, 144)).apply(view)
    assert np.abs(luma(shaded).astype(int) - luma(view) - glare).mean() < 1
    assert not fit_shading(own, views(1, 1, 1, (256, 144))[0][0], warped=False).offsets


def test_a_warp_that_collapses_the_picture_is_refused():
    with pytest.raises(MalformedError, match="collapses"):
        Warper(Warp((0, 0, -400, 0, -400, 0, 0, 0)), SIZE)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(1, MAX_BOUND), st.tuples(*[st.integers(-MAX_WEIGHT, MAX_WEIGHT)] * 12))
def test_restoration_is_the_documented_sum(bound, weights):
    centre = luma(pattern()).astype(int)
    padded, first, second = np.pad(centre, 2, "edge"), 0, 0
    for (down, across), plain, bounded in zip(TAPS, weights[:6], weights[6:], strict=True):
        for side in (1, -1):
            step = np.roll(padded, (-side * down, -side * across), (0, 1))[2:-2, 2:-2] - centre
            first, second = first + plain * step, second + bounded * step.clip(-bound, bound)
    total = first.clip(-(2**15), 2**15 - 1) + second + 64
    restored = luma(Restoration(bound, weights).apply(pattern()))
    assert np.array_equal(restored, (centre + (total >> 7)).clip(0, 255))


def test_payload_layout():
    steps = [
        Restart(former=True),
        Splice(ReferenceSource.WARPED, 1, 2, 0xBEEF),
        b"\x41\x9a",
        Restoration(),
        Restart(),
    ]
    assert pack_batch(steps) == bytes.fromhex("27 8d02beef 04419a 1f00 07")
    assert unpack_batch(pack_batch([*steps, WARP, SHADING, FILTER])) == [*steps, WARP, SHADING, FILTER]
