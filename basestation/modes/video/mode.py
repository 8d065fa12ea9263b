"""Video needs no controller: the director plans, steers and anchors any mode that has its traits."""

from basestation.modes.interface import BaseMode
from shared_proto.modes.video.batch import period_start
from shared_proto.modes.video.codec import AnyVideoDecoder
from shared_proto.wire.record import Mode

VIDEO = BaseMode(Mode.VIDEO, AnyVideoDecoder, checkpoint_period=period_start)
