"""PSNR and SSIM of the luma, gathered a picture at a time."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import cv2
import numpy as np

from overhear.bench.video.points import Point
from shared_proto.media.picture import Picture, Plane, luma

_SSIM_EVERY = 7  # it costs more than coding. No group's length shares a factor with this.
_C1, _C2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2


def ssim(first: Plane, second: Plane) -> float:
    """Wang and others' index, with their Gaussian window of 11 samples."""
    x, y = first.astype(np.float32), second.astype(np.float32)
    mx, my, xx, yy, xy = (cv2.GaussianBlur(each, (11, 11), 1.5) for each in (x, y, x * x, y * y, x * y))
    means, cross = mx * mx + my * my, mx * my
    index = (2 * cross + _C1) * (2 * (xy - cross) + _C2) / ((means + _C1) * (xx + yy - means + _C2))
    return float(index[5:-5, 5:-5].mean(dtype=np.float64))


class ViewQuality:
    def __init__(self) -> None:
        self.errors: list[float] = []
        self.similarities: list[float] = []

    def add(self, original: Picture, decoded: Picture) -> None:
        first, second = luma(original), luma(decoded)
        if len(self.errors) % _SSIM_EVERY == 0:
            self.similarities.append(ssim(first, second))
        self.errors.append(cv2.norm(first, second, cv2.NORM_L2SQR) / first.size)


class CoderResult(NamedTuple):
    """One coder at one quality setting, over all views."""

    air_bytes: int
    cpu_s: float
    psnr_db: float
    ssim: float

    @classmethod
    def of(cls, air_bytes: int, cpu_s: float, views: Sequence[ViewQuality]) -> "CoderResult":
        psnr_db = fmean(10 * math.log10(255**2 / max(fmean(view.errors), 1e-3)) for view in views)
        return cls(air_bytes, cpu_s, psnr_db, fmean(fmean(view.similarities) for view in views))

    @property
    def by_psnr(self) -> Point:
        return Point(self.air_bytes, self.psnr_db)

    @property
    def by_ssim(self) -> Point:
        """In decibels, on which scale its curve is as straight as PSNR's."""
        return Point(self.air_bytes, -10 * math.log10(max(1 - self.ssim, 1e-6)))
