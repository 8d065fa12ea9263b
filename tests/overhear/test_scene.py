from fractions import Fraction
from itertools import islice

import cv2
import numpy as np
import pytest

from overhear.scene import SceneSource
from shared_proto.errors import OverhearError
from shared_proto.media.picture import luma, size_of

SMALL = (160, 96)


def test_the_same_arguments_give_the_same_pictures():
    source = SceneSource(1, size=SMALL, rate=Fraction(30000, 1001), frame_count=3)
    pictures, times = zip(*source.frames(), strict=True)
    assert times == (0, 33367, 66733)
    assert np.array_equal(pictures, [capture.picture for capture in source.frames()])
    assert np.array_equal(pictures[0], next(SceneSource(1, size=SMALL).frames()).picture)
    assert not np.array_equal(pictures[0], next(SceneSource(1, size=SMALL, seed=1).frames()).picture)


def test_near_things_shift_more_than_far_ones():
    left, right = (luma(next(SceneSource(camera).frames()).picture) for camera in (0, 3))

    def shift(top, bottom):
        scores = cv2.matchTemplate(
            right[top - 6 : bottom + 6], left[top:bottom, 380:560], cv2.TM_CCOEFF_NORMED
        )
        assert scores.max() > 0.8
        return 380 - cv2.minMaxLoc(scores)[3][0]

    mountains, village, sheep = shift(70, 110), shift(195, 220), shift(305, 325)
    assert 0 < mountains < village - 10 < sheep - 30
    assert abs(left.mean() - right.mean()) > 1


def test_things_move_in_front_of_a_still_but_noisy_background():
    first, *_, last = islice(SceneSource(0, size=SMALL).frames(), 15)
    change = cv2.absdiff(luma(first.picture), luma(last.picture))
    assert 0.003 < (change > 20).mean() < 0.1
    assert 1 <= np.median(change) <= 2


@pytest.mark.parametrize("size", [(16, 16), (96, 160), (400, 16)])
def test_any_shape_is_filled_to_its_edges(size):
    picture = next(SceneSource(31, 32, size).frames()).picture
    assert size_of(picture) == size
    assert luma(picture).mean(axis=0).min() > 40


def test_a_camera_outside_the_row_is_refused():
    with pytest.raises(OverhearError, match="0 to 3"):
        SceneSource(4)
