"""One AV1 picture from SVT-AV1."""

from fractions import Fraction

import av

from node_agent.encoders.svt import return_free_memory, well_behaved
from shared_proto.media.picture import Picture, size_of, to_frame
from shared_proto.modes.stills.reconstruction.layer import TEMPORAL_DELIMITER

MIN_QP, MAX_QP = 1, 63
_LARGE_BYTES = 1 << 20


def unavailable() -> str:
    """Why this machine cannot code stills; empty if it can."""
    missing = [name for name in ("libsvtav1", "libdav1d") if name not in av.codecs_available]
    return f"stills mode needs {missing[0]}, and this PyAV was built without it" if missing else ""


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
        return_free_memory()
    with well_behaved():
        encoder.open()
    packets = encoder.encode(to_frame(picture)) + encoder.encode(None)
    del encoder
    if picture.nbytes > _LARGE_BYTES:
        return_free_memory()
    return b"".join(map(bytes, packets)).removeprefix(TEMPORAL_DELIMITER)


def quantiser_step(qp: int) -> float:
    """In levels of an orthonormal transform: AV1's table is linear at first, then exponential."""
    return (4 * qp + 7) / 8 if qp <= 24 else 12.9 * 1.0765 ** (qp - 24)
