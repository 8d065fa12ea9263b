"""Stills as a recording holds them, and what to ask for next."""

from contextlib import suppress
from typing import NamedTuple

from basestation.recording import Recording
from shared_proto.errors import MalformedError, OverhearError
from shared_proto.media.picture import MIN_SIDE
from shared_proto.modes.stills.air import air_bytes
from shared_proto.modes.stills.command import Refine
from shared_proto.modes.stills.format import MAX_STAGES, Heading, Region
from shared_proto.modes.stills.schedule import LARGEST_STAGE, SMALLEST_STAGE, Schedule
from shared_proto.wire.record import Record

_SHARPEST_DB = 50.0  # nobody can tell this from the original
_REGION_BPP = 0.6  # at least, so that the first request for a region shows its detail
_REGION_GROWTH = 2.0
_SMALLEST_REGION_STAGE = 700


class StoredStage(NamedTuple):
    """A stage, as far as it can be read without decoding."""

    record: Record
    heading: Heading
    size: int  # on air, if sent once

    @property
    def bpp(self) -> float:
        return 8 * self.size / (self.heading.region.width * self.heading.region.height)


class StoredStill(NamedTuple):
    camera: int
    time_ms: int
    steps: list[StoredStage]  # never empty

    @property
    def size(self) -> tuple[int, int]:
        """As it was taken."""
        heading = self.steps[0].heading
        return heading.size[0] - heading.padding[0], heading.size[1] - heading.padding[1]

    @property
    def is_complete(self) -> bool:
        last = self.steps[-1].heading
        return last.stage == MAX_STAGES - 1 or (last.whole and last.psnr >= _SHARPEST_DB)

    def region(self, x: int, y: int, width: int, height: int) -> Region:
        """The smallest region that can be coded and holds that rectangle."""
        own, coded = self.size, self.steps[0].heading.size
        if min(x, y) < 0 or min(width, height) < 1 or x + width > own[0] or y + height > own[1]:
            raise OverhearError(f"the region must lie inside the picture, which is {own[0]}×{own[1]}")
        width, height = (max(MIN_SIDE, at % 2 + side + 1 & ~1) for at, side in ((x, width), (y, height)))
        return Region(min(x & ~1, coded[0] - width), min(y & ~1, coded[1] - height), width, height)

    def next_size(self, schedule: Schedule, region: Region | None = None) -> int:
        """In bytes on air. The whole picture follows the schedule; a region's bits per pixel triple."""
        width, height = self.steps[0].heading.size
        whole = [step for step in self.steps if step.heading.whole]
        spent = sum(step.size for step in whole)
        size = max(schedule.total(width * height, len(whole)) - spent, spent // 2)
        if region and region != (0, 0, width, height):
            bpp = sum(step.bpp for step in self.steps if _holds_centre(step.heading.region, region))
            wanted = round(max(_REGION_BPP, _REGION_GROWTH * bpp) * region.width * region.height / 8)
            size = min(size, max(wanted, _SMALLEST_REGION_STAGE))
        return min(max(size, SMALLEST_STAGE), LARGEST_STAGE)

    def request(self, size: int, region: Region | None = None) -> Refine:
        if self.is_complete:
            raise OverhearError("this still cannot get any sharper")
        return Refine(self.time_ms, self.steps[-1].heading.stage + 1, size, region=region)


def find_still(recording: Recording, camera: int, time_ms: int) -> StoredStill | None:
    steps = []
    for record in recording.stages(camera, time_ms):
        with suppress(MalformedError):
            steps.append(StoredStage(record, Heading.of(record.payload), air_bytes(record)))
    return StoredStill(camera, time_ms, steps) if steps else None


def nearest_still(recording: Recording, camera: int, time_ms: int, within_ms: int) -> StoredStill | None:
    times = recording.still_times(camera, time_ms - within_ms, time_ms + within_ms + 1)
    return find_still(recording, camera, min(times, key=lambda t: abs(t - time_ms))) if times else None


def _holds_centre(outer: Region, inner: Region) -> bool:
    x, y = inner.x + inner.width // 2, inner.y + inner.height // 2
    return outer.x <= x < outer.x + outer.width and outer.y <= y < outer.y + outer.height
