"""Small seeded videos for tests."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from shared_proto.media.picture import Picture, from_planes, luma, to_frame


def moving_pictures(
    count: int, size: tuple[int, int] = (96, 64), seed: int = 0, offset: int = 0
) -> list[Picture]:
    """A panning texture crossed by a block. Equal seeds show one scene from `offset` pixels aside."""
    width, height = size
    rng = np.random.default_rng(seed)
    world = cv2.resize(
        rng.integers(30, 220, (height // 4 + 1, 256, 3), np.uint8),
        None,
        fx=4,
        fy=4,
        interpolation=cv2.INTER_LINEAR,
    )[:height]
    block = rng.integers(16, 236, (height // 4, height // 4, 3), np.uint8)
    pictures = []
    for index in range(count):
        columns = np.arange(width) + offset + index
        view = world.take(columns, axis=1, mode="wrap")
        block_columns = (np.arange(len(block)) + 3 * index - offset) % width
        view[height // 2 : height // 2 + len(block), block_columns] = block
        chroma = view[::2, ::2] // 4 + 96
        pictures.append(from_planes(view[..., 0], chroma[..., 1], chroma[..., 2]))
    return pictures


def write_video(
    path: Path,
    pictures: Iterable[Picture | av.VideoFrame],
    rate: Fraction | int = 15,
    codec: str = "ffv1",
    *,
    pix_fmt: str = "yuv420p",
    times_ms: Sequence[int] | None = None,
    options: Mapping[str, str] | None = None,
    tags: Mapping[str, object] | None = None,
) -> Path:
    """Write the container that the suffix names. The default codec is lossless. `tags` are the encoder's."""
    frames = [item if isinstance(item, av.VideoFrame) else to_frame(item) for item in pictures]
    time_base = Fraction(1, 1000) if times_ms else 1 / Fraction(rate)
    with av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(codec, rate=rate, options=dict(options or {}))
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = frames[0].width, frames[0].height, pix_fmt
        encoder.time_base, encoder.thread_count = time_base, 1
        for name, value in (tags or {}).items():
            setattr(encoder, name, value)
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = times_ms[index] if times_ms else index, time_base
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def psnr(first: Picture, second: Picture) -> float:
    """Of luma, in dB."""
    return cv2.PSNR(luma(first), luma(second))
