"""Synthetic video in which all changes that are not activity happen, with small crossings at known times."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av
import cv2
import numpy as np
from numpy.typing import NDArray

from overhear.scene import SceneSource
from overhear.scene.cards import clouds
from shared_proto.media.picture import Plane, from_frame, luma, to_frame

SIZE = WIDTH, HEIGHT = 320, 180
RATE = 5
_MARGIN = 8
_SLOT_S = 45.0  # one crossing in each


class Crossing(NamedTuple):
    start_s: float
    end_s: float
    share: float  # of the picture that it covers
    contrast: float  # its brightness, as a multiple of the mean of the ground that it crosses
    ends: tuple[tuple[float, float], tuple[float, float]]
    pause_s: float  # halfway, it stands still for this long

    def place(self, time_s: float) -> tuple[float, float]:
        walk_s, passed_s = self.end_s - self.start_s - self.pause_s, time_s - self.start_s
        done = (passed_s - min(max(passed_s - walk_s / 2, 0), self.pause_s)) / walk_s
        (x0, y0), (x1, y1) = self.ends
        return x0 + (x1 - x0) * done, y0 + (y1 - y0) * done


class Trouble:
    """Day, with the shadows of clouds; dusk from 45 % of the time on; and infrared night from 70 %.

    Throughout, the exposure steps and hunts, gusts shake and twist the camera, and the sensor adds noise,
    which grows as the light fails. The seed also draws the scene.
    """

    def __init__(self, seconds: float, seed: int) -> None:
        self.seconds, self._seed = seconds, seed
        random = np.random.default_rng([seed, 15])
        size = WIDTH + 2 * _MARGIN, HEIGHT + 2 * _MARGIN
        picture = next(SceneSource(0, 1, size, seed=seed).frames()).picture
        blue, green, red = cv2.split(cv2.cvtColor(picture, cv2.COLOR_YUV2BGR_I420).astype(np.float32))
        self._day = luma(picture).astype(np.float32) - 16
        # Under infrared, leaves are bright and the sky is dark, and the lamp reaches only so far.
        ys, xs = np.mgrid[-1 : 1 : size[1] * 1j, -1 : 1 : size[0] * 1j].astype(np.float32)
        lamp = 0.75 * np.exp(-0.6 * xs**2 - 0.8 * (ys - 0.5) ** 2)
        self._night = ((1.3 * green + 0.3 * red - 0.9 * blue).clip(8, 220) * lamp).astype(np.float32)
        # The sun's width blurs the shadow of a cloud 1 km up over 9 m, which is 4 % of a view 220 m wide.
        cover = (clouds(random, (size[1], 4096), (150, 70), 3) * 1.5).clip(0, 1).astype(np.float32)
        self._shadows = cv2.GaussianBlur(cover, (0, 0), 0.04 * WIDTH / 2.56)
        self._steps = np.cumsum(random.uniform(8, 70, int(seconds / 8) + 1))
        self._exposures = random.uniform(0.65, 1.4, len(self._steps) + 1)
        self._ramps_s = random.choice([0.01, 0.6, 2.0], len(self._steps))
        starts = np.cumsum(random.uniform(20, 150, int(seconds / 20) + 1))
        self._gusts = [(at, random.uniform(3, 15), random.uniform(0.5, 3)) for at in starts.tolist()]
        self._noise = random.standard_normal(4 * WIDTH * HEIGHT, np.float32)
        self.crossings = [self._crossing(random, slot * _SLOT_S) for slot in range(int(seconds / _SLOT_S))]

    def planes(self) -> Iterator[Plane]:
        random = np.random.default_rng([self._seed, 16])
        for index in range(round(self.seconds * RATE)):
            time_s = index / RATE
            part = time_s / self.seconds
            is_night, dusk = part >= 0.7, min(max((part - 0.45) / 0.25, 0), 1)
            ground = self._night if is_night else self._day
            scene = ground.copy()
            slot = int(time_s / _SLOT_S)
            for crossing in self.crossings[slot : slot + 1]:
                if crossing.start_s <= time_s <= crossing.end_s:
                    _draw(scene, crossing, time_s)
            if not is_night:
                left = round(time_s * 12) % (self._shadows.shape[1] - scene.shape[1])
                scene *= 1 - 0.45 * (1 - dusk) * self._shadows[:, left : left + scene.shape[1]]
            seen = cv2.warpAffine(scene, self._pose(time_s, random), SIZE)
            start = random.integers(len(self._noise) - seen.size)
            noise = self._noise[start : start + seen.size].reshape(seen.shape)
            gain = self._exposure(time_s) * (1 if is_night else 1 - 0.75 * dusk)
            plane = cv2.addWeighted(seen, gain, noise, 2 + 4 * dusk, 16, dtype=cv2.CV_8U)
            yield np.clip(np.asarray(plane, np.uint8), 16, 235)

    def _exposure(self, time_s: float) -> float:
        at = int(np.searchsorted(self._steps, time_s))
        done = min((time_s - self._steps[at - 1]) / self._ramps_s[at - 1], 1) if at else 1
        level = self._exposures[at - 1] * (1 - done) + self._exposures[at] * done
        return float(level * (1 + 0.02 * math.sin(time_s * 1.3)))

    def _pose(self, time_s: float, random: np.random.Generator) -> NDArray[np.float64]:
        pixels = sum(size for at, length, size in self._gusts if at <= time_s < at + length)
        x, y, twist = random.uniform(-1, 1, 3) * pixels
        matrix = np.asarray(cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), 0.1 * twist, 1), np.float64)
        matrix[:, 2] += x - _MARGIN, y - _MARGIN
        return matrix

    @staticmethod
    def _crossing(random: np.random.Generator, slot_s: float) -> Crossing:
        start_s, walk_s = slot_s + random.uniform(5, 15), random.uniform(2, 12)
        pause_s = random.uniform(5, 12) * (random.random() < 0.25)
        across = [0.08 * WIDTH, random.uniform(0.5, 1) * WIDTH][:: random.choice([1, -1])]
        one, other = ((x + _MARGIN - 4, random.uniform(0.55, 0.95) * HEIGHT + _MARGIN) for x in across)
        share = random.choice([0.001, 0.001, 0.002, 0.004])
        contrast = random.uniform(0.35, 0.65) if random.random() < 0.5 else random.uniform(1.4, 1.9)
        return Crossing(start_s, start_s + walk_s + pause_s, share, contrast, (one, other), pause_s)


def _draw(scene: NDArray[np.float32], crossing: Crossing, time_s: float) -> None:
    x, y = crossing.place(time_s)
    level = crossing.contrast * float(scene[round(0.55 * HEIGHT) + _MARGIN :].mean())
    down = math.sqrt(crossing.share * WIDTH * HEIGHT / math.pi / 1.6)
    left, top = max(0, round(x) - 14), max(0, round(y) - 10)
    patch = scene[top : top + 21, left : left + 29]
    ys, xs = np.ogrid[top : top + patch.shape[0], left : left + patch.shape[1]]
    cover = ((1 - np.hypot((xs - x) / 1.6, ys - y) / down) * down + 0.5).clip(0, 1)
    patch += (level - patch) * cover


def coded(planes: Iterable[Plane], qp: int = 30) -> Iterator[tuple[int, Plane]]:
    """Time and luma, after H.264 with B frames and a key frame every 10 s."""
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, RATE)
    encoder.thread_count = decoder.thread_count = 1
    encoder.options = {"preset": "superfast", "qp": str(qp), "g": str(10 * RATE)}

    def packets() -> Iterator[Any]:
        for index, plane in enumerate(planes):
            if not index:
                encoder.height, encoder.width = plane.shape
            frame = to_frame(np.concatenate((plane, np.full_like(plane[::2], 128))))
            frame.pts = index
            yield from encoder.encode(frame)
        yield from (*encoder.encode(None), None)

    for index, frame in enumerate(frame for packet in packets() for frame in decoder.decode(packet)):
        yield index * 1000 // RATE, luma(from_frame(frame))
