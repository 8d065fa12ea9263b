"""Moving and enlarging planes. Part of the format: integers only, so the same bytes come out everywhere."""

from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from shared_proto.media.picture import Plane
from shared_proto.modes.stills.reconstruction.maps import BlockMap

# (a, b, c, d, e, f, g, h) takes the luma sample (x, y) to
# ((ax + by) / 2¹⁴ + c / 16, (dx + ey) / 2¹⁴ + f / 16) / (1 + (gx + hy) / 2²⁶).
Homography: TypeAlias = tuple[int, ...]
HOMOGRAPHY_BITS = (14, 14, 4, 14, 14, 4, 26, 26)

_TAPS = (40, -11, 4, -1)  # half of a symmetric filter that sums to 64
_STRIP = 1 << 16  # samples worked on at once, to stay in the cache and bound memory


def _halfway(padded: NDArray[np.int16], apart: int, count: int) -> NDArray[np.int16]:
    """Between each sample of a flattened plane and the one `apart` further on, after three of padding."""
    total, pair = np.full(count, 32, np.int16), np.empty(count, np.int16)
    for reach, tap in enumerate(_TAPS):
        np.add(padded[(3 - reach) * apart :][:count], padded[(4 + reach) * apart :][:count], out=pair)
        pair *= tap
        total += pair
    total >>= 6
    return total.clip(np.int16(0), np.int16(255), out=total)


