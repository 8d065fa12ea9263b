"""A base without radios: it records and announces pictures that a test can recognise."""

import dataclasses
import threading
import time
import zlib

import numpy as np

from basestation.activity.monitor import ActivityMonitor
from basestation.decoding.audience import Audience
from basestation.recording import Recorder
from basestation.settings.changes import checked
from basestation.status import CameraStatus, Notice, SiteStatus
from shared_proto.media.decoding import Decoded
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode, Record, RecordId

SIZE = (160, 96)
FRAME_MS = 50
BATCH = 4


def picture_at(camera, time_ms):
    """A bar that crosses a grey picture in 4 s, in the same place for every camera."""
    width, height = SIZE
    picture = np.full((height * 3 // 2, width), 128, np.uint8)
    picture[:height] = 40 + 20 * (camera % 4)
    left = time_ms // FRAME_MS * 2 % width
    picture[:height, left : left + 8] = 235
    return picture


class BarDecoder:
    def __init__(self, checkpoint):
        pass

    def decode(self, record, references):
        return Decoded.of(record, [picture_at(record.id.camera, time_ms) for time_ms in record.times_ms])

    def checkpoint(self, upcoming):
        return None


class FakeBase:
    """Starts with `history_ms` recorded. Each camera predicts from the one before."""

    def __init__(self, folder, names=("gate", "yard"), history_ms=20_000):
        self.folder, self.recorder = folder, Recorder(folder, fresh=True)
        self.cameras, self.settings, self.budget = {}, {}, None
        self.budget_fill, self.alerts, self.clock_ms = True, {}, 0
        self.audience = Audience()
        self.viewing = self.audience.viewing
        self._watchers, self._listeners, self._latest = [], [], {}
        self._stopped, self._thread = threading.Event(), threading.Thread(target=self._run)
        for camera, name in enumerate(names, 1):
            self.recorder.set_camera(camera, name)
            self.settings[camera] = Settings()
            self.cameras[camera] = CameraStatus(
                camera,
                name,
                online=True,
                width=SIZE[0],
                height=SIZE[1],
                fps=1000 / FRAME_MS,
                bit_rate=400_000 / camera,
                qp=30,
                references=(camera - 1,) if camera > 1 else (),
                group=1,
                hears={other: 0.97 for other in range(1, len(names) + 1) if other != camera},
                saving=0.25 if camera > 1 else None,
                saving_measured=camera > 1,
                health={"temperature_c": 51.0},
            )
        self.start_ms = self._next_ms = (self.now_ms() - history_ms) // 1000 * 1000
        self._catch_up()
        self.recorder.sync()
        self.activity = ActivityMonitor(folder, self)  # tests that want it to work start it

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._thread.join()
        self.activity.close()
        self.recorder.close()

    def now_ms(self):
        return round(time.time() * 1000) + self.clock_ms

    def status(self):
        cameras = tuple(
            dataclasses.replace(camera, settings=self.settings[id].values())
            for id, camera in self.cameras.items()
        )
        order = tuple(camera.id for camera in cameras if camera.online)
        overlap = {(camera - 1, camera): 0.6 for camera in order if camera > 1}
        bit_rate = sum(camera.bit_rate for camera in cameras if camera.online)
        figures = self.now_ms(), cameras, "chain", order, overlap, bit_rate, self.budget, None, {"forged": 0}
        return SiteStatus(*figures, budget_fill=self.budget_fill, alerts=tuple(self.alerts.values()))

    def stalled_s(self):
        return 0.0

    def floor_bytes(self):
        return 0

    def watch(self, callback):
        self._watchers.append(callback)
        return lambda: self._watchers.remove(callback)

    def latest(self, camera):
        return self._latest.get(camera)

    def on_notice(self, callback):
        self._listeners.append(callback)
        return lambda: self._listeners.remove(callback)

    def log(self, kind, text, camera=None):
        self.notify(self._notice(kind, "info", text, camera))

    def report(self, kind, text, camera=None, subject=""):
        stood = (kind, camera, subject) in self.alerts
        notice = self.alerts[kind, camera, subject] = self._notice(kind, "alert", text, camera)
        if not stood:
            self.notify(notice)

    def resolve(self, kind, text, camera=None, subject=""):
        if stood := self.alerts.pop((kind, camera, subject), None):
            cleared = {"offline": "online", "disk_full": "disk_ok"}.get(kind, f"{kind}_ok")
            self.notify(dataclasses.replace(self._notice(cleared, "info", text, camera), clears=kind))
        return stood

    def _notice(self, kind, level, text, camera):
        text = text if camera is None else f"{self.cameras[camera].name} {text}"
        return Notice(self.now_ms(), kind, level, text, camera)

    def set_clock(self, time_ms, by=""):
        self.clock_ms = 0 if time_ms is None else time_ms - round(time.time() * 1000)

    def configure(self, camera, changes, by=""):
        changes = checked(changes, self.settings[camera], self.cameras[camera].own_settings)
        self.settings[camera] = self.settings[camera].changed(changes)

    def refinements(self):
        return {}

    def set_budget(self, bits_per_second, fill=True, by=""):
        self.budget, self.budget_fill = bits_per_second, fill

    def revoke(self, camera, by=""):
        self.alerts.pop(("offline", camera, ""), None)
        self.change(camera, online=False, revoked=True)

    def change(self, camera, **changes):
        self.cameras[camera] = dataclasses.replace(self.cameras[camera], **changes)

    def set_online(self, camera, online):
        self.change(camera, online=online)
        if not online:
            self.report("offline", "is offline", camera)
        elif not self.resolve("offline", "is online", camera):
            self.log("online", "is online", camera)

    def notice(self, camera, text):
        return Notice(self.now_ms(), "gap", "alert", text, camera)

    def notify(self, notice):
        self.recorder.add_notice(notice)
        self.recorder.sync()
        for listener in self._listeners:
            listener(notice)

    def freeze(self, camera):
        """It stays online but sends nothing."""
        self.change(camera, health={"frozen": True})

    def _run(self):
        while not self._stopped.wait(0.02):
            if self._catch_up():
                self.recorder.sync()

    def _catch_up(self):
        before = self._next_ms
        while self._next_ms + (BATCH - 1) * FRAME_MS <= self.now_ms():
            times = tuple(self._next_ms + index * FRAME_MS for index in range(BATCH))
            for camera in list(self.cameras.values()):
                if camera.online and "frozen" not in camera.health:
                    self._capture(camera.id, times)
            self._next_ms += BATCH * FRAME_MS
        return self._next_ms > before

    def _capture(self, camera, times):
        frames = self.cameras[camera].frames
        payload = bytes(100 + zlib.crc32(str(times[0] // 3000).encode()) % 400)
        record = Record(RecordId(camera, 1, frames // BATCH), Mode.VIDEO, times, payload)
        self.recorder.append(record)
        decoded = BarDecoder(None).decode(record, ())
        self._latest[camera] = times[-1], decoded.pictures[-1]
        for watcher in list(self._watchers):
            watcher(decoded)
        self.cameras[camera] = dataclasses.replace(
            self.cameras[camera], frames=frames + BATCH, last_frame_ms=times[-1]
        )
