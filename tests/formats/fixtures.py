"""Files as a released version wrote them. Every later version must read them, so they are never remade."""

import json
import zlib
from pathlib import Path

import cv2

from shared_proto.media.picture import luma

FOLDER = Path(__file__).parent / "v1"
LATER = {"av1": "v2", "held": "v2"}  # the set of each fixture that the first release could not write
EXACT = ("video", "groups", "stills", "av1", "held")  # the other modes' decoders are free to improve
RECORDINGS = (*EXACT, "cs", "wz")


def folder_of(name):
    return FOLDER.with_name(LATER.get(name, FOLDER.name))


def expected(name):
    return json.loads((folder_of(name) / f"{name}.json").read_text())


def signature(name, picture):
    if name in EXACT:
        return f"{zlib.crc32(picture.data):08x}"
    return cv2.resize(luma(picture), (8, 6), interpolation=cv2.INTER_AREA).tobytes().hex()


def signatures(name, recording):
    """By camera and time."""
    return {
        f"{camera.name} {time_ms}": signature(name, picture)
        for camera in recording.cameras()
        for time_ms, picture in recording.frames(camera.id)
    }