def _half_samples(plane: Plane) -> NDArray[np.uint8]:
    """Indexed by [half a row down, half a column right, row, column]."""
    result = np.empty((2, 2, *plane.shape), np.uint8)
    result[0, 0] = plane
    padded = np.pad(plane, ((3, 5), (3, 4)), mode="edge")
    width = padded.shape[1]
    step = max(16, _STRIP // width)
    for top in range(0, len(plane), step):
        strip = padded[top : top + step + 8].astype(np.int16).reshape(-1)
        count = len(strip) - 8 * width
        right = _halfway(strip, 1, count + 7 * width)
        below, both = _halfway(strip[3:], width, count), _halfway(right, width, count)
        for where, rows in ((0, 1), right[3 * width :][:count]), ((1, 0), below), ((1, 1), both):
            result[where][top : top + step] = rows.reshape(-1, width)[:, :-7]
    return result


def doubled(plane: Plane) -> Plane:
    """Twice the size. The samples of `plane` land on even rows and columns."""
    halves = _half_samples(plane)
    result = np.empty((2 * plane.shape[0], 2 * plane.shape[1]), np.uint8)
    for down, right in np.ndindex(2, 2):
        result[down::2, right::2] = halves[down, right]
    return result


def _mean(first: Plane, second: Plane) -> Plane:
    """Rounded up, without leaving eight bits."""
    return (first | second) - ((first ^ second) >> 1)


def warped(plane: Plane, homography: Homography, shape: tuple[int, int], subsampling: int) -> Plane:
    """`plane` as seen through the homography, to a quarter of a sample. `subsampling` is 2 for chroma."""
    a, b, c, d, e, f, g, h = homography
    fine = doubled(plane)
    result = np.empty(shape, np.uint8)
    # Exact in every 16th column, in 1024ths of a sample; straight lines in between save the divisions.
    x = np.arange(0, shape[1] + 16, 16, dtype=np.int64) * subsampling
    y = np.arange(shape[0], dtype=np.int64)[:, None] * subsampling
    depth = np.maximum(g * x + h * y + (1 << 26), 1 << 20) * subsampling
    knots = [
        (((p * x + q * y + (r << 10)) << 22) // depth).clip(-(1 << 24), 1 << 24).astype(np.int32)
        for p, q, r in ((a, b, c), (d, e, f))
    ]
    ramp = np.tile(np.arange(16, dtype=np.int32), len(x) - 1)

    def quarters(rows: NDArray[np.int32], length: int) -> NDArray[np.int32]:
        line: NDArray[np.int32] = (16 * rows[:, :-1] + 2048).repeat(16, axis=1)
        line += np.diff(rows).repeat(16, axis=1) * ramp
        line >>= 12
        return line[:, : shape[1]].clip(0, 4 * length - 4)

    step = max(1, _STRIP // shape[1])
    for top in range(0, shape[0], step):
        across = quarters(knots[0][top : top + step], plane.shape[1])
        down = quarters(knots[1][top : top + step], plane.shape[0])
        before = (down >> 1) * fine.shape[1] + (across >> 1)
        after = before + (down & 1) * fine.shape[1] + (across & 1)
        result[top : top + step] = _mean(fine.take(before), fine.take(after))
    return result


class Sampler:
    """Cuts square patches from a plane at quarter-sample positions. The plane's edges repeat outwards."""

    def __init__(self, plane: Plane, largest_patch: int) -> None:
        self._margin = largest_patch + 4
        self._halves = _half_samples(np.pad(plane, self._margin, mode="edge"))

    def patches(self, x: NDArray[np.int32], y: NDArray[np.int32], side: int, stride: int = 1) -> Plane:
        """The patches whose top left corners are at (x, y), in quarter samples."""
        windows = sliding_window_view(self._halves, (side, side), axis=(2, 3))[..., ::stride, ::stride]
        x = (x + 4 * self._margin).clip(0, 4 * windows.shape[3] - 4)
        y = (y + 4 * self._margin).clip(0, 4 * windows.shape[2] - 4)
        before, after = (
            windows[down & 1, across & 1, down >> 1, across >> 1]
            for across, down in ((x >> 1, y >> 1), (x + 1 >> 1, y + 1 >> 1))
        )
        return _mean(before, after)


def _fade(side: int) -> NDArray[np.uint16]:
    """The next block's share, in sixteenths, on the way from one block's centre to the next."""
    return ((16 * np.arange(side) + 8) // side).astype(np.uint16)


def displaced(sampler: Sampler, vectors: BlockMap, side: int, shape: tuple[int, int]) -> Plane:
    """Each block fetched from where its vector points. Blocks fade into each other, which leaves no seams."""
    corners = np.pad(vectors, ((1, 1), (1, 1), (0, 0)), mode="edge")
    rows, columns = corners.shape[0] - 1, corners.shape[1] - 1  # of cells, each between four centres
    right = np.tile(_fade(side), (side, 1))
    below = right.T
    shares = {(0, 0): (16 - below) * (16 - right), (0, 1): (16 - below) * right}
    shares |= {(1, 0): below * (16 - right), (1, 1): below * right}
    x = 4 * (np.arange(columns, dtype=np.int32) * side - side // 2)
    result = np.empty((rows, side, columns, side), np.uint8)
    step = max(1, 4 * _STRIP // (columns * side * side))
    for top in range(0, rows, step):
        count = min(step, rows - top)
        y = 4 * (np.arange(top, top + count, dtype=np.int32)[:, None] * side - side // 2)
        total = np.full((count, columns, side, side), 128, np.uint16)
        for (down, across), share in shares.items():
            moves = corners[top + down :][:count, across : across + columns]
            total += share * sampler.patches(x + moves[..., 0], y + moves[..., 1], side)
        result[top : top + count] = (total >> 8).astype(np.uint8).swapaxes(1, 2)
    return result.reshape(rows * side, -1)[side // 2 :, side // 2 :][: shape[0], : shape[1]]


def spread(values: NDArray[np.int32], side: int, shape: tuple[int, int]) -> NDArray[np.int16]:
    """One small value for each block, faded to one for each sample, in 256ths."""
    share = _fade(side).astype(np.int16)[:, None]

    def stretched(rows: NDArray[np.int16], length: int) -> NDArray[np.int16]:
        ends = np.pad(np.ascontiguousarray(rows), ((1, 1), (0, 0)), mode="edge")[:, None]
        faded = (16 - share) * ends[:-1] + share * ends[1:]
        return faded.reshape(-1, rows.shape[1])[side // 2 :][:length]

    return stretched(stretched(values.astype(np.int16).T, shape[1]).T, shape[0])
