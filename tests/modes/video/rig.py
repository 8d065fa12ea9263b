"""Small simulated sites."""

from fractions import Fraction

import cv2
import numpy as np

from node_agent.capture import Capture
from overhear.simulation.site import Scenario, SimulatedSite
from overhear.survey.clips import Clip
from shared_proto.media.picture import from_planes, size_of


def clip(pictures, rate=15):
    captures = [Capture(picture, round(at * 1e6 / rate)) for at, picture in enumerate(pictures)]
    return Clip(captures, *size_of(pictures[0]), Fraction(rate))


def views(count, frames, seed=0, size=(128, 96), hold=1):
    """Cameras a few pixels apart, on a scene whose fine detail changes every `hold` frames.

    A camera's own past cannot predict that detail, but its neighbour's present can.
    """
    (width, height), random = size, np.random.default_rng(seed)

    def texture(grain):
        noise = random.normal(0, 1, (height // grain, (width + 64) // grain)).astype(np.float32)
        return cv2.resize(noise, (width + 64, height), interpolation=cv2.INTER_CUBIC)

    still, grey = 128 + 36 * texture(8), np.full((height // 2, width // 2), 128, np.uint8)
    worlds = [(still + 10 * texture(4)).clip(16, 235).astype(np.uint8) for _ in range(-(-frames // hold))]
    return [
        [from_planes(worlds[at // hold][:, 4 * view : 4 * view + width], grey, grey) for at in range(frames)]
        for view in range(count)
    ]


def site_of(folder, cameras, rate=15, **scenario):
    sources = {f"cam{number}": clip(pictures, rate) for number, pictures in enumerate(cameras, 1)}
    return SimulatedSite(sources, folder, Scenario(**scenario))


def recorded(site, camera):
    site.recorder.sync()
    return [picture for _, picture in site.recording.frames(camera)]
