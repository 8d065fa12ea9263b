"""The candidates for coding layers, on a picture and on what a coarse stage leaves of it."""

import io
import time
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from pathlib import Path

import av
import cv2
import numpy as np
from PIL import Image

from node_agent.capture import open_source
from node_agent.encoders import av1
from node_agent.modes.stills.stage import code_stage
from shared_proto.media.picture import Picture, Plane, from_frame, luma, size_of, to_frame
from shared_proto.modes.stills.reconstruction.layer import TEMPORAL_DELIMITER

BPP = 0.15
_COARSE_BPP = 0.04
_SEARCH_STEPS = 6


def _decoded(codec: str, data: bytes) -> Plane:
    decoder = av.CodecContext.create(codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    return luma(from_frame((decoder.decode(av.Packet(data)) or decoder.decode(None))[0]))


def _av1(picture: Picture, coarseness: float) -> tuple[int, Plane]:
    data = av1.encode(picture, round(1 + 62 * coarseness), 6)
    return len(data), _decoded("libdav1d", TEMPORAL_DELIMITER + data)


def _ffmpeg(
    name: str, decoder: str, options: Callable[[float], dict[str, str]], picture: Picture, coarseness: float
) -> tuple[int, Plane]:
    encoder = av.CodecContext.create(name, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height = size_of(picture)
    encoder.pix_fmt, encoder.time_base, encoder.thread_count = "yuv420p", Fraction(1, 25), 1
    encoder.options = {**options(coarseness)}
    data = b"".join(map(bytes, encoder.encode(to_frame(picture)) + encoder.encode(None)))
    # x264 writes its version and settings into the stream, which nobody would send.
    note = data.find(b"x264 - core")
    unsent = data.find(b"\0\0\1", note) - note if note >= 0 else 0
    return len(data) - unsent, _decoded(decoder, data)


def _jpeg_2000(picture: Picture, coarseness: float) -> tuple[int, Plane]:
    """It spends nothing on colour here, which favours it."""
    stream, ratio = io.BytesIO(), 8 / BPP * 4 ** (coarseness - 0.5)
    Image.fromarray(luma(picture)).save(
        stream, "JPEG2000", no_jp2=True, irreversible=True, quality_layers=[ratio]
    )
    return len(stream.getvalue()), np.asarray(Image.open(stream))


def _x265(coarseness: float) -> dict[str, str]:
    parameters = f"qp={round(10 + 41 * coarseness)}:ipratio=1:info=0:log-level=none:pools=none"
    return {"preset": "medium", "tune": "psnr", "x265-params": parameters}


def _x264(coarseness: float) -> dict[str, str]:
    return {"preset": "slow", "tune": "psnr", "x264-params": f"qp={round(10 + 41 * coarseness)}:ipratio=1"}


_CANDIDATES: dict[str, tuple[str, Callable[[Picture, float], tuple[int, Plane]]]] = {
    "AV1 (SVT-AV1)": ("libsvtav1", _av1),
    "HEVC (x265)": ("libx265", partial(_ffmpeg, "libx265", "hevc", _x265)),
    "H.264 (x264)": ("libx264", partial(_ffmpeg, "libx264", "h264", _x264)),
    "WebP": ("libwebp", partial(_ffmpeg, "libwebp", "webp", lambda c: {"quality": f"{100 - 100 * c:.0f}"})),
    "JPEG 2000, luma only": ("", _jpeg_2000),
}


def _at_rate(code: Callable[[Picture, float], tuple[int, Plane]], picture: Picture) -> tuple[float, float]:
    """Its PSNR at BPP, from the two nearest tries of a bisection, and a try's CPU time for a megapixel."""
    pixels, tries, low, high, began = luma(picture).size, {}, 0.0, 1.0, time.process_time()
    for _ in range(_SEARCH_STEPS):
        size, plane = code(picture, middle := (low + high) / 2)
        miss = float(np.log(8 * size / pixels / BPP))
        tries[miss] = cv2.PSNR(luma(picture), np.ascontiguousarray(plane))
        low, high = (middle, high) if miss > 0 else (low, middle)
    cpu_s = (time.process_time() - began) / _SEARCH_STEPS / pixels * 1e6
    nearest = sorted(tries, key=abs)[:2]
    psnr = np.polyfit(nearest, [tries[miss] for miss in nearest], len(nearest) - 1)[-1]
    return float(psnr), cpu_s


def compare(paths: Iterable[Path]) -> dict[str, dict[str, float]]:
    """By codec, averaged over the pictures."""
    found: dict[str, list[tuple[float, float, float]]] = {}
    for path in paths:
        picture = next(open_source(str(path), pad=True).frames()).picture
        coarse = code_stage(picture, 0, None, [], round(_COARSE_BPP * luma(picture).size / 8)).picture
        residual = (picture.astype(np.int16) - coarse + 128).clip(0, 255).astype(np.uint8)
        for name, (needed, code) in _CANDIDATES.items():
            if not needed or needed in av.codecs_available:
                (whole, cpu_s), (rest, _) = _at_rate(code, picture), _at_rate(code, residual)
                found.setdefault(name, []).append((whole, rest, cpu_s))
    keys = "picture_psnr", "residual_psnr", "cpu_s_per_megapixel"
    return {
        name: dict(zip(keys, np.mean(rows, axis=0).round(3).tolist(), strict=True))
        for name, rows in found.items()
    }
