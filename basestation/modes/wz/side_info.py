"""Side information: the base's guess at a Wyner-Ziv frame, from the pictures around it in time and space."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from basestation.modes.distributed.motion import Floats, Flow, halve, local_mean, search, search_far, warp
from shared_proto.media.picture import Picture, luma, planes
from shared_proto.modes.distributed import Method

Image: TypeAlias = list[Floats]  # Y, U and V

_BLOCK = 9  # over which confidence is judged
_NOISE = 4.0  # the disagreement, in squared levels, that coding noise alone leaves
_MISMATCH = 0.1  # most of what the disparity gets wrong is wrong in the same way a frame later


class NeighbourPictures(NamedTuple):
    """Another camera's pictures at the three moments, at this camera's size."""

    before: Picture
    now: Picture
    after: Picture


class Guess(NamedTuple):
    image: Image
    doubt: Image  # half the difference between the two predictions whose mean it is


def side_information(
    before: Picture, after: Picture, share: float, neighbours: Sequence[NeighbourPictures], method: Method
) -> Guess:
    """`share` is how far the frame lies from `before` to `after`. With no neighbour, it is always MCTI."""
    views = [_View((before, after), neighbour) for neighbour in neighbours]
    if not views or method == "mcti":
        return _interpolate(before, after, share)
    if method == "fused":
        return _fuse(_interpolate(before, after, share), views)
    guesses = [view.by_motion if method == "mvme" else view.displaced() for view in views]
    return _blend(guesses, [np.ones_like(luma(before), np.float32)] * len(views))


def _interpolate(first: Picture, second: Picture, share: float) -> Guess:
    """MCTI."""
    forward, backward = search(luma(first), luma(second)), search(luma(second), luma(first))
    # Each field starts at a key frame. Look up the vectors that pass through the frame in between.
    forward = warp(forward, -share * forward, cv2.INTER_LINEAR)
    backward = warp(backward, (share - 1) * backward, cv2.INTER_LINEAR)
    through = np.asarray((forward - backward) / 2, np.float32)
    return _pair(_move(_floats(first), -share * through), _move(_floats(second), (1 - share) * through))


class _View:
    """The four paths through one neighbour: by each key frame, with its motion or with its pixels."""

    def __init__(self, keys: tuple[Picture, Picture], neighbour: NeighbourPictures) -> None:
        self._keys, self._theirs, self._now = keys, (neighbour.before, neighbour.after), neighbour.now

    @cached_property
    def disparities(self) -> list[Flow]:
        start = search_far(luma(self._keys[0]), luma(self._theirs[0]))
        return [
            search(luma(ours), luma(theirs), start=start)
            for ours, theirs in zip(self._keys, self._theirs, strict=True)
        ]

    @cached_property
    def _paths(self) -> list[tuple[Flow, Flow]]:
        """For each key frame, where this frame's pixels lie in it, and where in the neighbour's frame."""
        paths = []
        for disparity, theirs in zip(self.disparities, self._theirs, strict=True):
            their_motion = search(luma(self._now), luma(theirs))
            motion = warp(their_motion, disparity, cv2.INTER_LINEAR)
            disparity = warp(disparity, motion, cv2.INTER_LINEAR)
            paths.append((warp(their_motion, disparity, cv2.INTER_LINEAR), disparity))
        return paths

    @cached_property
    def _moved(self) -> list[Image]:
        return [_move(_floats(key), path[0]) for key, path in zip(self._keys, self._paths, strict=True)]

    @cached_property
    def by_motion(self) -> Guess:
        """MVME: the neighbour's motion, applied to this camera's key frames."""
        return _pair(*self._moved)

    def displaced(self) -> Guess:
        """DCVP. The key frames give the disparity, so this camera need not stand midway between two."""
        return _pair(*(_move(_floats(self._now), flow) for flow in self.disparities))

    def by_disparity(self) -> tuple[Guess, Floats]:
        """The neighbour's frame, moved by the disparity at each key frame and corrected by what that
        disparity got wrong there. Also returns the power of that error."""
        predictions, mismatch = [], []
        for ours, theirs, (motion, disparity) in zip(self._moved, self._theirs, self._paths, strict=True):
            now, then = _move(_floats(self._now), disparity), _move(_floats(theirs), disparity + motion)
            predictions.append([own + new - old for own, new, old in zip(ours, now, then, strict=True)])
            wrong = ours[0] - then[0]
            mismatch.append(_power(wrong - local_mean(wrong, 2 * _BLOCK + 1)))
        return _pair(*predictions), (mismatch[0] + mismatch[1]) / 2


def _fuse(temporal: Guess, views: list[_View]) -> Guess:
    """Weigh each pair of paths, block by block, by how well its two predictions agree."""
    guesses, errors = [temporal], [_power(temporal.doubt[0]) + _NOISE]
    for view in views:
        borrowed, mismatch = view.by_disparity()
        guesses += [view.by_motion, borrowed]
        errors.append(_power(view.by_motion.doubt[0]) + _NOISE)
        errors.append(_power(borrowed.doubt[0]) + _MISMATCH * mismatch + _NOISE)
    return _blend(guesses, [1 / error for error in errors])


def _blend(guesses: list[Guess], weights: list[Floats]) -> Guess:
    total = np.sum(weights, axis=0)
    shares = [weight / total for weight in weights]

    def mix(images: list[Image]) -> Image:
        return [
            np.sum([image[n] * share[::skip, ::skip] for image, share in zip(images, shares, strict=True)], 0)
            for n, skip in enumerate((1, 2, 2))
        ]

    return Guess(mix([guess.image for guess in guesses]), mix([guess.doubt for guess in guesses]))


def _pair(first: Image, second: Image) -> Guess:
    both = list(zip(first, second, strict=True))
    return Guess([(a + b) / 2 for a, b in both], [(a - b) / 2 for a, b in both])


def _power(plane: Floats) -> Floats:
    return local_mean(plane * plane, _BLOCK)


def _floats(picture: Picture) -> Image:
    return [plane.astype(np.float32) for plane in planes(picture)]


def _move(image: Image, flow: Flow) -> Image:
    small = halve(flow)
    return [warp(image[0], flow), *(warp(plane, small, cv2.INTER_LINEAR) for plane in image[1:])]
