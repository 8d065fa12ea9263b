import numpy as np
import pytest

from shared_proto.media.picture import from_frame, to_frame


@pytest.mark.parametrize(("width", "height"), [(64, 48), (64, 50), (162, 98), (18, 18)])
def test_a_picture_of_any_even_size_survives_becoming_a_frame(width, height):
    picture = np.random.default_rng(0).integers(0, 256, (height * 3 // 2, width), np.uint8)
    assert np.array_equal(from_frame(to_frame(picture)), picture)
