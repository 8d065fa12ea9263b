"""The decoder of each coding mode, for the base, playback and export."""

from functools import partial

from basestation.joint.cs.decoder import CsDecoder
from basestation.joint.views import Views
from basestation.joint.wz.decoder import WzDecoder
from shared_proto.decoding import DecoderFactory
from shared_proto.record import Mode
from shared_proto.stills.decoder import StillsDecoder
from shared_proto.video.decoder import VideoDecoder

DECODERS: dict[Mode, DecoderFactory] = {
    Mode.VIDEO: VideoDecoder,
    Mode.STILLS: StillsDecoder,
    Mode.CS: CsDecoder,
    Mode.WZ: WzDecoder,
}


def joint_decoders(views: Views) -> dict[Mode, DecoderFactory]:
    """These do better than their namesakes above, by looking at other cameras' pictures."""
    return {Mode.CS: partial(CsDecoder, views=views), Mode.WZ: partial(WzDecoder, views=views)}
