"""One AV1 picture from SVT-AV1."""

import ctypes
import os
from contextlib import suppress
from fractions import Fraction

import av

from shared_proto.media.picture import Picture, size_of, to_frame
from shared_proto.modes.stills.reconstruction.layer import TEMPORAL_DELIMITER

MIN_QP, MAX_QP = 1, 63
_LARGE_BYTES = 1 << 20


def unavailable() -> str:
    """Why this machine cannot code stills; empty if it can."""
    missing = [name for name in ("libsvtav1", "libdav1d") if name not in av.codecs_available]
    return f"stills mode needs {missing[0]}, and this PyAV was built without it" if missing else ""


def _return_free_memory() -> None:
    """SVT-AV1's threads and the caller's cannot reuse what the other has freed, so the two would add up."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # only glibc has it
        trim(0)


def _open(encoder: av.VideoCodecContext) -> None:
    """Under root, SVT-AV1 gives the caller and its threads real-time priority, which starves the radio."""
    os.environ.setdefault("SVT_LOG", "0")  # or it prints a banner for every picture
    if not hasattr(os, "sched_getscheduler") or os.geteuid() != 0:
        encoder.open()
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    older = set(os.listdir("/proc/self/task"))
    encoder.open()
    for thread in 0, *map(int, set(os.listdir("/proc/self/task")) - older):
        with suppress(OSError):
            os.sched_setscheduler(thread, policy, priority)


def encode(picture: Picture, qp: int, preset: int) -> bytes:
    encoder = av.CodecContext.create("libsvtav1", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height = size_of(picture)
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, 25)
    # A still picture, on one core, tuned for squared error at a fixed quantiser.
    # Without fixed offsets, SVT-AV1 2 would code it far finer than asked, as it does any key frame.
    parameters = f"avif=1:lp=1:tune=1:scm=0:rc=0:aq-mode=0:use-fixed-qindex-offsets=1:qp={qp}"
    encoder.options = {"preset": str(preset), "svtav1-params": parameters}
    if picture.nbytes > _LARGE_BYTES:
        _return_free_memory()
    _open(encoder)
    packets = encoder.encode(to_frame(picture)) + encoder.encode(None)
    del encoder
    if picture.nbytes > _LARGE_BYTES:
        _return_free_memory()
    return b"".join(map(bytes, packets)).removeprefix(TEMPORAL_DELIMITER)


def quantiser_step(qp: int) -> float:
    """In levels of an orthonormal transform: AV1's table is linear at first, then exponential."""
    return (4 * qp + 7) / 8 if qp <= 24 else 12.9 * 1.0765 ** (qp - 24)
