"""Decodes Wyner-Ziv records: intra pictures, and the frames that the base solved between them."""

from collections.abc import Sequence

import av
import numpy as np

from basestation.modes.distributed.views import NeighbourViews
from basestation.modes.wz.noise import NoiseModel
from basestation.modes.wz.side_info import Guess, NeighbourPictures, side_information
from shared_proto.codecs.h264.motion import open_decoder
from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture, from_frame
from shared_proto.modes.distributed import Method
from shared_proto.modes.wz import payload
from shared_proto.modes.wz.transform import layout_for, step_for
from shared_proto.wire.record import Mode, Record


class WzDecoder:
    """Without `views`, the side information comes from the camera's own pictures alone."""

    def __init__(self, checkpoint: bytes | None = None, views: NeighbourViews | None = None) -> None:
        self._views = views

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        if record.mode is not Mode.WZ or len(record.times_ms) != 1:
            raise MalformedError("a Wyner-Ziv record must hold one picture, and follow nothing")
        frame = payload.unpack(record.payload)
        if isinstance(frame, payload.Intra):
            return Decoded.of(record, [_decode_intra(frame)])
        if len(references) != 2 or any(key.size != frame.size for key in references):
            raise MalformedError("a solved frame needs two intra pictures of its own size")
        guess = guess_between(references, record.times_ms[0], frame.method, frame.neighbours, self._views)
        weights = np.array(frame.weights, np.float32)
        model = NoiseModel(guess, layout_for(frame.size), step_for(frame.qp), weights)
        return Decoded.of(record, [model.reconstruct(frame.codes)])

    def checkpoint(self, upcoming: Record) -> None:
        return None


def guess_between(
    keys: Sequence[Decoded],
    time_ms: int,
    method: Method,
    cameras: Sequence[int],
    views: NeighbourViews | None,
) -> Guess:
    """The side information. A neighbour that lacks a picture of one of the three moments is left out."""
    before, after = keys
    moments = before.record.times_ms[0], time_ms, after.record.times_ms[0]
    if not moments[0] < time_ms < moments[2] or before.size != after.size:
        raise MalformedError("a Wyner-Ziv frame does not lie between two pictures of one size")
    neighbours = []
    if views and method != "mcti":
        for camera in cameras:
            found = (views.picture(camera, moment, before.size, _is_video) for moment in moments)
            if len(pictures := [picture for picture in found if picture is not None]) == len(moments):
                neighbours.append(NeighbourPictures(*pictures))
    share = (time_ms - moments[0]) / (moments[2] - moments[0])
    return side_information(before.pictures[0], after.pictures[0], share, neighbours, method)


def _is_video(record: Record) -> bool:
    return record.mode is Mode.VIDEO


def _decode_intra(intra: payload.Intra) -> Picture:
    (width, height), decoder = intra.size, open_decoder()
    decoder.options["max_pixels"] = str((width + 80) * (height + 16))
    try:
        frames = decoder.decode(av.Packet(intra.h264)) if intra.h264 else []
    except av.FFmpegError as error:
        raise MalformedError(f"H.264 does not decode: {error.strerror}") from error
    if [(f.width, f.height, f.format.name, f.is_corrupt) for f in frames] != [
        (*intra.size, "yuv420p", False)
    ]:
        raise MalformedError("H.264 gave no sound picture of the stated size")
    return from_frame(frames[0])
