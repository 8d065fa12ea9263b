"""Keeps a stage from making a part of the picture worse, as a coarse layer does to a sharp region."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from shared_proto.media.picture import Picture, size_of
from shared_proto.modes.stills.format import Predictor, Region
from shared_proto.modes.stills.reconstruction.prediction import windows

_TILE = 64
# Losses that pass, in the luma and in all planes. A tile's error is the more a matter of chance.
_REGION_DB, _TILE_DB = (0.1, 0.3), (1.0, 1.0)
_UNSEEN = 0.5  # squared error that a tile may gain in any case


class Care(NamedTuple):
    """How far a layer keeps clear of the parts that it spares."""

    margin: int
    grid: int  # of the AV1 blocks, to which part and margin are widened
    # Of the residual. Less of it buys a finer quantiser, whose error in a flat block rounds to nothing.
    share: float


CARES = Care(0, 8, 1), Care(0, 16, 1), Care(8, 16, 0.7), Care(8, 16, 0.4), Care(8, 32, 0.2), Care(16, 64, 0.1)


class Guard:
    """Pictures and parts are relative to the stage's region. `refined` are regions of the whole picture."""

    def __init__(self, wanted: Picture, earlier: Picture, region: Region, refined: Sequence[Region]) -> None:
        self._wanted, self._all = wanted, Region(0, 0, region.width, region.height)
        shifted = (part._replace(x=part.x - region.x, y=part.y - region.y) for part in refined)
        named = [self._all, *filter(None, (_inside(part, self._all) for part in shifted))]
        self._named, self._limits = set(named), dict[Region, list[float]]()
        for parts, losses_db, unseen in (_tiles(self._all), _TILE_DB, _UNSEEN), (named, _REGION_DB, 0):
            for part in parts:
                pairs = zip(self._errors(earlier, part), losses_db, strict=True)
                self._limits[part] = [error * 10 ** (db / 10) + unseen for error, db in pairs]

    def harmed(self, picture: Picture) -> list[Region]:
        return [
            part
            for part, limits in self._limits.items()
            if any(error > limit for error, limit in zip(self._errors(picture, part), limits, strict=True))
        ]

    def to_spare(self, harmed: Iterable[Region]) -> list[Region]:
        """Without the tiles that only suffer from their share in a harmed region."""
        parts = [part for part in harmed if part != self._all]
        regions = [part for part in parts if part in self._named]
        return regions + [p for p in parts if not any(_inside(p, region) for region in regions)]

    def _errors(self, picture: Picture, part: Region) -> tuple[float, float]:
        """Mean squared: of the luma, and of all three planes."""
        pairs = zip(windows(self._wanted, part), windows(picture, part), strict=True)
        sums = [cv2.norm(wanted, found, cv2.NORM_L2SQR) for wanted, found in pairs]
        return sums[0] / (part.width * part.height), sum(sums) / (1.5 * part.width * part.height)


def sparing(wanted: Picture, prediction: Picture, parts: Iterable[Region], care: Care) -> Picture:
    """A goal that leaves the layer nothing to add to these parts, nor to the AV1 blocks that touch them."""
    (margin, grid, share), whole = care, Region(0, 0, *size_of(wanted))
    goal = np.asarray(cv2.addWeighted(wanted, share, prediction, 1 - share, 0), np.uint8)
    for x, y, width, height in parts:
        left, top = ((start - margin) // grid * grid for start in (x, y))
        right, bottom = (-(-(end + margin) // grid) * grid for end in (x + width, y + height))
        if area := _inside(Region(left, top, right - left, bottom - top), whole):
            for target, plane in zip(windows(goal, area), windows(prediction, area), strict=True):
                target[:] = plane
    return goal


def distrusting(predictor: Predictor, parts: Iterable[Region]) -> Predictor:
    """A block's trust fades out over half of each block beside it."""
    trust, side = predictor.trust.copy(), predictor.side
    for x, y, width, height in parts:
        rows, columns = (
            slice(max(0, start - side // 2) // side, (start + length + side // 2) // side + 1)
            for start, length in ((y, height), (x, width))
        )
        trust[rows, columns] = 0
    return replace(predictor, trust=trust)


def _tiles(whole: Region) -> Iterator[Region]:
    """The last of each row and column takes what is left over."""
    columns, rows = ([*range(0, max(1, side - _TILE + 1), _TILE), side] for side in whole[2:])
    for top, bottom in pairwise(rows):
        for left, right in pairwise(columns):
            yield Region(left, top, right - left, bottom - top)


def _inside(part: Region, outer: Region) -> Region | None:
    left, top = max(part.x, outer.x), max(part.y, outer.y)
    right = min(part.x + part.width, outer.x + outer.width)
    bottom = min(part.y + part.height, outer.y + outer.height)
    return Region(left, top, right - left, bottom - top) if right > left and bottom > top else None
