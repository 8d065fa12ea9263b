"""The coding modes that a node can run, and the ones that it can predict from."""

from node_agent.coder import CoderFactory
from node_agent.light.cs import CsCoder
from node_agent.light.wz import WzCoder
from node_agent.stills.coder import StillsCoder
from node_agent.video.coder import VideoCoder
from shared_proto.decoding import DecoderFactory
from shared_proto.record import Mode
from shared_proto.video.decoder import VideoDecoder

CODERS: dict[Mode, CoderFactory] = {
    Mode.VIDEO: VideoCoder,
    Mode.STILLS: StillsCoder,
    Mode.CS: CsCoder,
    Mode.WZ: WzCoder,
}
DECODERS: dict[Mode, DecoderFactory] = {
    Mode.VIDEO: VideoDecoder,
}
