"""Flat, textured cut-outs, and how to paint and stack them.

Lengths are in stage units (the stage is 640 × 360), so that every picture size shows the same scene.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

Image: TypeAlias = NDArray[np.uint8]  # RGBA, with colour already multiplied by alpha
Field: TypeAlias = NDArray[np.floating[Any]]
Colour: TypeAlias = Sequence[float]


class Card(NamedTuple):
    image: Image
    anchor: tuple[float, float]  # in pixels: the point that stands at the card's position


def clouds(
    random: np.random.Generator, shape: tuple[int, ...], cell: tuple[float, float], octaves: int = 4
) -> Field:
    """Smooth noise of about unit spread. `cell` is the width and height of the largest blobs, in pixels."""
    total = np.zeros((2, 2), np.float32)
    own = np.random.default_rng(random.integers(1 << 32))
    for octave in range(octaves):
        columns, rows = (
            round(side * 2**octave / blob) + 2 for side, blob in zip(shape[1::-1], cell, strict=True)
        )
        coarse = cv2.resize(total, (columns, rows), interpolation=cv2.INTER_CUBIC)
        total = np.asarray(coarse + own.standard_normal((rows, columns), np.float32) * 0.6**octave)
    return np.asarray(cv2.resize(total, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC))


def blend(first: Colour | Field, second: Colour | Field, share: Field) -> Field:
    """`first` where `share` is 0 or less, and `second` where it is 1 or more."""
    start, end = np.asarray(first, np.float32), np.asarray(second, np.float32)
    return np.asarray(start + (end - start) * share.clip(0, 1)[..., None])


def to_image(colour: Field, cover: Field) -> Image:
    opaque = cv2.cvtColor(colour.clip(0, 255).astype(np.uint8), cv2.COLOR_RGB2RGBA)
    return dim(np.asarray(opaque), spread((cover.clip(0, 1) * 255).astype(np.uint8)))


def spread(plane: Image) -> Image:
    """One plane as four equal channels."""
    return np.asarray(cv2.merge([plane] * 4))


def dim(image: Image, share: Image) -> Image:
    return np.asarray(cv2.multiply(image, share, scale=1 / 255))


def lay_over(target: Image, image: Image) -> None:
    target[:] = cv2.add(dim(target, spread(~image[..., 3])), image)


class Canvas:
    """Paints a card around the origin, with y upwards, at twice the size to smooth its edges."""

    def __init__(self, scale: float, half_width: float, above: float, below: float = 2) -> None:
        self._density = 2 * scale
        rows, columns = (2 * int(side * scale + 3) for side in (above + below, 2 * half_width))
        self._image = np.zeros((rows, columns, 4), np.uint8)
        self._origin = np.array([columns / 2, above * self._density + 2])

    def shape(self, colour: Colour, *corners: tuple[float, float]) -> None:
        cv2.fillPoly(self._image, [self._fixed(corners)], (*colour, 255), shift=4)

    def box(self, colour: Colour, left: float, bottom: float, width: float, height: float) -> None:
        right, top = left + width, bottom + height
        self.shape(colour, (left, bottom), (right, bottom), (right, top), (left, top))

    def oval(self, colour: Colour, x: float, y: float, across: float, up: float, alpha: int = 255) -> None:
        radii = round(across * self._density * 16), round(up * self._density * 16)
        centre = self._fixed((x, y)).tolist()
        cv2.ellipse(self._image, centre, radii, 0, 0, 360, (*colour, alpha), -1, cv2.LINE_8, 4)

    def line(self, colour: Colour, width: float, *points: tuple[float, float]) -> None:
        thickness = max(1, round(width * self._density))
        cv2.polylines(self._image, [self._fixed(points)], False, (*colour, 255), thickness, shift=4)

    def shadow(self, half_width: float, half_height: float) -> None:
        self.oval((0, 0, 0), half_width * 0.1, 0, half_width * 0.9, half_height, alpha=70)

    def card(self, random: np.random.Generator, grain: float = 0.05) -> Card:
        small = cv2.resize(self._image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        blob = 3 * self._density
        light = 1 + grain * clouds(random, small.shape, (blob, blob), 3)
        small[..., :3] = np.minimum(small[..., :3] * light.clip(0)[..., None], small[..., 3:])
        return Card(np.asarray(small), (self._origin[0] / 2, self._origin[1] / 2))

    def _fixed(self, points: ArrayLike) -> NDArray[np.int32]:
        pixels = np.asarray(points) * (self._density, -self._density) + self._origin
        return np.asarray(pixels * 16, np.int32)


def shade(colour: Colour, light: float) -> Colour:
    return [min(255.0, channel * light) for channel in colour]
