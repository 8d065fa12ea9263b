"""The built-in synthetic scene, filmed by cameras that stand in a row."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

import cv2
import numpy as np

from node_agent.capture import Capture
from node_agent.capture.conversion.convert import check_size
from overhear.scene import valley
from overhear.scene.cards import Image, dim, lay_over, spread
from overhear.scene.valley import HEIGHT, HORIZON, WIDTH, Pose
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture

BASELINE = 0.11  # the gap between cameras, as a share of their height above the ground
PAN = 9.0  # stage units by which each camera looks further right than the last
LONGEST_ROW = 7  # in gaps; more cameras than that stand closer together
NOISE_LEVELS = 1.5  # standard deviation of the sensor noise in luma

_Window = tuple[slice, slice]


class SceneSource:
    """What camera number `camera` (from 0) of `cameras` sees. The same arguments give the same pictures.

    Something always moves in it, unless it is `quiet`: then visitors come and go, with still spells between.
    """

    live = False

    def __init__(
        self,
        camera: int,
        cameras: int = 4,
        size: tuple[int, int] = (640, 360),
        rate: Fraction = Fraction(15),
        frame_count: int | None = None,
        seed: int = 0,
        quiet: bool = False,
    ) -> None:
        if not 0 <= camera < cameras:
            raise OverhearError(f"the scene has cameras 0 to {cameras - 1}, not {camera}")
        if rate <= 0:
            raise OverhearError(f"the frame rate must be above 0, not {rate}")
        self.width, self.height = check_size("the scene", *size)
        self.rate, self.frame_count = rate, frame_count
        self._closed = False
        self._scale = max(self.width / WIDTH, self.height / HEIGHT)
        self._position = (camera - (cameras - 1) / 2) * min(1, LONGEST_ROW / max(1, cameras - 1))

        self._seed = [seed % 2**64, camera + 1]
        own = np.random.default_rng(self._seed)
        self._tilt = own.uniform(-2, 2)
        exposure = (1.0, 0.9, 1.06, 0.95)[camera % 4] * own.uniform(0.975, 1.025, 3)
        self._exposure = np.diag([*exposure, 1])
        samples = self.width * self.height * 3 // 2
        self._noise = np.rint(own.standard_normal(2 * samples, np.float32) * NOISE_LEVELS).astype(np.int8)

        world = np.random.default_rng(self._seed[0])
        self._movers = (valley.visitors if quiet else valley.movers)(world, self._scale)
        self._still = np.zeros((self.height, self.width, 4), np.uint8)
        # For each mover, all that stands in front of it.
        fronts = [np.zeros((self.height, self.width), np.uint8) for _ in self._movers]
        for row, pose in valley.scenery(world, self._scale):
            if seen := self._project(row, pose):
                window, image = seen
                lay_over(self._still[window], image)
                for mover, front in zip(self._movers, fronts, strict=True):
                    if row is not None and row > mover.row:
                        np.maximum(front[window], image[..., 3], out=front[window])
        self._clear_views = [spread(~front) for front in fronts]
        self._label = self._paint_label()

    def frames(self) -> Iterator[Capture]:
        random = np.random.default_rng([*self._seed, 1])
        for index in itertools.islice(itertools.count(), self.frame_count):
            if self._closed:
                return
            time = index / self.rate
            clean = self._render(float(time))
            start = random.integers(clean.size)
            noise = self._noise[start : start + clean.size].reshape(clean.shape)
            yield Capture(np.asarray(cv2.add(clean, noise, dtype=cv2.CV_8U)), round(time * 1_000_000))

    def close(self) -> None:
        self._closed = True

    def _render(self, time: float) -> Picture:
        frame = self._still.copy()
        for mover, clear_view in zip(self._movers, self._clear_views, strict=True):
            if seen := self._project(mover.row, mover.pose_at(time)):
                window, image = seen
                lay_over(frame[window], dim(image, clear_view[window]))
        lay_over(frame[: self._label.shape[0], -self._label.shape[1] :], self._label)
        return np.asarray(cv2.cvtColor(frame, cv2.COLOR_RGBA2YUV_I420))

    def _project(self, row: float | None, pose: Pose) -> tuple[_Window, Image] | None:
        """The part of the picture that a card covers, and how it looks there."""
        image, anchor = pose.card
        parallax = self._position * BASELINE
        x = pose.x - self._position * PAN - parallax * ((pose.y if row is None else row) - HORIZON)
        matrix = np.asarray(cv2.getRotationMatrix2D(anchor, pose.degrees, 1))
        matrix[0, 2] += (x - WIDTH / 2) * self._scale + self.width / 2 - anchor[0]
        matrix[1, 2] += (pose.y + self._tilt - HEIGHT / 2) * self._scale + self.height / 2 - anchor[1]
        if row is None:
            matrix[0, 1] = -parallax
        rows, columns = image.shape[:2]
        corners = matrix @ ((0, columns, 0, columns), (0, 0, rows, rows), (1, 1, 1, 1))
        xs, ys = corners.tolist()
        left, right = max(0, int(min(xs))), min(self.width, int(max(xs)) + 1)
        top, bottom = max(0, int(min(ys))), min(self.height, int(max(ys)) + 1)
        if left >= right or top >= bottom:
            return None
        matrix[:, 2] -= left, top
        placed = cv2.warpAffine(image, matrix, (right - left, bottom - top))
        return (slice(top, bottom), slice(left, right)), np.asarray(cv2.transform(placed, self._exposure))

    def _paint_label(self) -> Image:
        """Drawn large and scaled down, since fonts differ between OpenCV's versions."""
        (width, height), _ = cv2.getTextSize("SYNTHETIC", cv2.FONT_HERSHEY_SIMPLEX, 1, 2)
        text = np.zeros((height + 20, width + 28), np.uint8)
        cv2.putText(text, "SYNTHETIC", (14, height + 8), cv2.FONT_HERSHEY_SIMPLEX, 1, (255,), 2, cv2.LINE_AA)
        label = spread(text)
        label[..., 3] = np.maximum(text, 120)
        columns = min(self.width, max(48, round(72 * self._scale)))
        rows = min(self.height, round(columns * text.shape[0] / text.shape[1]))
        return np.asarray(cv2.resize(label, (columns, rows), interpolation=cv2.INTER_AREA))
