"""The decoder of each coding mode, for the base, playback and export."""

from functools import partial

from basestation.modes.cs.decoder import CsDecoder
from basestation.modes.distributed.views import NeighbourViews
from basestation.modes.wz.decoder import WzDecoder
from shared_proto.media.decoding import DecoderFactory
from shared_proto.modes.stills.decoder import StillsDecoder
from shared_proto.modes.video.decoder import VideoDecoder
from shared_proto.wire.record import Mode

DECODERS: dict[Mode, DecoderFactory] = {
    Mode.VIDEO: VideoDecoder,
    Mode.STILLS: StillsDecoder,
    Mode.CS: CsDecoder,
    Mode.WZ: WzDecoder,
}


def joint_decoders(views: NeighbourViews) -> dict[Mode, DecoderFactory]:
    """These do better than their namesakes above, by looking at other cameras' pictures."""
    return {Mode.CS: partial(CsDecoder, views=views), Mode.WZ: partial(WzDecoder, views=views)}
