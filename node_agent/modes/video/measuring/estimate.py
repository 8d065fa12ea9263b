"""Estimates what reference pictures are worth, by coding one picture with little effort."""

from collections.abc import Sequence

from node_agent.encoders.h264 import X264, Hints
from node_agent.modes.interface import Shape
from node_agent.modes.video.track import slices_of
from shared_proto.media.picture import Picture

_REFERENCE_QP_BELOW = 4  # about as fine as real references are


def estimated_bytes(shape: Shape, references: Sequence[Picture], picture: Picture, qp: int) -> int:
    """The last of the references is the one that blocks can be skipped from."""
    qps = [max(1, qp - _REFERENCE_QP_BELOW)] * len(references) + [qp]
    primers, count = frozenset(range(len(references))), max(1, len(references))
    run = X264().open(*shape, qps, primers, "veryfast", count, Hints(moving=True))
    output = [each for fed in (*references, picture) for each in run.encode(fed)]
    return len(slices_of(output[-1][1]))
