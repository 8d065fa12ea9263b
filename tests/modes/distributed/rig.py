"""Small sites with cameras in the distributed modes."""

from fractions import Fraction
from functools import cache
from itertools import islice

import numpy as np

from overhear.bench.distributed.clip import ClipView
from overhear.commands.mode_setup import roles
from overhear.scene import SceneSource
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.media.picture import size_of
from tests.media import psnr

FPS = 10


def flat(width, height, level=128):
    return np.full((height * 3 // 2, width), level, np.uint8)


@cache
def scene_views(cameras, frames, size):
    sources = (SceneSource(view, 3, size) for view in range(cameras))
    return [[capture.picture for capture in islice(source.frames(), frames)] for source in sources]


def site_of(folder, views, settings, **scenario):
    """The cameras take the parts that `simulate` gives them."""
    sources = {
        f"cam{number}": ClipView(pictures, *size_of(pictures[0]), Fraction(FPS), len(pictures))
        for number, pictures in enumerate(views, 1)
    }
    differing = roles(settings, {name: (view.width, view.height) for name, view in sources.items()})
    return SimulatedSite(sources, folder, Scenario(settings, camera_settings=differing, **scenario))


def qualities(recording, camera, originals):
    """Fails unless the recording holds each frame once."""
    return [psnr(one, other) for one, (_, other) in zip(originals, recording.frames(camera), strict=True)]
