"""The coding modes that a node can run, and the ones that it can predict from."""

from node_agent.modes.cs.coder import CsCoder
from node_agent.modes.interface import CoderFactory
from node_agent.modes.stills.coder import StillsCoder
from node_agent.modes.video.coder import VideoCoder
from node_agent.modes.wz.coder import WzCoder
from shared_proto.media.decoding import DecoderFactory
from shared_proto.modes.video.decoder import VideoDecoder
from shared_proto.wire.record import Mode

CODERS: dict[Mode, CoderFactory] = {
    Mode.VIDEO: VideoCoder,
    Mode.STILLS: StillsCoder,
    Mode.CS: CsCoder,
    Mode.WZ: WzCoder,
}
DECODERS: dict[Mode, DecoderFactory] = {
    Mode.VIDEO: VideoDecoder,
}
