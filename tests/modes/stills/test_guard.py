"""No stage makes a part of a still worse."""

import cv2
import numpy as np
import pytest

from node_agent.modes.stills import layers, stage
from shared_proto.media.picture import luma
from shared_proto.modes.stills.decoder import decode_stage
from shared_proto.modes.stills.format import Region
from shared_proto.modes.stills.reconstruction.prediction import cropped
from tests.modes.stills.views import StillsSite, view

SHARP = Region(42, 30, 50, 44)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(layers, "_PRESETS", (layers._Preset(9, 1, 1.0),) * 3)


def in_region(picture):
    return cv2.PSNR(luma(cropped(view(), SHARP)), luma(cropped(picture, SHARP)))


def refine(site, *cameras, **wish):
    site.refine(*cameras, **wish)
    site.clock.run_until(site.clock.now + 2.5)
    site.recorder.sync()


@pytest.mark.parametrize(
    ("cameras", "region"),
    [((1,), None), ((1,), Region(64, 16, 112, 96)), ((1, 2), None)],
    ids=["whole", "overlapping", "with a neighbour"],
)
def test_a_sharp_region_stays_sharp_while_the_rest_improves(tmp_path, cameras, region):
    with StillsSite(tmp_path, *[[view()], [view(8)]][: len(cameras)]) as site:
        site.run_until(3)
        for size in (400, 700):
            refine(site, 1, size=size, region=SHARP)
        if 2 in cameras:
            refine(site, 2, size=2000)
        refine(site, 1, size=1200, region=region)
        before, after = site.pictures(1)[-2:]
        assert in_region(before) > site.quality(1)[-2] + 8
        assert in_region(after) >= in_region(before) - 0.1
        assert site.quality(1)[-1] > site.quality(1)[-2] + 0.5


def test_so_does_a_sharp_region_that_a_still_took_over_from_the_one_before(tmp_path):
    with StillsSite(tmp_path, [view()] * 2, bpp=2.0) as site:
        site.run_until(3)
        refine(site, 1, size=1100, region=SHARP)
        site.run_until(13)
        refine(site, 1, index=1, size=500)
        before, after = site.pictures(1, 1)
        assert in_region(before) > site.quality(1, 1)[0] + 3
        assert in_region(after) >= in_region(before) - 0.1


def test_a_stage_that_can_only_do_harm_changes_nothing(monkeypatch):
    earlier = stage.code_stage(view(), 0, None, [], 2000).picture
    wrong = layers.code_layer(view(seed=1), earlier, 300)
    monkeypatch.setattr(stage, "code_layer", lambda *_, **__: wrong)
    coded = stage.code_stage(view(), 1, earlier, [], 300)
    assert np.array_equal(decode_stage(coded.payload, [earlier]), earlier)
