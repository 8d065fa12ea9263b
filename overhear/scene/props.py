"""The things that stand or move in the valley. Each is drawn around the point where it meets the ground."""

import math

import numpy as np
from numpy.random import Generator

from overhear.scene.cards import Canvas, Card, Colour, shade

WHITE, DARK, GLASS, WOOD = (240, 236, 226), (34, 34, 40), (92, 128, 156), (112, 80, 54)


def house(random: Generator, scale: float, wall: Colour, roof: Colour) -> Card:
    bays, floors = int(random.integers(3, 5)), int(random.integers(2, 4))
    half, eaves, pitch = bays * 6.0 + 2, floors * 13.0 + 3, random.uniform(14, 20)
    canvas = Canvas(scale, half + 12, eaves + pitch + 6, 4)
    canvas.shadow(half + 12, 3)
    canvas.box(wall, -half, 0, 2 * half, eaves)
    canvas.box(shade(wall, 0.72), -half, eaves - 2.5, 2 * half, 2.5)
    canvas.box((132, 126, 118), -half, 0, 2 * half, 2.5)
    canvas.box((140, 92, 78), half * 0.4, eaves + pitch - 4, 4, 9)
    for course in np.arange(0, pitch, 2.0).tolist():
        reach = half + 3 - course * 0.45
        for left in np.arange(-reach, reach - 1, 3.0).tolist():
            canvas.box(shade(roof, random.uniform(0.8, 1.15)), left, eaves + course, 3, 2)
        canvas.line(shade(roof, 0.68), 0.4, (-reach, eaves + course), (reach, eaves + course))
    door = random.integers(bays)
    for floor in range(floors):
        for bay in range(bays):
            x, y = -half + 8 + bay * 12, 5.5 + floor * 13
            if floor == 0 and bay == door:
                canvas.box(WOOD, x - 3, 0, 6, 12)
                continue
            canvas.box(shade(roof, 0.7), x - 4.6, y, 9.2, 7.5)
            canvas.box(WHITE, x - 2.9, y - 0.4, 5.8, 8.3)
            for pane_x, pane_y in ((-2.2, 0.4), (0.5, 0.4), (-2.2, 4.2), (0.5, 4.2)):
                canvas.box(shade(GLASS, random.uniform(0.4, 0.9)), x + pane_x, y + pane_y, 1.6, 2.8)
    return canvas.card(random, 0.03)


def tree(random: Generator, scale: float, height: float, leaf: Colour) -> Card:
    crown = height * 0.36
    canvas = Canvas(scale, crown * 1.35, height * 1.1, height * 0.05)
    canvas.shadow(crown, height * 0.04)
    canvas.shape(shade(WOOD, 0.7), (-height * 0.035, 0), (height * 0.035, 0), (0, height * 0.9))
    for side in (-1, 1):
        canvas.line(shade(WOOD, 0.7), height * 0.018, (0, height * 0.22), (side * crown * 0.6, height * 0.55))
    for bough_x, bough_y in random.uniform(-0.62, 0.62, (14, 2)).tolist():
        for x, y in random.normal(0, 0.17, (round(height / 2.5), 2)).clip(-0.36, 0.36).tolist():
            light = 0.95 + 0.25 * (bough_y - bough_x) + 0.9 * (y - x * 0.6) + random.uniform(-0.1, 0.1)
            size = 1.2 + height / 75
            at = (bough_x + x) * crown * 1.15, height * 0.64 + (bough_y + y) * crown
            canvas.oval(shade(leaf, max(light, 0.35)), *at, size, size * 0.8)
    return canvas.card(random, 0.09)


def fir(random: Generator, scale: float, height: float, needle: Colour) -> Card:
    canvas = Canvas(scale, height * 0.3, height * 1.05)
    canvas.box(shade(WOOD, 0.6), -height * 0.02, 0, height * 0.04, height * 0.3)
    for tier in range(7):
        low, reach = height * (0.1 + 0.11 * tier), height * 0.035 * (7.6 - tier) * random.uniform(0.9, 1.1)
        tip = (0, low + height * 0.25)
        canvas.shape(shade(needle, 0.68), (0, low + 1), (reach, low), tip)
        canvas.shape(shade(needle, random.uniform(0.95, 1.2)), (-reach, low), (reach * 0.1, low + 1), tip)
    return canvas.card(random, 0.12)


