"""Codes one stage: the best prediction from the pictures at hand, then a layer for what is left."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from node_agent.modes.stills.fitting.disparity import find_vectors
from node_agent.modes.stills.fitting.filters import fit_filter
from node_agent.modes.stills.fitting.registration import Matrix, is_shift, quantised
from node_agent.modes.stills.fitting.spectrum import Spectrum
from node_agent.modes.stills.fitting.weights import Moments
from node_agent.modes.stills.guard import CARES, Guard, distrusting, sparing
from node_agent.modes.stills.layers import NO_LAYER, code_layer
from shared_proto.media.picture import Picture, luma, planes, size_of
from shared_proto.modes.stills.decoder import pasted
from shared_proto.modes.stills.format import (
    FILTER_BYTES,
    FULL_CONTRAST,
    MAX_PREDICTORS,
    Filter,
    Heading,
    Layer,
    Predictor,
    Region,
    Stage,
)
from shared_proto.modes.stills.reconstruction.layer import with_layer
from shared_proto.modes.stills.reconstruction.prediction import (
    aligned,
    blank,
    checksum,
    corrected,
    cropped,
    facing,
    faded,
    improved,
)
from shared_proto.modes.stills.reconstruction.restoration import filtered

REFERENCE_BYTES = 7  # what a record's header spends on naming one picture
_FADES = ((0.48, 4), (0.4, 7))  # the poorer a prediction, the further it is best faded
_DETAILED = 0.08  # a prediction is never faded if other pictures saved this share of the layer's bytes
_SMALLEST_FADED = 450  # bytes of the layer
_BYTES_PER_FILTER = 900  # of the layer; in a smaller one, a filter seldom pays


@dataclass(frozen=True, slots=True)
class ReferencePicture:
    """A picture that the base holds too, which a stage may be predicted from."""

    pictures: Sequence[Picture]  # its latest stage, then any earlier ones
    matrix: Matrix  # from this camera's samples to its samples


@dataclass(frozen=True, slots=True)
class CodedStage:
    payload: bytes
    picture: Picture  # as every decoder will have it
    savings: dict[int, int]  # for each offer used, by index: about how many bytes it was worth


class _Help(NamedTuple):
    predictors: list[Predictor]
    savings: dict[int, int]  # for the offer behind each, by index


class _Draft(NamedTuple):
    help: _Help
    prediction: Picture
    layer: Layer
    part: Picture  # the region, as it comes out
    filters: tuple[Filter | None, ...] = (None, None, None)
    contrast: int = FULL_CONTRAST


def _fit(
    original: Picture,
    prediction: Picture,
    offer: ReferencePicture,
    region: Region,
    threshold: float,
    size: int,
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
    wanted: Picture,
    prediction: Picture,
    offers: Sequence[ReferencePicture],
    region: Region,
    stage: int,
    size: int,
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


def _layered(wanted: Picture, prediction: Picture, help_: _Help, stage: int, size: int) -> _Draft:
    threshold = Spectrum(luma(wanted), luma(prediction)).threshold(size)
    contrast = FULL_CONTRAST
    if stage and size > _SMALLEST_FADED and sum(help_.savings.values()) < _DETAILED * size:
        grey = blank(Region(0, 0, *size_of(wanted)))
        contrast = _contrast(size / Spectrum(luma(wanted), luma(grey)).size(threshold))
    prediction = faded(prediction, contrast)
    room = min(3, size // _BYTES_PER_FILTER)
    layer = code_layer(wanted, prediction, size - room * FILTER_BYTES)
    part = with_layer(prediction, layer)
    filters = tuple(
        fit_filter(planes(wanted)[index], planes(part)[index], threshold) if index < room else None
        for index in range(3)
    )
    return _Draft(help_, prediction, layer, filtered(part, filters), filters, contrast)


def _harmless(
    draft: _Draft,
    guard: Guard,
    wanted: Picture,
    start: Picture,
    offers: Sequence[ReferencePicture],
    region: Region,
    size: int,
) -> _Draft:
    """The draft, or else one that leaves alone what it harms. Fading and filters would touch every sample."""
    spared: list[Region] = []
    for care in CARES:
        if not (harmed := guard.harmed(draft.part)):
            return draft
        spared += guard.to_spare(harmed)
        predictors, prediction = [distrusting(each, spared) for each in draft.help.predictors], start
        for predictor, index in zip(predictors, draft.help.savings, strict=True):
            prediction = improved(prediction, predictor, offers[index].pictures, region)
        # A halved layer has blocks so large that its errors reach far into what it should leave alone.
        goal = sparing(wanted, prediction, spared, care)
        layer = code_layer(goal, prediction, size, may_halve=False)
        draft = _Draft(
            _Help(predictors, draft.help.savings), prediction, layer, with_layer(prediction, layer)
        )
    return _Draft(_Help([], {}), start, NO_LAYER, start) if guard.harmed(draft.part) else draft


def code_stage(
    original: Picture,
    stage: int,
    earlier: Picture | None,
    offers: Sequence[ReferencePicture],
    size: int,
    region: Region | None = None,
    padding: tuple[int, int] = (0, 0),
    refined: Sequence[Region] = (),
) -> CodedStage:
    """A payload that takes about `size` bytes with its references. An offer is taken only if it pays.

    `refined` are the regions that earlier stages have sharpened.
    """
    region = region or Region(0, 0, *size_of(original))
    wanted = cropped(original, region)
    start = blank(region) if earlier is None else cropped(earlier, region)
    size -= (
        len(Heading(stage, size_of(original), region).pack()) + 5 + REFERENCE_BYTES * (earlier is not None)
    )
    predictors, savings, prediction, size = _predict(wanted, start, offers, region, stage, size)
    draft = _layered(wanted, prediction, _Help(predictors, savings), stage, size)
    if earlier is not None:
        draft = _harmless(draft, Guard(wanted, start, region, refined), wanted, start, offers, region, size)
    heading = Heading(stage, size_of(original), region, cv2.PSNR(luma(wanted), luma(draft.part)), padding)
    coded = Stage(
        heading,
        tuple(draft.help.predictors),
        checksum(draft.prediction),
        draft.layer,
        draft.filters,
        draft.contrast,
    )
    return CodedStage(coded.pack(), pasted(earlier, draft.part, region), draft.help.savings)
