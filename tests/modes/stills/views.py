"""Seeded views of one textured world, and a simulated site that takes stills of them."""

from fractions import Fraction
from functools import cache

import cv2
import numpy as np

from basestation.modes.stills.gallery import find_still
from basestation.modes.stills.mode import StillsController
from node_agent.capture import Capture
from overhear.simulation.site import START, Scenario, SimulatedSite
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.media import psnr

SIZE = (192, 128)


@cache
def world(seed):
    rng = np.random.default_rng(seed)
    image = cv2.resize(rng.integers(60, 200, (6, 10, 3), np.uint8), (640, 384), interpolation=cv2.INTER_CUBIC)
    for _ in range(500):
        centre, axes = rng.integers(0, (640, 384)).tolist(), rng.integers(2, 14, 2).tolist()
        colour = (rng.integers(40, 216) + rng.integers(-30, 30, 3)).tolist()
        cv2.ellipse(image, centre, axes, int(rng.integers(180)), 0, 360, colour, -1, cv2.LINE_AA)
    return cv2.GaussianBlur(image, (0, 0), 0.8)


def image(x=0, *, seed=0, turn=0, gain=1.0, size=SIZE):
    """Blue, green and red, from `x` pixels to the right and turned by so many degrees."""
    matrix = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), turn, 1)
    matrix[:, 2] += 40 + x, 60
    seen = cv2.warpAffine(world(seed), matrix, size, flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
    return cv2.convertScaleAbs(seen, alpha=gain)


def view(x=0, **options):
    return cv2.cvtColor(image(x, **options), cv2.COLOR_BGR2YUV_I420)


def write_views(folder, count=2, size=SIZE):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"cam{n + 1}.png" for n in range(count)]
    for n, path in enumerate(paths):
        cv2.imwrite(str(path), image(8 * n, size=size))
    return paths


class Pictures:
    """A source that shows one picture every ten seconds."""

    live, rate = False, Fraction(1, 10)

    def __init__(self, pictures):
        self.pictures, self.frame_count = pictures, len(pictures)
        self.width, self.height = pictures[0].shape[1], pictures[0].shape[0] * 2 // 3

    def frames(self):
        return (Capture(picture, 10_000_000 * index) for index, picture in enumerate(self.pictures))

    def close(self):
        pass


class StillsSite(SimulatedSite):
    """Each camera is a list of pictures. Times are seconds from the first."""

    def __init__(self, folder, *cameras, scenario=None, inter_view=True, key_interval=0, **schedule):
        options = Schedule(**{"bpp": 0.8, "stages": 2, "interval": 0, **schedule}).options()
        settings = Settings(Mode.STILLS, inter_view=inter_view, key_interval=key_interval, options=options)
        sources = {f"cam{n}": Pictures(pictures) for n, pictures in enumerate(cameras, 1)}
        super().__init__(sources, folder, Scenario(settings, **scenario or {}))

    def run_until(self, seconds):
        self.clock.run_until(START + seconds)
        self.recorder.sync()

    def still(self, camera, index=0):
        times = self.recording.still_times(camera, None, None, oldest_first=True)
        return find_still(self.recording, camera, times[index])

    def pictures(self, camera, index=0):
        """After each stage, as the recording decodes."""
        pool = self.recording.pool()
        return [pool.get(step.record.id).pictures[0] for step in self.still(camera, index).steps]

    def quality(self, camera, index=0):
        original = self.sources[camera - 1].pictures[index]
        return [psnr(original, picture) for picture in self.pictures(camera, index)]

    def helpers(self, camera, index=0):
        """For each stage, the other cameras that it was predicted from."""
        steps = self.still(camera, index).steps
        return [{other.camera for other in step.record.references} - {camera} for step in steps]

    def refine(self, *cameras, index=0, size=1500, region=None):
        requests = {camera: self.still(camera, index).request(size, region) for camera in cameras}
        self.core.modes.find(StillsController).refinements.ask(requests, self.base.now)
        self.core.replan()
