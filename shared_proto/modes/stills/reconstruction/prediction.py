"""The linear prediction of a stage. Part of the format: integers only."""

import zlib
from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.media.picture import Picture, Plane, from_planes, planes
from shared_proto.modes.stills.format import FULL_CONTRAST, Predictor, Region
from shared_proto.modes.stills.reconstruction.maps import BlockMap
from shared_proto.modes.stills.reconstruction.resample import Homography, Sampler, displaced, spread, warped

BAND_UNIT = 16  # bands are in sixteenths of a level
_REACH = 7  # rows that the widest blur draws on, each way
_STRIP_ROWS = 128


def blank(region: Region) -> Picture:
    return np.full((region.height * 3 // 2, region.width), 128, np.uint8)


def windows(picture: Picture, region: Region) -> list[Plane]:
    """Views of the region in Y, U and V."""
    x, y, width, height = region
    return [
        plane[y // n : (y + height) // n, x // n : (x + width) // n]
        for plane, n in zip(planes(picture), (1, 2, 2), strict=True)
    ]


def cropped(picture: Picture, region: Region) -> Picture:
    parts = windows(picture, region)
    return picture if parts[0].shape == planes(picture)[0].shape else from_planes(*parts)


def faded(prediction: Picture, contrast: int) -> Picture:
    """AV1 predicts edges from their surroundings, which works better if some of each edge is left to code."""
    if contrast == FULL_CONTRAST:
        return prediction
    levels = ((np.arange(256) - 128) * contrast + FULL_CONTRAST // 2) // FULL_CONTRAST + 128
    return np.asarray(cv2.LUT(prediction, levels.astype(np.uint8)), np.uint8)


def checksum(prediction: Picture) -> int:
    return zlib.crc32(prediction.data) & 0xFFFF


def facing(picture: Picture, homography: Homography | None, region: Region) -> Picture:
    """Another picture as it would look from this camera."""
    if homography is None:
        return picture
    y, u, v = (
        warped(plane, homography, (region.height // n, region.width // n), n)
        for plane, n in zip(planes(picture), (1, 2, 2), strict=True)
    )
    return from_planes(y, u, v)


def aligned(picture: Picture, index: int, region: Region, vectors: BlockMap, side: int) -> Plane:
    """Plane `index` of another picture, moved block by block to match the region."""
    n = 2 if index else 1
    plane, shape = planes(picture)[index], (region.height // n, region.width // n)
    if plane.shape == shape and not vectors.any():
        return plane
    return displaced(Sampler(plane, side // n), vectors + 1 >> 1 if index else vectors, side // n, shape)


def _blurred(values: NDArray[np.int16], gap: int) -> NDArray[np.int16]:
    """The filter 1 2 1 both ways, with its taps `gap` apart."""
    padded = np.asarray(cv2.copyMakeBorder(values, gap, gap, gap, gap, cv2.BORDER_REPLICATE), np.int16)
    width = padded.shape[1]
    rows = _weighted(padded.reshape(-1), gap * width)[: len(values) * width]
    return _weighted(rows, gap).reshape(-1, width)[:, : values.shape[1]]


def _weighted(flat: NDArray[np.int16], apart: int) -> NDArray[np.int16]:
    """On a flattened plane, which numpy runs through far faster. Each sum lands on its first tap."""
    result, middle = np.zeros_like(flat), flat[apart:-apart]
    total = np.add(flat[: -2 * apart], flat[2 * apart :], out=result[: -2 * apart])
    total += middle
    total += middle
    total += 2
    total >>= 2
    return result


def bands(prediction: Plane, others: Sequence[Plane]) -> Iterator[tuple[slice, list[NDArray[np.int16]]]]:
    """The terms of the linear prediction, for one strip of rows after another.

    They are the fine, middle and coarse detail of the prediction so far and of the other picture, a constant,
    and what the other picture has gained since each of its earlier stages.
    """
    for top in range(0, len(prediction), _STRIP_ROWS):
        rows, lead = slice(top, top + _STRIP_ROWS), min(top, _REACH)
        terms = []
        for plane in prediction, others[0]:
            sharp = (plane[top - lead : rows.stop + _REACH].astype(np.int16) - 128) * BAND_UNIT
            soft = _blurred(sharp, 1)
            coarse = _blurred(_blurred(soft, 2), 4)
            terms += [band[lead : lead + _STRIP_ROWS] for band in (sharp - soft, soft - coarse, coarse)]
        terms.append(np.full_like(terms[0], 32 * BAND_UNIT))
        terms += [(others[0][rows].astype(np.int16) - earlier[rows]) * BAND_UNIT for earlier in others[1:]]
        yield rows, terms


def corrected(
    prediction: Plane, others: Sequence[Plane], weights: Sequence[int], trust: BlockMap, side: int
) -> Plane:
    """The prediction plus the weighted sum of the bands, as far as each block trusts it."""
    result = np.empty_like(prediction)
    shares = spread(trust[..., 0], side, (prediction.shape[0], prediction.shape[1]))
    for rows, terms in bands(prediction, others):
        total = np.zeros(terms[0].shape, np.int32)
        for weight, term in zip(weights, terms, strict=True):
            if weight:
                total += np.multiply(term, weight, dtype=np.int32)
        # Weights are in 64ths, bands in 16ths and shares in 1024ths.
        total >>= 6
        total *= shares[rows]
        total += 1 << 13
        total >>= 14
        total += prediction[rows]
        result[rows] = total.clip(np.int32(0), np.int32(255), out=total)
    return result


def improved(
    prediction: Picture, predictor: Predictor, pictures: Sequence[Picture], region: Region
) -> Picture:
    pictures = [facing(picture, predictor.homography, region) for picture in pictures]
    result = np.empty_like(prediction)
    for index, (target, plane) in enumerate(zip(planes(result), planes(prediction), strict=True)):
        others = [aligned(picture, index, region, predictor.vectors, predictor.side) for picture in pictures]
        side = predictor.side // 2 if index else predictor.side
        target[:] = corrected(plane, others, predictor.weights[index], predictor.trust, side)
    return result
