"""Makes hours of recording by storing one really coded clip over and over."""

import itertools
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from basestation.modes.video.spacing import LONGEST_MS
from basestation.recording import Recorder, Recording
from node_agent.capture import Capture, Source
from overhear.simulation.site import START, Scenario, SimulatedSite
from shared_proto.modes.video.batch import CHECKPOINT_MS
from shared_proto.settings import Settings
from shared_proto.wire.record import Record, RecordId

# Checkpoints fall just after a whole second, so that a seek to a whole second can meet the worst case.
_PHASE_MS = 100


class _Looped:
    """A source that starts again at its end."""

    live = False

    def __init__(self, source: Source, clip_ms: int) -> None:
        self._source, self.close = source, source.close
        self.width, self.height, self.rate = source.width, source.height, source.rate
        self.frame_count: int | None = math.floor(clip_ms * source.rate / 1000)

    def frames(self) -> Iterator[Capture]:
        endless = itertools.chain.from_iterable(self._source.frames() for _ in itertools.count())
        for index, capture in enumerate(itertools.islice(endless, self.frame_count)):
            yield Capture(capture.picture, round(index * 1_000_000 / self.rate))


def record_hours(
    sources: Mapping[str, Source],
    folder: Path,
    hours: float,
    clip_ms: int = LONGEST_MS,
    settings: Settings | None = None,
) -> None:
    """The recording ends about now. Its files, index and checkpoints are of their true size.

    Each repeat begins with anchors, so a clip shorter than the checkpoints' spacing flatters a seek.
    """
    clip_ms = math.ceil(min(clip_ms, hours * 3_600_000) / CHECKPOINT_MS) * CHECKPOINT_MS
    with TemporaryDirectory(prefix="overhear-bench-") as scratch:
        with SimulatedSite(
            {name: _Looped(source, clip_ms) for name, source in sources.items()},
            Path(scratch),
            Scenario(settings or Settings()),
        ) as site:
            site.run()
        with Recording(Path(scratch)) as clip:
            cameras = clip.cameras()
            records = [record for camera in cameras for record in clip.records(camera.id)]
            entries = [(r, clip.checkpoint(r.id)) for r in sorted(records, key=lambda r: r.times_ms[0])]
    repeats = math.ceil(hours * 3_600_000 / clip_ms)
    first_ms = (round(time.time() * 1000) // clip_ms - repeats - 1) * clip_ms + _PHASE_MS
    with Recorder(folder, fresh=True) as recorder:
        for camera in cameras:
            recorder.set_camera(camera.id, camera.name)
        for repeat in range(repeats):
            shift_ms = first_ms + repeat * clip_ms - round(START * 1000)
            for record, checkpoint in entries:
                recorder.append(moved := _moved(record, repeat, shift_ms))
                if checkpoint is not None:
                    recorder.add_checkpoint(moved.id, checkpoint)


def _moved(record: Record, repeat: int, shift_ms: int) -> Record:
    def renamed(record_id: RecordId) -> RecordId:
        return record_id._replace(stream=(record_id.stream + repeat) % 2**32)

    return replace(
        record,
        id=renamed(record.id),
        times_ms=tuple(time_ms + shift_ms for time_ms in record.times_ms),
        references=tuple(map(renamed, record.references)),
    )
