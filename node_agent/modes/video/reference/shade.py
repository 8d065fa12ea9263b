"""Fits the shading of a neighbour's picture. Only its result is part of the format."""

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.codecs.h264.shading import MAX_CELLS, MAX_OFFSET, Shading
from shared_proto.media.features import shrink
from shared_proto.media.picture import Picture, Plane, planes, size_of

_CELLS = 32
_CELL_SIDE = 36  # in the small pictures that are compared
_LEAST_PIXELS = 160 * 120  # below this, the offsets cost more than they save
_ALIGNED = 0.6  # correlation of detail


def fit_shading(own: Picture, view: Picture, *, warped: bool) -> Shading:
    """The median difference in each cell, once optical flow has taken out the parallax."""
    width, height = size_of(own)
    if width * height < _LEAST_PIXELS:
        return Shading(warped)
    cell = (width * height / _CELLS) ** 0.5
    columns, rows = (min(max(round(side / cell), 2), MAX_CELLS) for side in (width, height))
    small = columns * _CELL_SIDE, rows * _CELL_SIDE
    ours, theirs = ([shrink(plane, small) for plane in planes(picture)] for picture in (own, view))
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(1)
    flow = search.calc(ours[0], theirs[0], None)  # type: ignore[call-overload]
    y, x = np.mgrid[: small[1], : small[0]].astype(np.float32)
    places = x + flow[..., 0], y + flow[..., 1]
    moved = np.array(
        [cv2.remap(p, *places, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) for p in theirs]
    )
    one, other = _detail(ours[0]), _detail(moved[0])
    if one @ other <= _ALIGNED * np.sqrt((one @ one) * (other @ other)):
        return Shading(warped)
    cells = (np.array(ours, np.int16) - moved).reshape(3, rows, _CELL_SIDE, columns, _CELL_SIDE)
    samples = cells[:, :, ::2, :, ::2].swapaxes(2, 3).reshape(3, rows, columns, -1)
    middle = samples.shape[-1] // 2
    offsets = np.partition(samples, middle)[..., middle].clip(-MAX_OFFSET, MAX_OFFSET)
    return (
        Shading(warped, (columns, rows), tuple(map(int, offsets.flat))) if offsets.any() else Shading(warped)
    )


def _detail(plane: Plane) -> NDArray[np.float32]:
    return np.subtract(plane, cv2.blur(plane, (9, 9)), dtype=np.float32).reshape(-1)
