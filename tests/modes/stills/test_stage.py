"""One stage, from a camera's coder to any decoder."""

import cv2
import numpy as np
import pytest

from node_agent.modes.stills.fitting.registration import features, is_shift, register, shift
from node_agent.modes.stills.stage import ReferencePicture, code_stage
from shared_proto.errors import MalformedError
from shared_proto.media.picture import luma, planes
from shared_proto.modes.stills.decoder import decode_stage
from shared_proto.modes.stills.format import Heading, Region, Stage
from shared_proto.modes.stills.reconstruction.prediction import windows
from tests.media import psnr
from tests.modes.stills.views import view

BYTES = 700


def registered(original, other):
    return register(features(luma(original)), features(luma(other)))


def helped(original, other):
    matrix = registered(original, other)
    return code_stage(
        original, 0, None, [ReferencePicture([other], shift(0, 0) if matrix is None else matrix)], BYTES
    )


def test_each_stage_keeps_to_its_bytes_sharpens_and_decodes_to_the_cameras_picture():
    original, earlier, errors = view(), None, []
    for stage, size in enumerate((300, 900, 2700)):
        coded = code_stage(original, stage, earlier, [], size)
        assert len(coded.payload) == pytest.approx(size, rel=0.1)
        earlier = decode_stage(coded.payload, [] if earlier is None else [earlier])
        assert np.array_equal(earlier, coded.picture)
        assert Heading.of(coded.payload).psnr == pytest.approx(psnr(original, earlier), abs=0.13)
        errors.append([cv2.PSNR(a, b) for a, b in zip(planes(original), planes(earlier), strict=True)])
    assert (np.diff(errors, axis=0) > 1).all(), "in colour too"


@pytest.mark.parametrize(
    ("neighbour", "is_warped"),
    [({"x": 14}, False), ({"x": 6, "gain": 0.7}, False), ({"x": 10, "turn": 12}, True)],
    ids=["beside", "darker", "turned"],
)
def test_a_neighbours_picture_is_registered_and_helps(neighbour, is_warped):
    original, other = view(), view(**neighbour)
    coded = helped(original, other)
    assert (
        psnr(original, coded.picture) > psnr(original, code_stage(original, 0, None, [], BYTES).picture) + 5
    )
    assert (Stage.unpack(coded.payload).predictors[0].homography is not None) == is_warped
    assert np.array_equal(decode_stage(coded.payload, [other]), coded.picture)


def test_what_lies_outside_the_overlap_is_coded_alone():
    original, other = view(), view(90)
    matrix = registered(original, other)
    assert is_shift(matrix) and matrix[:2, 2] == pytest.approx([-90, 0], abs=1)
    outside = np.s_[:, :64]
    with_help, alone = helped(original, other), code_stage(original, 0, None, [], BYTES)
    assert with_help.savings
    own, lone = (cv2.PSNR(luma(original)[outside], luma(c.picture)[outside]) for c in (with_help, alone))
    assert own > lone


@pytest.mark.parametrize("other", [view(seed=1), np.full_like(view(), 128)], ids=["unrelated", "blank"])
def test_a_picture_that_cannot_be_registered_costs_nothing(other):
    assert registered(view(), other) is None
    assert helped(view(), other).payload == code_stage(view(), 0, None, [], BYTES).payload


def test_a_neighbour_of_another_size_helps():
    larger = cv2.resize(cv2.cvtColor(view(4), cv2.COLOR_YUV2BGR_I420), (288, 192))
    other = cv2.cvtColor(larger, cv2.COLOR_BGR2YUV_I420)
    coded = helped(view(), other)
    assert coded.savings and np.array_equal(decode_stage(coded.payload, [other]), coded.picture)


@pytest.mark.parametrize("region", [Region(38, 22, 70, 50), Region(176, 112, 16, 16)])
def test_a_region_sharpens_and_nothing_else_changes(region):
    original = view()
    before = code_stage(original, 0, None, [], 300).picture
    after = decode_stage(code_stage(original, 1, before, [], 600, region).payload, [before])
    wanted, coarse, sharp = (windows(picture, region)[0].copy() for picture in (original, before, after))
    assert cv2.PSNR(wanted, sharp) > cv2.PSNR(wanted, coarse) + 6
    for changed, old in zip(windows(after, region), windows(before, region), strict=True):
        changed[:] = old
    assert np.array_equal(after, before)


@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_flat_picture_comes_out_flat(level):
    original = np.full((24, 16), level, np.uint8)
    first = code_stage(original, 0, None, [], 200)
    second = code_stage(original, 1, first.picture, [ReferencePicture([original], shift(0, 0))], 200)
    assert np.abs(second.picture.astype(int) - level).max() <= 2


def test_a_wrong_reference_is_caught_and_never_shown():
    coded = helped(view(), view(14))
    with pytest.raises(MalformedError, match="differs from the camera's"):
        decode_stage(coded.payload, [view(16)])
    with pytest.raises(MalformedError, match="number of references"):
        decode_stage(coded.payload, [])
    with pytest.raises(MalformedError, match="format version 2"):
        decode_stage(b"\x20" + coded.payload[1:], [view(14)])
