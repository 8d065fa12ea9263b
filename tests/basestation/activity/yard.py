"""A small still scene with crossings at known times, as pictures and as quickly decoded records."""

import functools

import cv2
import numpy as np

from basestation.activity.detection.regions import cells_in
from basestation.activity.detection.sightings import Sighting
from basestation.activity.events import Glimpse
from shared_proto.media.decoding import Decoded
from shared_proto.wire.record import Mode, Record, RecordId

START = 1_700_000_000_000
WIDTH, HEIGHT = 160, 90
CROSSING_S = 3
JPEG = cv2.imencode(".jpg", np.zeros((90, 160, 3), np.uint8))[1].tobytes()


@functools.cache
def ground(seed=0):
    random = np.random.default_rng(seed)
    coarse, fine = (cv2.resize(random.normal(size=shape), (WIDTH, HEIGHT)) for shape in ((9, 16), (45, 80)))
    return (110 + 25 * coarse + 10 * fine).clip(40, 200).astype(np.float32)


def with_thing(scene, x, y=60, side=4, level=25):
    scene = scene.copy()
    scene[y : y + side, round(x) : round(x) + side] = level
    return scene


def yard_at(time_s, crossings_s, seed=0):
    """Something of 0.1 % of the picture crosses from left to right."""
    since = [time_s - start for start in crossings_s if 0 <= time_s - start <= CROSSING_S]
    return with_thing(ground(seed), 10 + 40 * since[0]) if since else ground(seed)


class YardDecoder:
    """The payload is the scene's seed, and the seconds at which crossings begin."""

    def __init__(self, checkpoint):
        pass

    def decode(self, record, references):
        seed, *crossings_s = record.payload
        grey = np.full((HEIGHT // 2, WIDTH), 128)
        scenes = (yard_at((time_ms - START) / 1000, crossings_s, seed) for time_ms in record.times_ms)
        return Decoded.of(record, [np.vstack((scene, grey)).astype(np.uint8) for scene in scenes])

    def checkpoint(self, upcoming):
        return None


def yard_record(camera, second, crossings_s, seed=0):
    times = tuple(START + 1000 * second + offset for offset in range(0, 1000, 200))
    return Record(RecordId(camera, 7, second), Mode.VIDEO, times, bytes([seed, *crossings_s]))


def sighting(number, camera, start_ms, end_ms, box=(0.1, 0.1, 0.2, 0.2), **fields):
    glimpse = Glimpse(start_ms, box)
    fields = {"picture": JPEG, "previews": [(glimpse, JPEG)], "ongoing": False} | fields
    return Sighting(
        number, camera, start_ms, end_ms, glimpse, trace={start_ms // 1000: cells_in(box)}, **fields
    )