def mill(random: Generator, scale: float) -> Card:
    canvas = Canvas(scale, 26, 80, 4)
    canvas.shadow(26, 3)
    for course in range(22):
        half = 16 - course * 0.33
        for stone in range(6):
            light = 1.08 - 0.075 * stone + random.uniform(-0.06, 0.06)
            canvas.box(shade((226, 214, 192), light), half * (stone / 3 - 1), course * 3, half / 3, 3)
    canvas.shape((128, 62, 50), (-11, 65), (11, 65), (6, 74), (0, 78), (-6, 74))
    canvas.box(WOOD, -3, 0, 6, 12)
    canvas.box(DARK, -1.5, 30, 3, 5)
    return canvas.card(random)


def sails(random: Generator, scale: float) -> Card:
    canvas = Canvas(scale, 42, 42, 42)
    for turn in (1, 1j, -1, -1j):

        def at(along: float, across: float, turn: complex = turn) -> tuple[float, float]:
            point = complex(along, across) * turn
            return point.real, point.imag

        canvas.shape(WHITE, at(9, 0), at(40, 0), at(40, 8), at(9, 7))
        for rung in range(9, 41, 5):
            canvas.line(WOOD, 0.4, at(rung, 0), at(rung, 7.5))
        canvas.line(shade(WOOD, 0.7), 1.3, at(0, 0), at(41, 0))
    canvas.oval(DARK, 0, 0, 2, 2)
    return canvas.card(random)


def vehicle(random: Generator, scale: float, paint: Colour, facing: int, van: bool) -> Card:
    canvas = Canvas(scale, 42, 34, 4)
    canvas.shadow(41, 3)

    def part(colour: Colour, *corners: tuple[float, float]) -> None:
        canvas.shape(colour, *((x * facing, y) for x, y in corners))

    if van:
        part(WHITE, (-36, 16), (-35, 29), (-31, 31), (26, 31), (31, 28), (35, 16))
        for left in (-31, -18, -5, 8):
            part(GLASS, (left, 19), (left, 27), (left + 10.5, 27), (left + 10.5, 19))
        part(GLASS, (21, 19), (21, 27), (28, 27), (31, 19))
    else:
        part(paint, (-30, 15), (-21, 25), (-15, 26), (5, 26), (10, 24), (19, 15))
        part(GLASS, (-24, 16), (-18, 23.5), (-7, 24), (-7, 16))
        part(GLASS, (-4.5, 16), (-4.5, 24), (6, 23.5), (14, 16))
    part(paint, (-36, 5), (-36, 16), (19, 16), (34, 16 if van else 14), (36, 11), (36, 5))
    part(shade(paint, 1.3), (-36, 13), (-36, 13.6), (33, 13.6), (34, 13))
    part(shade(paint, 0.65), (-37, 5), (-37, 7.5), (37, 7.5), (37, 5))
    part((255, 236, 170), (33, 10), (33, 12.5), (36, 12), (36, 10))
    for x in (-21, 22):
        for colour, radius in ((DARK, 6), ((196, 198, 204), 3.2), (DARK, 0.8)):
            canvas.oval(colour, x * facing, 5.5, radius, radius)
    return canvas.card(random, 0.015)


def walker(random: Generator, scale: float, coat: Colour, phase: float) -> Card:
    swing = 5 * math.sin(phase)
    canvas = Canvas(scale, 10, 33, 3)
    canvas.shadow(8, 1.6)
    canvas.line(shade(coat, 0.6), 1.8, (0, 23), (swing * 0.8, 14.5))
    for side, light in ((-1, 0.7), (1, 1.0)):
        canvas.line(shade((58, 70, 104), light), 2.6, (0, 14), (side * swing * 0.6, 7), (side * swing, 1))
    canvas.line(coat, 5.2, (0, 15), (0, 22.5))
    canvas.line(shade(coat, 0.8), 1.8, (0, 23), (-swing * 0.8, 14.5))
    canvas.oval((228, 182, 150), 0, 27.8, 2.4, 2.7)
    canvas.oval((70, 48, 34), 0, 29.6, 2.6, 1.4)
    return canvas.card(random, 0)


