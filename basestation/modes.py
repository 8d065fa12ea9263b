"""The decoder of each coding mode, for the base, playback and export."""

from shared_proto.decoding import DecoderFactory
from shared_proto.record import Mode
from shared_proto.stills.decoder import StillsDecoder
from shared_proto.video.decoder import VideoDecoder

DECODERS: dict[Mode, DecoderFactory] = {
    Mode.VIDEO: VideoDecoder,
    Mode.STILLS: StillsDecoder,
}
