"""Makes a recording that uses every kind of reference, or prints a digest of all its decoded pictures."""

import hashlib
import sys
from collections import Counter
from pathlib import Path

import cv2

from basestation.recording import Recording
from overhear.scene import SceneSource
from overhear.simulation.site import Scenario, Site
from shared_proto.picture import from_planes, planes
from shared_proto.settings import Settings
from shared_proto.video.batch import Source, Splice, unpack_batch


class Tilted(SceneSource):
    """A camera mounted askew, so that warping its neighbour pays."""

    def frames(self):
        for capture in super().frames():
            yield capture._replace(picture=from_planes(*map(self._turned, planes(capture.picture))))

    def _turned(self, plane):
        height, width = plane.shape
        turn = cv2.getRotationMatrix2D((width / 2, height / 2), 7, 1.15)
        return cv2.warpAffine(plane, turn, (width, height), borderMode=cv2.BORDER_REFLECT)


def record(folder):
    sources = {
        "first": SceneSource(0, size=(320, 180), frame_count=32),
        "tilted": Tilted(0, size=(320, 180), frame_count=32),
        "smaller": SceneSource(0, size=(256, 144), frame_count=32),
    }
    with Site(sources, folder, Scenario(Settings(key_interval=8), references={2: 1, 3: 1})) as site:
        site.run()


def digest(folder):
    total, frames, splices = hashlib.sha256(), 0, Counter()
    with Recording(folder) as recording:
        for camera in (1, 2, 3):
            for _, picture in recording.frames(camera):
                total.update(picture.tobytes())
                frames += 1
            steps = (step for each in recording.records(camera) for step in unpack_batch(each.payload))
            splices.update(step.source for step in steps if isinstance(step, Splice))
    assert frames == 96 and len(splices) == len(Source), (frames, splices)
    print(frames, "frames,", *(f"{splices[kind]} {kind.name}," for kind in Source), total.hexdigest())


if __name__ == "__main__":
    {"record": record, "digest": digest}[sys.argv[1]](Path(sys.argv[2]))
