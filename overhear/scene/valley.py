"""The scene itself: a village road below mountains, as cards at their depths."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from overhear.scene import props
from overhear.scene.cards import Card, Field, blend, clouds, to_image

WIDTH, HEIGHT = 640, 360
MARGIN = 130  # painted beyond each side of the stage, for the cameras at the ends of the row
HORIZON = 168
MEADOW, ROAD_FAR, ROAD_NEAR = 196, 240, 278  # the rows at which each begins
ROUND_S = 78  # after which the same visitors come again


class Pose(NamedTuple):
    card: Card
    x: float
    y: float
    degrees: float = 0


class Thing(NamedTuple):
    # The stage row on which something at this depth meets the ground. Parallax grows in step with it.
    # None is the ground itself, where each row has its own depth.
    row: float | None
    pose: Pose


class Mover(NamedTuple):
    row: float
    pose_at: Callable[[float], Pose]  # of the time in seconds


def scenery(random: Generator, scale: float) -> list[Thing]:
    """All that stands still, from far to near."""
    standing = [Thing(y, Pose(card, x, y)) for card, x, y in _standing(random, scale)]
    return [
        Thing(HORIZON, _sky(random, scale)),
        Thing(HORIZON + 3, _mountains(random, scale)),
        Thing(HORIZON + 14, _hills(random, scale)),
        Thing(None, _ground(random, scale)),
        *sorted(standing, key=lambda thing: thing.pose.y),
    ]


def movers(random: Generator, scale: float) -> list[Mover]:
    """All that moves, from far to near."""

    def crossing(cards: list[Card], row: float, start: float, speed: float, lap: float = 960) -> Mover:
        def pose_at(time: float) -> Pose:
            x = (start + speed * time + MARGIN + 30) % lap - MARGIN - 30
            return Pose(cards[int(time * 15 + 0.5) % len(cards)], x, row)

        return Mover(row, pose_at)

    def stride(coat: tuple[int, int, int]) -> list[Card]:
        return [props.walker(random, scale, coat, math.pi * step / 8) for step in range(16)]

    balloon, sails = props.balloon(random, scale), props.sails(random, scale)
    return [
        Mover(
            HORIZON + 18,
            lambda time: Pose(balloon, 330 - 170 * math.cos(time / 40 + 0.9), 92 + 9 * math.sin(time / 7)),
        ),
        Mover(222.5, lambda time: Pose(sails, 468, 154, time * 22)),
        crossing(stride((222, 72, 60)), 237, 250, 13),
        crossing([props.vehicle(random, scale, (44, 150, 160), -1, van=True)], 253, 560, -47, 1100),
        crossing([props.vehicle(random, scale * 1.15, (206, 50, 44), 1, van=False)], 272, 120, 66, 1250),
        crossing(stride((246, 196, 60)), 284, 420, -16),
    ]


def visitors(random: Generator, scale: float) -> list[Mover]:
    """In the place of `movers`: a still day on which somebody passes now and then, the same in each round."""

    def visit(cards: list[Card], row: float, start: float, speed: float, pause: float = 0) -> Mover:
        """It sets out just beyond the stage, and pauses in the middle."""
        half = (WIDTH / 2 + 90) / abs(speed)

        def pose_at(time: float) -> Pose:
            passed = time % ROUND_S - start
            walked = passed - min(max(passed - half, 0), pause)
            x = WIDTH / 2 + speed * (walked - half) if 0 <= walked <= 2 * half else -10 * WIDTH
            return Pose(cards[int(walked * 20) % len(cards)], x, row)

        return Mover(row, pose_at)

    sails = props.sails(random, scale)
    runner = [props.walker(random, scale, (246, 196, 60), math.pi * step / 8) for step in range(16)]
    return [
        Mover(222.5, lambda _: Pose(sails, 468, 154, 25)),
        visit([props.vehicle(random, scale, (44, 150, 160), -1, van=True)], 253, 59, -90),
        visit([props.vehicle(random, scale * 1.15, (206, 50, 44), 1, van=False)], 272, 1, 130),
        visit(runner, 284, 13, -60, pause=6),
        visit([props.fox(random, scale, math.pi * step / 4) for step in range(8)], 345, 41, 85),
    ]


def _standing(random: Generator, scale: float) -> Iterator[tuple[Card, float, float]]:
    firs = [props.fir(random, scale, height, (56, 102, 78)) for height in (20, 25, 30, 36, 44)]
    for x, y in random.uniform((-MARGIN, MEADOW + 1), (WIDTH + MARGIN, MEADOW + 12), (90, 2)).tolist():
        if math.sin(x / 47) > -0.45:
            yield firs[random.integers(len(firs))], x, y
    walls = (240, 222, 178), (214, 124, 96), (236, 234, 226), (150, 184, 200), (238, 196, 110)
    roofs = (176, 84, 58), (92, 96, 110), (150, 70, 56)
    for index, x in enumerate((-52, 28, 122, 186, 252, 356, 578, 676)):
        yield props.house(random, scale, walls[index % 5], roofs[index % 3]), x, random.uniform(221, 231)
    yield props.mill(random, scale), 468, 222
    green, gold = (92, 140, 58), (206, 150, 54)
    for x, y, height, leaf in (
        (76, 219, 58, green),
        (304, 226, 62, gold),
        (410, 217, 42, green),
        (530, 229, 46, green),
        (628, 218, 56, gold),
        (34, 322, 190, green),
        (690, 312, 150, green),
    ):
        yield props.tree(random, scale, height, leaf), x, y
    yield props.fence(random, scale, WIDTH // 2 + MARGIN), WIDTH / 2, 302
    for x, y, facing in ((212, 324, 1), (270, 334, -1), (452, 320, -1), (520, 338, 1)):
        yield props.sheep(random, scale * (y - HORIZON) / 150, facing), x, y
    clumps = [props.flowers(random, scale, petal) for petal in (props.WHITE, (224, 62, 54), (160, 122, 220))]
    for index, x in enumerate(range(-MARGIN, WIDTH + MARGIN, 62)):
        yield clumps[index % 3], x + random.uniform(-14, 14), random.uniform(362, 372)


class _Backdrop:
    """A band of the stage, as wide as any camera can see."""

    def __init__(self, random: Generator, scale: float, top: int, bottom: int) -> None:
        self._random, self._scale, self._top = random, scale, top
        self._shape = round((bottom - top) * scale), round((WIDTH + 2 * MARGIN) * scale)
        self.x = np.arange(self._shape[1], dtype=np.float32)[None] / scale - MARGIN
        self.y = np.arange(self._shape[0], dtype=np.float32)[:, None] / scale + top

    def noise(self, across: float, down: float, octaves: int) -> Field:
        return clouds(self._random, self._shape, (across * self._scale, down * self._scale), octaves)

    def skyline(self, across: float, octaves: int) -> Field:
        return clouds(self._random, (1, self._shape[1]), (across * self._scale, 1e6), octaves)

    def pose(self, colour: Field, below: Field | float) -> Pose:
        cover = np.broadcast_to((self.y - below) * self._scale + 1, self._shape).astype(np.float32)
        return Pose(Card(to_image(colour, cover), (0, 0)), -MARGIN, self._top)


def _sky(random: Generator, scale: float) -> Pose:
    band = _Backdrop(random, scale, -4, MEADOW)
    clear = blend((70, 132, 208), (214, 226, 232), band.y / 170)
    return band.pose(blend(clear, (252, 248, 242), band.noise(150, 34, 6) * 0.6 - 0.1), -4)


def _mountains(random: Generator, scale: float) -> Pose:
    band = _Backdrop(random, scale, 30, MEADOW + 4)
    ridge = (66 + 40 * abs(np.sin(band.x / 74 + 1)) + 9 * band.skyline(70, 5)).clip(34).astype(np.float32)
    relief = abs(band.noise(44, 70, 5))
    light = np.gradient(relief, axis=1) * scale * 3.2 + 0.5
    rock = blend((86, 104, 138), (150, 152, 168), light)
    snow = blend((176, 196, 228), (252, 250, 248), light)
    colour = blend(rock, snow, (104 - band.y + 9 * band.noise(16, 20, 4)) / 4)
    return band.pose(blend(colour, (176, 198, 216), (band.y - 96) / 110), ridge)


def _hills(random: Generator, scale: float) -> Pose:
    band = _Backdrop(random, scale, 128, MEADOW + 4)
    ridge = (164 + 11 * np.sin(band.x / 95) + 4 * band.skyline(110, 2)).astype(np.float32)
    woods = blend((58, 100, 88), (96, 136, 104), 0.5 + 0.35 * band.noise(3.5, 3.5, 2))
    pasture = blend((128, 166, 108), (166, 184, 116), 0.5 + 0.3 * band.noise(50, 6, 4))
    colour = blend(woods, pasture, band.noise(70, 14, 4) * 5 + (band.y - ridge - 14) / 3)
    return band.pose(colour, ridge + 0.7 * band.skyline(3, 2))


def _ground(random: Generator, scale: float) -> Pose:
    band = _Backdrop(random, scale, MEADOW, HEIGHT + 4)
    nearness = (band.y - HORIZON) / (HEIGHT - HORIZON)
    blades, grit = band.noise(2, 4, 2), band.noise(1.6, 1.4, 1)
    grass = blend((78, 126, 52), (156, 178, 78), 0.55 + 0.2 * band.noise(80, 11, 4) + 0.2 * blades * nearness)
    paving = blend((98, 98, 104), (134, 132, 130), 0.5 + 0.14 * band.noise(70, 5, 3) + 0.13 * grit)
    along = (band.x - WIDTH / 2) / nearness
    dashes = (1.4 - abs(band.y - 258)).clip(0, 1) * (np.sin(along / 17) * 8).clip(0, 1)
    paving = blend(paving, (232, 228, 210), dashes * 0.9)
    from_road = abs(band.y - (ROAD_FAR + ROAD_NEAR) / 2) - (ROAD_NEAR - ROAD_FAR) / 2
    verge = blend((196, 180, 148), (150, 134, 106), 0.5 + 0.25 * grit)
    colour = blend(blend(paving, verge, from_road * scale), grass, (from_road - 7 + blades) / 2)
    return band.pose(colour, MEADOW)
