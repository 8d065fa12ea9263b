"""The decoder of each coding mode, for the base, playback and export."""

from shared_proto.decoding import DecoderFactory
from shared_proto.record import Mode

DECODERS: dict[Mode, DecoderFactory] = {}
