"""Makes a recording that uses every kind of reference, or prints a digest of all its decoded pictures."""

import hashlib
import sys
from collections import Counter
from pathlib import Path

from basestation.recording import Recording
from overhear.scene import SceneSource
from overhear.simulation.site import Scenario, Site
from shared_proto.settings import Settings
from shared_proto.video.batch import Source, Splice, unpack_batch


def record(folder):
    sizes = (320, 180), (320, 180), (256, 144)  # the last has to resize its neighbour's pictures
    sources = {str(at): SceneSource(at, size=size, frame_count=32) for at, size in enumerate(sizes)}
    with Site(sources, folder, Scenario(Settings(key_interval=8), references={2: 1, 3: 2})) as site:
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
    assert frames == 96 and splices[Source.WARPED], (frames, splices)
    print(frames, "frames,", *(f"{splices[kind]} {kind.name}," for kind in Source), total.hexdigest())


if __name__ == "__main__":
    {"record": record, "digest": digest}[sys.argv[1]](Path(sys.argv[2]))
