"""How long after something comes into view its notification arrives, picture and all."""

import base64
import json
import queue
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import cv2
import numpy as np

from basestation.outputs.notifications.settings import Subscription
from basestation.web.dashboard import Dashboard
from overhear.bench.tables import Row
from overhear.demo.camera import LOOPBACK
from overhear.demo.site import running_site
from shared_proto.errors import OverhearError
from shared_proto.settings import Settings

_RATE, _WIDTH, _HEIGHT = 10, 640, 360
# In frames. The clip's length is no multiple of a batch, so each crossing meets one at another point.
_LENGTH, _CROSSING = 146, range(110, 140)
_PATIENCE_S = 20


def delays(crossings: int) -> list[Row]:
    """A real base, and two cameras that nobody watches. Something crosses the view of one."""
    arrivals: queue.Queue[tuple[float, bytes]] = queue.Queue()

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers["Content-Length"]))
            arrivals.put((time.monotonic(), body))
            self.send_response_only(200)
            self.end_headers()

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-bench-")))
        clips = {
            "gate": _film(scratch / "gate.mkv", 1, _CROSSING),
            "yard": _film(scratch / "yard.mkv", 2, range(0)),
        }
        server = stack.enter_context(ThreadingHTTPServer((LOOPBACK, 0), Receiver))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        stack.callback(server.shutdown)
        site = stack.enter_context(running_site(clips, None, Settings()))
        dashboard = Dashboard(site.service, state_folder=scratch / "dashboard", port=0)
        stack.callback(dashboard.stop)
        dashboard.start()
        wants = Subscription.model_validate({"name": "Bench", "faults": False, "cooldown_s": 0})
        dashboard.notifier.put(None, wants, f"json://{LOOPBACK}:{server.server_port}", "the benchmark")
        stored: list[float] = []
        site.service.activity.store.subscribe(lambda news: stored.append(time.monotonic()))
        rows: list[Row] = []
        for number in range(crossings):
            entered_at = site.start_at + (number * _LENGTH + _CROSSING.start) / _RATE
            try:
                arrived_at, body = arrivals.get(timeout=entered_at + _PATIENCE_S - time.monotonic())
            except queue.Empty:
                raise OverhearError(f"crossing {number + 1} brought no notification") from None
            if arrived_at < entered_at:
                raise OverhearError("a notification came while nothing crossed")
            pictures = (base64.b64decode(each["base64"]) for each in json.loads(body)["attachments"])
            rows.append(
                {
                    "crossing": number + 1,
                    "cameras_holding": sum(camera.holding for camera in site.service.status().cameras),
                    "event_stored_after_s": min(at for at in stored if at > entered_at) - entered_at,
                    "arrived_after_s": arrived_at - entered_at,
                    "picture_bytes": sum(map(len, pictures)),
                }
            )
    return rows


def _film(path: Path, seed: int, crossing: range) -> str:
    """Textured ground, and a figure of 0.5 % of the picture."""
    coarse = np.random.default_rng(seed).integers(70, 190, (18, 32), np.uint8)
    ground = np.asarray(cv2.resize(coarse, (_WIDTH, _HEIGHT), interpolation=cv2.INTER_CUBIC), np.uint8)
    with av.open(path, "w") as video:
        stream = video.add_stream("mpeg4", _RATE, width=_WIDTH, height=_HEIGHT, bit_rate=4_000_000)
        for index in range(_LENGTH):
            picture = ground.copy()
            if index in crossing:
                left = 12 * (index - crossing.start)
                picture[200:256, left : left + 20] = 20
            video.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "gray")))
        video.mux(stream.encode())
    return str(path)
