"""Writes the fixtures that are missing: `python -m tests.formats`. A new format gets a new folder."""

import json
import shutil
import tempfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from basestation.recording import Recording
from node_agent.spool.spool import Spool
from node_agent.spool.storage import DiskStorage
from overhear.commands.mode_setup import roles
from overhear.scene import SceneSource
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.settings import Settings
from shared_proto.wire import messages
from shared_proto.wire.record import Mode
from tests.formats.fixtures import FOLDER, folder_of, signatures
from tests.system.fuzz.samples import ID, MESSAGES, RECORD

_STILLS = Schedule(bpp=1.0, stages=2, automatic=2, interval=0).options()
# Settings, cameras, size, frames a second, frames. The video is long enough for a checkpoint.
SITES = {
    "video": (Settings(qp=27, batch=2), 3, (192, 104), 3, 36),
    "groups": (Settings(qp=24, preset="medium", batch=4), 2, (128, 72), 1, 12),
    "held": (Settings(qp=22, codec="h264", hold=4), 2, (128, 72), 3, 40),
    "av1": (Settings(qp=27, codec="av1"), 2, (128, 72), 15, 52),
    "stills": (Settings(Mode.STILLS, options=_STILLS), 2, (160, 96), Fraction(1, 10), 2),
    "cs": (Settings(Mode.CS), 2, (64, 48), 10, 2),
    "wz": (Settings(Mode.WZ), 2, (96, 64), 10, 9),
}


def write_json(name, fields):
    (folder_of(name) / f"{name}.json").write_text(json.dumps(fields, indent=0) + "\n")


def record(name, settings, cameras, size, rate, frames):
    sources = {f"cam{n + 1}": SceneSource(n, 3, size, Fraction(rate), frames) for n in range(cameras)}
    scenario = Scenario(settings, camera_settings=roles(settings, dict.fromkeys(sources, size)))
    if name == "av1":  # the second camera predicts from the first, in H.264
        listener = replace(settings, codec="h264")
        scenario = replace(scenario, camera_settings={2: listener}, references={2: 1})
    folder_of(name).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        with SimulatedSite(sources, Path(scratch), scenario) as site:
            site.run()
        with Recording(Path(scratch)) as recording:
            recording.rename(1, "gate")
            write_json(name, signatures(name, recording))
        shutil.copytree(Path(scratch, "segments"), folder_of(name) / name / "segments")
        for kept in ("names.json", "index.sqlite")[: 2 if name == "video" else 1]:
            shutil.copy(Path(scratch, kept), folder_of(name) / name)


def main():
    FOLDER.mkdir(exist_ok=True)
    for name, site in SITES.items():
        if not (folder_of(name) / name).exists():
            record(name, *site)
    if not (FOLDER / "spool").exists():
        spool = Spool(DiskStorage(FOLDER / "spool"), ID.camera)
        spool.add(RECORD, 0)
        spool.flush(0)
        spool.correct(5000, 0)
    if not (FOLDER / "messages.json").exists():
        write_json("messages", {type(message).__name__: messages.pack(message).hex() for message in MESSAGES})


if __name__ == "__main__":
    main()
