"""Makes a recording with today's coder, or prints a digest of all the decoded pictures of each one given."""

import hashlib
import sys
from collections import Counter
from pathlib import Path

import cv2

from basestation.recording import Recording
from overhear.scene import SceneSource
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.media.picture import from_planes, planes
from shared_proto.modes.video.batch import ReferenceSource, Splice, unpack_batch
from shared_proto.settings import Settings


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
    with SimulatedSite(sources, folder, Scenario(Settings(key_interval=8), references={2: 1, 3: 1})) as site:
        site.run()


def digest(folder):
    total, frames = hashlib.sha256(), 0
    with Recording(folder) as recording:
        for camera in recording.cameras():
            for _, picture in recording.frames(camera.id):
                total.update(picture.tobytes())
                frames += 1
        assert any(record.references for each in recording.cameras() for record in recording.records(each.id))
        if folder.name == "video":
            records = (record for each in recording.cameras() for record in recording.records(each.id))
            steps = (step for record in records for step in unpack_batch(record.payload))
            splices = Counter(step.source for step in steps if isinstance(step, Splice))
            assert len(splices) == len(ReferenceSource), splices
    assert folder.name != "fresh" or frames == 96, frames
    print(folder.name, frames, "frames", total.hexdigest())


if __name__ == "__main__":
    for name in sys.argv[2:]:
        {"record": record, "digest": digest}[sys.argv[1]](Path(name))
