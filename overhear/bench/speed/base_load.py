"""How many cameras the base keeps up with. One set of views is coded, and stands for several."""

import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from basestation.decoding.decoder import LiveDecoder
from basestation.decoding.queue import THREADS, DecodeQueue
from basestation.ingest.tracker import Arrival
from overhear.bench.speed.subject import RATE, Subject
from overhear.bench.tables import Row
from overhear.bench.video.points import site_of
from overhear.simulation.site import Scenario
from shared_proto.errors import OverhearError
from shared_proto.wire.record import Record, RecordId


class _Copies:
    """An archive in memory."""

    def __init__(self, arrivals: Sequence[Arrival], sets: int, set_size: int) -> None:
        self.arrivals = [_moved(each, number * set_size) for each in arrivals for number in range(sets)]
        self._records = {arrival.record.id: arrival.record for arrival in self.arrivals}

    def record(self, record_id: RecordId) -> Record | None:
        return self._records.get(record_id)

    def checkpoint(self, record_id: RecordId) -> bytes | None:
        return None


def load(subject: Subject, frames: int, count: int, size: tuple[int, int]) -> list[Row]:
    """Wall time of the decoding threads, plus the time of receiving and recording as if that ran alone."""
    set_size = next(number for number in (4, 2, 1) if number <= subject.views)
    sets, seconds = count // set_size, float(frames / RATE)
    scenario = Scenario(references=subject.references(set_size))
    with site_of(subject.cameras(set_size, size, frames), scenario) as site:
        arrivals: list[Arrival] = []
        site.base.on_stored.append(arrivals.append)
        site.run()
        cameras, receiving_s = site.status().cameras, sets * (site.base.cpu_s - site.base.decoding_s)
    wall_s, cpu_s = _decode(_Copies(arrivals, sets, set_size), count)
    return [
        {
            "cameras": f"{count} at {size[0]}×{size[1]}",
            "frames": sets * sum(camera.frames for camera in cameras),
            "inter_view_frames": sets * sum(camera.inter_view_frames for camera in cameras),
            "cores": (cpu_s + receiving_s) / seconds,
            "times_real_time": seconds / (wall_s + receiving_s),
        }
    ]


def _decode(copies: _Copies, cameras: int) -> tuple[float, float]:
    """Wall time and CPU time."""
    live, queue = LiveDecoder(copies, lambda record, state: None), DecodeQueue()
    left = deque(copies.arrivals)

    def work(is_feeder: bool) -> None:
        while left or len(queue):
            while is_feeder and left and len(queue) < 2 * cameras:
                queue.offer(left[0])
                left.popleft()
            with queue.turn(0.01) as arrival:
                if arrival and live.decode(arrival.record, with_spares=True).decoded is None:
                    raise OverhearError("a record did not decode")

    began, cpu_before = time.monotonic(), time.process_time()
    with ThreadPoolExecutor(THREADS) as threads:
        list(threads.map(work, (number == 0 for number in range(THREADS))))
    return time.monotonic() - began, time.process_time() - cpu_before


def _moved(arrival: Arrival, shift: int) -> Arrival:
    def moved(record_id: RecordId) -> RecordId:
        return record_id._replace(camera=record_id.camera + shift)

    record = arrival.record
    return replace(
        arrival, record=replace(record, id=moved(record.id), references=tuple(map(moved, record.references)))
    )
