"""Where each pixel of one picture is to be found in another, whether a moment or a camera away."""

from functools import lru_cache
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.media.picture import Plane

Floats: TypeAlias = NDArray[np.float32]
Flow: TypeAlias = NDArray[np.float32]  # (height, width, 2): x and y displacements

_LEAST_SIDE = 48  # OpenCV's search needs a few patches each way


def search(target: Plane, reference: Plane, start: Flow | None = None, *, stride: int = 4) -> Flow:
    """Overlapping 8×8 blocks, `stride` apart at half size, matched coarse to fine and blended (DIS)."""
    height, width = target.shape
    extra = 0, max(0, _LEAST_SIDE - height), 0, max(0, _LEAST_SIDE - width)
    target, reference = (
        np.asarray(cv2.copyMakeBorder(plane, *extra, cv2.BORDER_REPLICATE), np.uint8)
        for plane in (target, reference)
    )
    if start is not None:  # the copy also keeps OpenCV from writing to it
        start = np.asarray(cv2.copyMakeBorder(start, *extra, cv2.BORDER_REPLICATE))
    matcher = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    matcher.setFinestScale(1)
    matcher.setPatchStride(stride)
    matcher.setGradientDescentIterations(12)
    matcher.setVariationalRefinementIterations(2)
    flow = matcher.calc(target, reference, start)  # type: ignore[arg-type]
    return np.ascontiguousarray(flow[:height, :width], np.float32)


@lru_cache(maxsize=8)
def _grid(height: int, width: int) -> Flow:
    return np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)


def warp(image: Floats, flow: Flow, interpolation: int = cv2.INTER_CUBIC) -> Floats:
    """What `image` holds at the end of each vector."""
    places = flow + _grid(*flow.shape[:2])
    return np.asarray(cv2.remap(image, places, None, interpolation, borderMode=cv2.BORDER_REPLICATE))


def halve(flow: Flow) -> Flow:
    """The luma's flow, for chroma."""
    return np.asarray(cv2.resize(flow, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) / 2, np.float32)


def local_mean(image: Floats, side: int) -> Floats:
    return np.asarray(cv2.blur(image, (side, side)))


def to_bytes(plane: Floats) -> Plane:
    return np.asarray(np.clip(plane + np.float32(0.5), 0, 255), np.uint8)


def search_far(target: Plane, reference: Plane) -> Flow:
    """A start for `search`: exhaustive block search on small copies, up to a quarter of the width."""
    height, width = target.shape
    scale = min(1, 64 / max(width, height))
    small = max(8, round(width * scale)), max(8, round(height * scale))
    ours, theirs = (
        cv2.resize(plane, small, interpolation=cv2.INTER_AREA).astype(np.float32)
        for plane in (target, reference)
    )
    ours, theirs = ours - local_mean(ours, 9), theirs - local_mean(theirs, 9)
    across, down = small[0] // 4, small[1] // 10
    padded = cv2.copyMakeBorder(theirs, down, down, across, across, cv2.BORDER_REFLECT)
    differences = np.abs(np.lib.stride_tricks.sliding_window_view(padded, ours.shape) - ours)
    differences = differences.reshape(-1, *ours.shape)
    blocks = -(-small[0] // 4), -(-small[1] // 4)
    rows, columns = _pooling(small[1], blocks[1]), _pooling(small[0], blocks[0])
    # The whole picture has a small say in each block, which settles the blank ones.
    mad = rows @ differences @ columns.T + 0.5 * differences.mean(axis=(1, 2), keepdims=True)
    y, x = np.divmod(mad.argmin(axis=0), 2 * across + 1)
    vectors = np.dstack([(x - across) * width / small[0], (y - down) * height / small[1]]).astype(np.float32)
    return np.asarray(cv2.resize(cv2.medianBlur(vectors, 3), (width, height)))


def _pooling(length: int, blocks: int) -> Floats:
    """Each row averages one block and half of the next on either side."""
    distance = np.abs(np.arange(length) + 0.5 - (np.arange(blocks)[:, None] + 0.5) * length / blocks)
    weights = np.maximum(0, 1 - distance * blocks / length / 1.5)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)
