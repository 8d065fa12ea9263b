"""The sparsity prior: shrinkage of 8×8 DCT blocks, towards zero or towards a side frame."""

import cv2
import numpy as np

from shared_proto.modes.cs.sampling import Floats

_N = 8
_FREQUENCY, _PLACE = np.mgrid[:_N, :_N]
_DCT_1D = np.cos((2 * _PLACE + 1) * _FREQUENCY * np.pi / (2 * _N)) * np.sqrt((1 + (_FREQUENCY > 0)) / _N)
_DCT = np.kron(_DCT_1D, _DCT_1D).astype(np.float32)
_TRUST = 0.7  # the side frame's weight where the measurements cannot tell
_SAMPLED = np.s_[:, ::3]  # the blocks over which the slope is averaged


def _neighbourhood(spread: float) -> Floats:
    """Row n averages the frequencies around n. The mean, which dwarfs the rest, counts for none."""
    v, u = np.divmod(np.arange(_N * _N), _N)
    weights = np.exp(-((v[:, None] - v) ** 2 + (u[:, None] - u) ** 2) / (2 * spread**2))
    weights[weights < 1e-4] = 0  # they would breed denormals, which are slow
    weights[:, 0] = 0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_NEAR, _WIDE = _neighbourhood(1.0), _neighbourhood(2.5)


def denoise(
    noisy: Floats, sigma: float, strength: float, grids: range, side: Floats | None
) -> tuple[Floats, float]:
    """The mean result over some block grids, and its mean slope with respect to the input."""
    height, width = noisy.shape
    unit = np.float32(sigma * strength)
    padded = _pad(noisy / unit)
    padded_side = None if side is None else _pad(side / unit)
    total, slope = np.zeros_like(noisy), 0.0
    for grid in grids:
        # The R2 sequence: any run of it is spread evenly over the 64 grids.
        top, left = int(grid * 0.7548777 % 1 * _N), int(grid * 0.5698403 % 1 * _N)
        shape = rows, columns = -(-(height + top) // _N), -(-(width + left) // _N)
        guide = None if padded_side is None else _transform(padded_side, top, left, shape)
        shrunk, own_slope = _shrink(_transform(padded, top, left, shape), guide, strength**-2)
        blocks = (shrunk.T @ _DCT).reshape(rows, columns, _N, _N)
        total += _swap(blocks).reshape(rows * _N, -1)[top : top + height, left : left + width]
        slope += own_slope
    total *= unit / len(grids)
    return total, slope / len(grids)


def _shrink(detail: Floats, guide: Floats | None, noise: float) -> tuple[Floats, float]:
    """Both have a row for each frequency and a column for each block, in units of the threshold."""
    if guide is not None:
        # Regress on the side frame, block by block and band by band, so that a wrong one is ignored.
        power = _WIDE @ (guide * guide) + np.float32(noise)
        weight = _WIDE @ (guide * detail) + np.float32(_TRUST * noise)
        weight /= power
        np.clip(weight, 0, 1, out=weight)
        free = (weight[_SAMPLED] > 0) & (weight[_SAMPLED] < 1)
        fitted = _WIDE.diagonal()[:, None] * guide[_SAMPLED] ** 2 / power[_SAMPLED] * free
        guide *= weight
        detail -= guide
    energy = detail * detail
    around = _NEAR @ energy
    around += np.float32(1e-4)
    gain = around * around
    gain *= around
    gain /= gain + np.float32(1)
    gain[0] = 1
    kept = gain[_SAMPLED]
    slope = kept + 6 * _NEAR.diagonal()[:, None] * kept * (1 - kept) * energy[_SAMPLED] / around[_SAMPLED]
    detail *= gain
    if guide is not None:
        detail += guide
        slope += (1 - kept) * fitted
    return detail, float(slope.mean())


def _pad(plane: Floats) -> Floats:
    return np.asarray(cv2.copyMakeBorder(plane, _N, _N, _N, _N, cv2.BORDER_REFLECT))


def _transform(padded: Floats, top: int, left: int, shape: tuple[int, int]) -> Floats:
    rows, columns = shape
    window = padded[_N - top :, _N - left :][: rows * _N, : columns * _N]
    return _DCT @ _swap(window.reshape(rows, _N, columns, _N)).reshape(-1, _N * _N).T


def _swap(blocks: Floats) -> Floats:
    """Exchange the middle two of four axes. Moving a block's rows as single items is much faster."""
    return np.ascontiguousarray(blocks.view(f"V{4 * _N}").swapaxes(1, 2)).view(np.float32)
