"""Adds a layer to a prediction. AV1 decoding is exact by its specification, and so is the rest."""

import av
import cv2
import numpy as np

from shared_proto.errors import MalformedError
from shared_proto.media.picture import Picture, from_frame, planes, size_of
from shared_proto.modes.stills.format import UNIT_STEP, Layer
from shared_proto.modes.stills.reconstruction.resample import doubled

TEMPORAL_DELIMITER = b"\x12\x00"  # opens every AV1 picture, so it is not sent


def coded_size(size: tuple[int, int], halvings: int) -> tuple[int, int]:
    """Padded to what every encoder accepts: multiples of 8, from 64."""
    width, height = (max(64, -(-side // (8 << halvings)) * 8) for side in size)
    return width, height


def _decode(data: bytes, size: tuple[int, int]) -> Picture:
    decoder = av.CodecContext.create("libdav1d", "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1
    # Room for the decoder's own alignment, but not for a header that asks for gigabytes.
    decoder.options = {"max_pixels": str((size[0] + 128) * (size[1] + 128)), "filmgrain": "0"}
    try:
        frames = decoder.decode(av.Packet(TEMPORAL_DELIMITER + data)) or decoder.decode(None)
    except av.FFmpegError:
        raise MalformedError("a still's layer is not valid AV1") from None
    if [(frame.width, frame.height, frame.format.name) for frame in frames] != [(*size, "yuv420p")]:
        raise MalformedError("a still's layer is not the picture that its heading describes")
    return from_frame(frames[0])


def with_layer(prediction: Picture, layer: Layer) -> Picture:
    if not layer.data:
        return prediction
    residual = _decode(layer.data, coded_size(size_of(prediction), layer.halvings))
    worth = (
        (((np.arange(256) - 128) * layer.step + UNIT_STEP // 2) // UNIT_STEP).clip(-255, 255).astype(np.int16)
    )
    result = np.empty_like(prediction)
    for target, predicted, plane in zip(planes(result), planes(prediction), planes(residual), strict=True):
        for _ in range(layer.halvings):
            plane = doubled(plane)
        total = np.asarray(cv2.LUT(plane[: target.shape[0], : target.shape[1]], worth), np.int16)
        total += predicted
        target[:] = total.clip(np.int16(0), np.int16(255), out=total)
    return result
