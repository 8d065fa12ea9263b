"""The declaration of a coding mode: all that code outside the mode's own folders may know of it."""

from collections.abc import Callable
from dataclasses import dataclass

from shared_proto.wire.record import Mode


@dataclass(frozen=True)
class ModeSpec:
    """The defaults describe a mode that codes each frame on its own, at once."""

    number: Mode  # in records and orders, so it can never change
    name: str  # in settings, flags and the API
    # The first revision of the protocol whose cameras have it. The base orders it of no older camera.
    since: int = 2
    # The revision that last extended its payload. An older camera cannot predict from a newer one.
    payload_since: int = 1
    # Every captured frame is sent. Otherwise pictures come seldom, and a pause is no gap.
    continuous: bool = True
    # Within a stream, records with higher sequence numbers hold later pictures.
    in_order: bool = True
    # Records follow one another until an anchor, so a listener must keep decoding to stay able to.
    chained: bool = False
    # It takes part in the plan: the camera listens to its neighbours and predicts from them.
    overhears: bool = False
    # It keeps to the share of the air in its orders, and reports its QP.
    rate_controlled: bool = False
    # The camera holds frames back until the base has asked for what it needs to decode them.
    awaits_feedback: bool = False
    # A picture with an odd side is padded and keeps its size. Otherwise it loses a row or a column.
    keeps_odd_size: bool = False
    # For a mode that sends a picture in ever sharper stages: a payload's stage, from 0.
    # It may raise MalformedError.
    stage_of: Callable[[bytes], int] | None = None

    @property
    def staged(self) -> bool:
        return self.stage_of is not None