def sheep(random: Generator, scale: float, facing: int) -> Card:
    canvas = Canvas(scale, 21, 24, 4)
    canvas.shadow(17, 2.5)
    for leg in (-8, -5, 5, 8):
        canvas.line((54, 48, 46), 1.5, (leg, 0.5), (leg, 8))
    for angle, reach in random.uniform((0, 0.1), (math.tau, 1), (90, 2)).tolist():
        x, y = 10.5 * math.sqrt(reach) * math.cos(angle), 5 * math.sqrt(reach) * math.sin(angle)
        canvas.oval(shade(WHITE, 0.86 + y * 0.03 + random.uniform(-0.04, 0.04)), x, 13 + y, 2.6, 2.6)
    head = int(random.choice([6, 16]))
    canvas.oval((54, 48, 46), 14 * facing, head, 3.8, 2.8)
    canvas.oval((54, 48, 46), 11 * facing, head + 2.4, 2.2, 1)
    return canvas.card(random)


def fox(random: Generator, scale: float, phase: float) -> Card:
    coat, swing = (214, 104, 40), 2.5 * math.sin(phase)
    canvas = Canvas(scale, 20, 17, 3)
    canvas.shadow(12, 1.5)
    for hip, step in ((-6, swing), (-5, -swing), (5, -swing), (6, swing)):
        canvas.line(DARK, 1.2, (hip, 6), (hip + step, 0.5))
    canvas.oval(shade(coat, 0.85), -12.5, 7.5, 5, 2)
    canvas.oval(WHITE, -17, 7.5, 1.6, 1.4)
    canvas.oval(coat, 0, 8, 8.5, 3.4)
    canvas.shape(coat, (7, 8), (8, 15), (10.5, 12.5), (16, 9.5))
    canvas.shape(WHITE, (6.5, 6), (8, 9), (14, 9))
    return canvas.card(random, 0.02)


def balloon(random: Generator, scale: float) -> Card:
    canvas = Canvas(scale, 20, 54)
    outline = [(18 * math.sin(angle), 33 + 18 * math.cos(angle)) for angle in np.linspace(0, 2.2, 12)]
    outline.append((4, 9))
    colours = (226, 70, 56), (252, 208, 84), (226, 70, 56), WHITE
    for gore in range(8):
        left, right = (-math.cos(edge * math.pi / 8) for edge in (gore, gore + 1))
        edges = [(x * left, y) for x, y in outline] + [(x * right, y) for x, y in reversed(outline)]
        canvas.shape(shade(colours[gore % 4], 1.08 - 0.045 * gore), *edges)
    canvas.line(DARK, 0.3, (-4, 9), (-2, 4), (2, 4), (4, 9))
    canvas.box(WOOD, -2.5, 0, 5, 4)
    return canvas.card(random, 0.015)


def fence(random: Generator, scale: float, half_width: int) -> Card:
    canvas = Canvas(scale, half_width, 28)
    for left in range(-half_width, half_width, 44):
        for rail in (9, 19):
            ends = [(left + x, rail + random.uniform(-0.8, 0.8)) for x in (0, 44)]
            canvas.line(shade(WOOD, random.uniform(1.2, 1.6)), 2.4, *ends)
        top = random.uniform(24, 27)
        canvas.box(shade(WOOD, 1.3), left - 2, 0, 4, top)
        canvas.box(shade(WOOD, 0.8), left + 0.8, 0, 1.2, top)
    return canvas.card(random, 0.1)


def flowers(random: Generator, scale: float, petal: Colour) -> Card:
    canvas = Canvas(scale, 44, 42)
    for x, lean, height in random.uniform((-34, -7, 8), (34, 7, 34), (70, 3)).tolist():
        height *= 1 - (x / 44) ** 2
        stem = (x, 0), (x + lean * 0.3, height * 0.6), (x + lean, height)
        canvas.line(shade((84, 132, 52), random.uniform(0.55, 1.35)), 0.9, *stem)
        if random.random() < 0.22:
            canvas.oval(shade(petal, random.uniform(0.85, 1.1)), *stem[-1], 2.8, 2.2)
            canvas.oval((226, 170, 40), *stem[-1], 0.8, 0.7)
    return canvas.card(random)
