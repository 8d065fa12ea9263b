"""Codes one stage: the best prediction from the pictures at hand, then a layer for what is left."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from node_agent.stills.disparity import find_vectors
from node_agent.stills.filters import fit_filter
from node_agent.stills.layers import code_layer
from node_agent.stills.registration import Matrix, is_shift, quantised
from node_agent.stills.spectrum import Spectrum
from node_agent.stills.weights import Moments
from shared_proto.picture import Picture, luma, planes, size_of
from shared_proto.stills.decoder import pasted
from shared_proto.stills.format import (
    FILTER_BYTES,
    FULL_CONTRAST,
    MAX_PREDICTORS,
    Heading,
    Predictor,
    Region,
    Stage,
)
from shared_proto.stills.layer import with_layer
from shared_proto.stills.prediction import aligned, blank, checksum, corrected, cropped, facing, faded
from shared_proto.stills.restoration import filtered

REFERENCE_BYTES = 7  # what a record's header spends on naming one picture
_FADES = ((0.48, 4), (0.4, 7))  # the poorer a prediction, the further it is best faded
_DETAILED = 0.08  # a prediction is never faded if other pictures saved this share of the layer's bytes
_SMALLEST_FADED = 450  # bytes of the layer
_BYTES_PER_FILTER = 900  # of the layer; in a smaller one, a filter seldom pays


@dataclass(frozen=True, slots=True)
class Offer:
    """A picture that the base holds too, which a stage may be predicted from."""

    pictures: Sequence[Picture]  # its latest stage, then any earlier ones
    matrix: Matrix  # from this camera's samples to its samples


@dataclass(frozen=True, slots=True)
class CodedStage:
    payload: bytes
    picture: Picture  # as every decoder will have it
    savings: dict[int, int]  # for each offer used, by index: about how many bytes it was worth


def _fit(
    original: Picture, prediction: Picture, offer: Offer, region: Region, threshold: float, size: int
) -> tuple[Predictor, Picture] | None:
    homography, offset = None, (0, 0)
    if is_shift(offer.matrix):
        offset = round(offer.matrix[0, 2]) + region.x, round(offer.matrix[1, 2]) + region.y
    elif (homography := quantised(offer.matrix, region)) is None:
        return None
    pictures = [facing(picture, homography, region) for picture in offer.pictures]
    side, vectors = find_vectors(luma(original), luma(prediction), luma(pictures[0]), offset, threshold, size)
    result, weights, trust = np.empty_like(prediction), [], None
    for index, (wanted, predicted) in enumerate(zip(planes(original), planes(prediction), strict=True)):
        others = [aligned(picture, index, region, vectors, side) for picture in pictures]
        block = side // 2 if index else side
        moments = Moments(wanted, predicted, others, block)
        trust = moments.trust(threshold) if trust is None else trust
        if not trust.any():
            return None
        weights.append(moments.whole_weights(trust, threshold))
        planes(result)[index][:] = corrected(predicted, others, weights[-1], trust, block)
    assert trust is not None
    return Predictor(homography, side, vectors, trust, tuple(weights)), result


def _predict(
    wanted: Picture, prediction: Picture, offers: Sequence[Offer], region: Region, stage: int, size: int
) -> tuple[list[Predictor], dict[int, int], Picture, int]:
    """The offers that pay, what each saves, the prediction from them all, and the bytes then left."""
    predictors, savings = [], {}
    for index, offer in enumerate(offers[:MAX_PREDICTORS]):
        before = Spectrum(luma(wanted), luma(prediction))
        threshold = before.threshold(size)
        if (fitted := _fit(wanted, prediction, offer, region, threshold, size)) is None:
            continue
        price = len(fitted[0].pack()) + REFERENCE_BYTES * len(offer.pictures)
        gain = before.cost(threshold) - Spectrum(luma(wanted), luma(fitted[1])).cost(threshold)
        # The model flatters a picture that adds little to an earlier stage, which could have been faded.
        if price < size and gain > 8 * price * (2 if stage else 1):
            predictors.append(fitted[0])
            savings[index] = round(gain / 8 - price)
            prediction, size = fitted[1], size - price
    return predictors, savings, prediction, size


def _contrast(left: float) -> int:
    """For a prediction that leaves the layer this share of the bytes that the picture alone would take."""
    return next((contrast for least, contrast in _FADES if left > least), FULL_CONTRAST)


def code_stage(
    original: Picture,
    stage: int,
    earlier: Picture | None,
    offers: Sequence[Offer],
    size: int,
    region: Region | None = None,
    padding: tuple[int, int] = (0, 0),
) -> CodedStage:
    """A payload that takes about `size` bytes with its references. An offer is taken only if it pays."""
    region = region or Region(0, 0, *size_of(original))
    wanted = cropped(original, region)
    prediction = blank(region) if earlier is None else cropped(earlier, region)
    size -= (
        len(Heading(stage, size_of(original), region).pack()) + 5 + REFERENCE_BYTES * (earlier is not None)
    )
    predictors, savings, prediction, size = _predict(wanted, prediction, offers, region, stage, size)
    threshold = Spectrum(luma(wanted), luma(prediction)).threshold(size)
    contrast = FULL_CONTRAST
    if stage and size > _SMALLEST_FADED and sum(savings.values()) < _DETAILED * size:
        contrast = _contrast(size / Spectrum(luma(wanted), luma(blank(region))).size(threshold))
    prediction = faded(prediction, contrast)
    room = min(3, size // _BYTES_PER_FILTER)
    layer = code_layer(wanted, prediction, size - room * FILTER_BYTES)
    part = with_layer(prediction, layer)
    filters = tuple(
        fit_filter(planes(wanted)[index], planes(part)[index], threshold) if index < room else None
        for index in range(3)
    )
    part = filtered(part, filters)
    heading = Heading(stage, size_of(original), region, cv2.PSNR(luma(wanted), luma(part)), padding)
    payload = Stage(heading, tuple(predictors), checksum(prediction), layer, filters, contrast).pack()
    return CodedStage(payload, pasted(earlier, part, region), savings)
