"""Estimates what the cameras would send as ordinary RTSP streams, by coding samples that way.

A sample is coded from decoded pictures at the camera's quantiser. Those have lost their sensor noise and
are cheaper to code than what the camera saw, so the estimate errs on the low side.
"""

import logging
import math
import queue
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from fractions import Fraction

import av

from basestation.status import CameraStatus
from basestation.web.service import Service
from shared_proto.decoding import Decoded
from shared_proto.picture import Picture, size_of, to_frame
from shared_proto.sealing import LINK_OVERHEAD

KEY_INTERVAL_S = 2.0  # usual for IP cameras, and the length of a sample

_RTP_HEADER, _RTP_PAYLOAD = 12, 1400
_CPU_SHARE = 0.01  # of one core
_REST_S = 10.0  # at least, once every camera has a sample
_MEMORY = 0.75  # the weight left to a camera's earlier samples
_SILENCE_S = 2.0

log = logging.getLogger(__name__)


def plain_bytes(pictures: Iterable[Picture], fps: float, qp: int, preset: str) -> int:
    """On the air, for one key frame and the frames after it, in RTP over UDP."""
    encoder, total = None, 0
    for index, picture in enumerate(pictures):
        if encoder is None:
            encoder = av.CodecContext.create("libx264", "w")
            (encoder.width, encoder.height), encoder.pix_fmt = size_of(picture), "yuv420p"
            encoder.time_base, encoder.thread_count = Fraction(1000, round(1000 * fps)), 1
            encoder.options = {"preset": preset, "tune": "psnr,zerolatency", "qp": str(qp)}
        frame = to_frame(picture)
        frame.pts = index
        for packet in encoder.encode(frame):
            size = packet.size - (_banner_bytes(bytes(packet)) if index == 0 else 0)
            total += size + math.ceil(size / _RTP_PAYLOAD) * (_RTP_HEADER + LINK_OVERHEAD)
    return total


def _banner_bytes(annex_b: bytes) -> int:
    """x264 lists its settings in the first frame. A real stream would carry that only once."""
    return sum(3 + len(unit) for unit in annex_b.split(b"\0\0\1")[1:] if unit[0] & 31 == 6)


class Comparison:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._rates: dict[int, tuple[float, float]] = {}  # by camera: bytes a second sent, and if plain
        self._tried_at: dict[int, float] = {}
        self._stopped = threading.Event()

    def saving(self, cameras: Iterable[CameraStatus]) -> float | None:
        """The share of the air saved by those of these cameras that have been sampled."""
        rates = [self._rates[camera.id] for camera in filter(_streams, cameras) if camera.id in self._rates]
        return 1 - sum(sent for sent, _ in rates) / sum(plain for _, plain in rates) if rates else None

    @contextmanager
    def running(self) -> Iterator[None]:
        threading.Thread(target=self._run, name="comparison", daemon=True).start()
        try:
            yield
        finally:
            self._stopped.set()

    def _run(self) -> None:
        rest_s = KEY_INTERVAL_S
        while not self._stopped.wait(rest_s):
            began = time.thread_time()
            # Not one that has just joined: its first picture would count as if it were sent all the time.
            ready = [c for c in self._service.status().cameras if _streams(c) and c.frames > c.fps]
            if camera := min(ready, key=lambda camera: self._tried_at.get(camera.id, 0), default=None):
                self._tried_at[camera.id] = time.monotonic()
                try:
                    self._sample(camera)
                except av.FFmpegError:
                    log.exception("cannot code a sample of camera %d", camera.id)
            is_new = not ready or any(camera.id not in self._tried_at for camera in ready)
            rest_s = max((time.thread_time() - began) / _CPU_SHARE, 1 if is_new else _REST_S)

    def _sample(self, camera: CameraStatus) -> None:
        count = round(KEY_INTERVAL_S * camera.fps)
        with suppress(queue.Empty), closing(self._next_pictures(camera, count)) as pictures:
            preset = str(camera.settings.get("preset", "veryfast"))
            plain = plain_bytes(pictures, camera.fps, camera.qp or 0, preset) / count
            (after,) = (other for other in self._service.status().cameras if other.id == camera.id)
            if (frames := after.frames - camera.frames) > 0:
                sent = (after.air_bytes - camera.air_bytes) / frames
                hops = len(camera.route) + 1  # the air counts each, and a plain stream would cross them too
                self._note(camera.id, sent * camera.fps, plain * hops * camera.fps)

    def _next_pictures(self, camera: CameraStatus, count: int) -> Generator[Picture, None, None]:
        """Raises queue.Empty if the camera falls silent."""
        waiting: queue.SimpleQueue[Picture] = queue.SimpleQueue()
        room = count

        def offer(decoded: Decoded) -> None:
            nonlocal room
            if decoded.record.id.camera == camera.id and decoded.size == (camera.width, camera.height):
                for picture in decoded.pictures[:room]:
                    waiting.put(picture)
                    room -= 1

        unwatch = self._service.watch(offer)
        try:
            for _ in range(count):
                yield waiting.get(timeout=_SILENCE_S)
        finally:
            unwatch()

    def _note(self, camera: int, sent: float, plain: float) -> None:
        old_sent, old_plain = self._rates.get(camera, (sent, plain))
        self._rates[camera] = sent + _MEMORY * (old_sent - sent), plain + _MEMORY * (old_plain - plain)


def _streams(camera: CameraStatus) -> bool:
    return camera.online and camera.mode == "video" and camera.qp is not None and camera.fps >= 1
