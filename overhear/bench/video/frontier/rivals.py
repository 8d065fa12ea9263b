"""Stock encoders over RTP, each set up as well as the delay allows."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

import av

from node_agent.encoders.svt import well_behaved
from overhear.bench.video.footage import Footage
from overhear.bench.video.frontier.quality import CoderResult, ViewQuality
from overhear.bench.video.points import RTP_OVERHEAD, RTP_PAYLOAD
from overhear.survey.clips import Clip
from shared_proto.codecs.h264 import syntax
from shared_proto.media.picture import from_frame, to_frame

BASELINE = "x264 veryfast, key every 2 s"
_LOOKS_AHEAD_S = 1.0
_MIN_SIDE = 64  # for x265 and SVT-AV1
_CODECS = {  # encoder, decoder, and the option that takes the encoder's own parameters
    "x264": ("libx264", "h264", "x264-params"),
    "x265": ("libx265", "hevc", "x265-params"),
    "SVT-AV1": ("libsvtav1", "libdav1d", "svtav1-params"),
}


@dataclass(frozen=True)
class Rival:
    family: str
    preset: str
    reorders: bool = True  # uses B frames or their like
    is_baseline: bool = False  # as RTSP cameras do: periodic key frames, and packets for each frame

    @property
    def name(self) -> str:
        plain = f"{self.family} {self.preset}"
        return BASELINE if self.is_baseline else plain if self.reorders else f"{plain}, P only"

    def runs_on(self, footage: Footage) -> bool:
        fits = self.family == "x264" or all(min(c.width, c.height) >= _MIN_SIDE for c in footage.values())
        return fits and set(_CODECS[self.family][:2]) <= av.codecs_available

    def measure(self, footage: Footage, qp: int, hold_s: float) -> CoderResult:
        air_bytes, cpu_s, views = 0, 0.0, []
        for clip in footage.values():
            held = max(1, round(hold_s * clip.rate))
            began = time.process_time()
            packets = self._encode(clip, self._parameters(clip.rate, qp, hold_s, held))
            cpu_s += time.process_time() - began
            views.append(view := ViewQuality())
            decoded = self._decode(packets)
            for capture in clip.captures:
                began = time.process_time()
                frame = next(decoded)
                cpu_s += time.process_time() - began
                view.add(capture.picture, from_frame(frame))
            sizes, together = list(map(self._size, packets)), 1 if self.is_baseline else held
            for size in (sum(sizes[at : at + together]) for at in range(0, len(sizes), together)):
                air_bytes += size + RTP_OVERHEAD * math.ceil(size / RTP_PAYLOAD)
        return CoderResult.of(air_bytes, cpu_s, views)

    def _parameters(self, rate: Fraction, qp: int, hold_s: float, held: int) -> Mapping[str, object]:
        looks_ahead = hold_s >= _LOOKS_AHEAD_S
        if self.family == "SVT-AV1":
            groups = {"hierarchical-levels": 4, "lookahead": 0} if looks_ahead else {"pred-struct": 1}
            return {"crf": 2 * qp - 18, "keyint": -1, "tune": 1, "lp": 1, **groups}
        if not self.reorders:
            frames = {"qp": qp, "bframes": 0, "rc-lookahead": 0}
        elif looks_ahead:
            frames = {"crf": qp + 1, "bframes": 7, "rc-lookahead": min(max(held, 8), 250)}
        else:
            count = min(held - 1, 3)  # x265 insists on looking past its B frames
            frames = {"qp": qp, "bframes": count, "b-adapt": 0}
            frames["rc-lookahead"] = count + 1 if self.family == "x265" else 0
        if self.family == "x265":
            quiet = {"info": 0, "log-level": "none", "pools": "none", "frame-threads": 1}
            return {**frames, "keyint": -1, "scenecut": 0, **quiet}
        keyint = round(2 * rate) if self.is_baseline else "infinite"
        return {**frames, "keyint": keyint, "scenecut": 0, "sync-lookahead": 0, "force-cfr": 1}

    def _encode(self, clip: Clip, parameters: Mapping[str, object]) -> list[bytes]:
        name, _, option = _CODECS[self.family]
        encoder = av.CodecContext.create(name, "w")
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.width, encoder.height, encoder.pix_fmt = clip.width, clip.height, "yuv420p"
        encoder.time_base, encoder.framerate, encoder.thread_count = 1 / clip.rate, clip.rate, 1
        joined = ":".join(f"{key}={value}" for key, value in parameters.items())
        encoder.options = {"preset": self.preset, option: joined}
        if self.family != "SVT-AV1":
            encoder.options["tune"] = "psnr"
        with well_behaved():
            encoder.open()
        packets: list[bytes] = []
        for index, capture in enumerate(clip.captures):
            frame = to_frame(capture.picture)
            frame.pts = index
            packets += map(bytes, encoder.encode(frame))
        return [*packets, *map(bytes, encoder.encode(None))]

    def _decode(self, packets: Iterable[bytes]) -> Iterator[av.VideoFrame]:
        decoder = av.CodecContext.create(_CODECS[self.family][1], "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_count = 1
        for packet in chain(map(av.Packet, packets), [None]):
            yield from decoder.decode(packet)

    def _size(self, packet: bytes) -> int:
        if self.family != "x264":
            return len(packet)
        return sum(len(unit) for unit in syntax.split_units(packet) if syntax.unit_type(unit) != syntax.SEI)


RIVALS = (
    Rival("x264", "veryfast", reorders=False, is_baseline=True),
    Rival("x264", "veryfast", reorders=False),
    *(Rival("x264", preset) for preset in ("veryfast", "medium", "slow")),
    *(Rival("x265", preset) for preset in ("ultrafast", "fast")),
    *(Rival("SVT-AV1", preset) for preset in ("10", "8", "6")),
)
