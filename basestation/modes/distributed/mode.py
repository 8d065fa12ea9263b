"""Compressed sensing and Wyner-Ziv on the base. They share their workers, and so one controller."""

from functools import partial

from basestation.modes.cs import reconstruct, salvage
from basestation.modes.cs.decoder import CsDecoder
from basestation.modes.distributed.controller import DistributedController
from basestation.modes.distributed.views import NeighbourViews
from basestation.modes.interface import BaseMode
from basestation.modes.wz.decoder import WzDecoder
from shared_proto.media.decoding import Decoded
from shared_proto.modes.cs import payload
from shared_proto.wire.record import Mode, Record


def _preview_cs(record: Record, is_behind: bool) -> Decoded | None:
    return None if is_behind else Decoded.of(record, [reconstruct.preview(payload.unpack(record.payload))])


def _preview_wz(record: Record, is_behind: bool) -> Decoded:
    """Only intra pictures come here, and they are quick."""
    return WzDecoder().decode(record, ())


CS = BaseMode(
    Mode.CS,
    CsDecoder,
    DistributedController,
    joint_decoder=lambda records, decode: partial(CsDecoder, views=NeighbourViews(records, decode)),
    preview=_preview_cs,
    tolerates_loss=True,
    patience_s=salvage.PATIENCE_S,
)
WZ = BaseMode(
    Mode.WZ,
    WzDecoder,
    DistributedController,
    joint_decoder=lambda records, decode: partial(WzDecoder, views=NeighbourViews(records, decode)),
    preview=_preview_wz,
)
