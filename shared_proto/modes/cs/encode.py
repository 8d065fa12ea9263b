"""All that a compressed-sensing camera does to a picture."""

import cv2

from shared_proto.media.picture import Picture, planes, size_of
from shared_proto.modes.cs import payload
from shared_proto.modes.cs.sampling import BLOCK, measure
from shared_proto.modes.distributed import MAX_RATE

_PROBE_SLICES = 8  # 2048 luma measurements tell the error's power to within 0.15 dB


def encode(picture: Picture, rate: float, *, probe: bool = False, key_view: int = 0) -> bytes:
    """Measure at `rate`, and a little beyond it for a probe frame."""
    size = size_of(picture)
    ordinary = payload.slices_for(size, rate)
    slices = min(ordinary + probe * min(_PROBE_SLICES, ordinary), payload.slices_for(size, MAX_RATE))
    means = tuple(round(BLOCK * cv2.mean(plane)[0]) for plane in planes(picture))
    values = [
        measure(plane, slices * count, mean)
        for plane, count, mean in zip(planes(picture), payload.SLICE, means, strict=True)
    ]
    peaks = [int(cv2.norm(measured, cv2.NORM_INF)) for measured in values]
    # Enough bits that rounding stays below the error that the missing measurements leave.
    depth = 5 if rate < 0.15 else 6 if rate < 0.45 else 7
    step = (max(peaks) >> depth - 1) + 1
    bits = tuple((peak // step).bit_length() + 1 if peak else 0 for peak in peaks)
    header = payload.Header(size, slices, slices - ordinary, step, means, bits, key_view)
    return payload.pack(header, values)
