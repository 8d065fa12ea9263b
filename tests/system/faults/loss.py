"""Footage on lossy air: `python -m tests.system.faults.loss SEEDS FRAMES VIDEO...`

Every recorded frame is compared with its camera's own reconstruction. The gain is the share of all bytes on
air, both ways, that overhearing saves under the same loss, at QP 30. The PSNR shows that quality is level.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

from node_agent.modes.video.coder import VideoCoder
from overhear.commands.options import opened_sources
from overhear.simulation.air import Conditions
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.system.faults.rig import checksums

AIRS = {
    "clean": Conditions(),
    "5 %": Conditions(0.05),
    "10 %": Conditions(0.1),
    "30 % bursts": Conditions(0.3, 5),
}


def run(videos, frames, conditions, seed, inter_view):
    """Bytes on air, and the mean luma PSNR."""
    sent = {}

    class Witnessed(VideoCoder):
        def produce(self, *, flush):
            if (record := super().produce(flush=flush)) is not None:
                sent.setdefault(record.id.camera, []).extend(checksums(self.latest.pictures))
            return record

    settings, coders = Settings(inter_view=inter_view), {Mode.VIDEO: Witnessed}
    scenario = Scenario(settings, conditions=conditions, seed=seed, frames=frames, coders=coders)
    with (
        tempfile.TemporaryDirectory() as folder,
        opened_sources(videos) as sources,
        opened_sources(videos) as originals,
        SimulatedSite(sources, Path(folder), scenario) as site,
    ):
        site.run()
        scores = []
        for camera, source in enumerate(originals.values(), 1):
            recorded = [picture for _, picture in site.recording.frames(camera)]
            captured = [capture.picture for capture in itertools.islice(source.frames(), frames)]
            assert len(recorded) == len(captured), f"camera {camera} lacks frames"
            assert checksums(recorded) == sent[camera], f"camera {camera}'s frames differ"
            luma = (np.vstack([one[: source.height] for one in clip]) for clip in (recorded, captured))
            scores.append(cv2.PSNR(*luma))
        return site.air.sent.total(), np.mean(scores)


def main(seeds, frames, *videos):
    print("Air          kB alone  kB overhearing   gain  dB alone  dB overhearing")
    for name, conditions in AIRS.items():
        runs = range(int(seeds) if conditions.loss else 1)
        (alone, alone_db), (helped, helped_db) = (
            np.mean([run(list(videos), int(frames), conditions, seed, inter_view) for seed in runs], axis=0)
            for inter_view in (False, True)
        )
        figures = f"{alone / 1000:9.1f}{helped / 1000:16.1f}{1 - helped / alone:7.1%}"
        print(f"{name:12}{figures}{alone_db:10.2f}{helped_db:16.2f}", flush=True)
    print("Every frame was recorded, and none differs from its camera's own.")


if __name__ == "__main__":
    main(*sys.argv[1:])
