"""A base without its dashboard, which a camera's libraries suffice for. Ends once two runs have come in."""

import time
from collections import Counter
from pathlib import Path

from basestation.ingest.keyring import Keyring
from basestation.recording import Recording
from basestation.service import BaseService
from shared_proto.settings import Settings

folder, frames = Path("recordings"), Counter()
with BaseService(
    Keyring.open(Path("site.keys")), folder, address=("0.0.0.0", 7447), settings=Settings()
) as service:
    while len(frames) < 2:
        time.sleep(2)
        frames.clear()
        with Recording(folder) as recording:
            for record in recording.records(1) if service.latest(1) else ():
                frames[record.id.stream] += len(record.times_ms)
    print("frames from before and after the power cut:", *frames.values())
    print(dict(service.status().cameras[0].health))
print("done")
