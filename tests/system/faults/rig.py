"""The real cores and codec on simulated air, with tiny pictures, and with a record of what is true."""

import random
import zlib
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import cv2
import numpy as np

from basestation.camera.gear import LINGER_S
from basestation.clock.site_clock import SiteClock, SystemTime
from basestation.control.planner.planner import Planner
from basestation.core import BaseCore
from basestation.decoding.decoder import LiveDecoder
from basestation.decoding.workers import InlineWorkers
from basestation.ingest.tracker import RecordTracker
from basestation.modes.registry import DECODERS
from basestation.recording import StorageFullError
from node_agent.capture import Capture
from node_agent.core import NodeCore
from node_agent.modes.interface import Shape
from node_agent.modes.video.coder import VideoCoder
from node_agent.modes.video.switching.switch import CodecSwitch
from node_agent.spool.spool import DEFAULT_LIMIT, MemoryStorage, Spool
from overhear.simulation.air import BASE, Air, Conditions, address_of
from overhear.simulation.clock import VirtualClock
from overhear.simulation.site import START
from overhear.simulation.stations import SimulatedBase, SimulatedNode
from shared_proto.media.decoding import DecoderPool, UndecodableError
from shared_proto.settings import Settings
from shared_proto.wire.messages import Ack
from shared_proto.wire.record import Mode, Record
from shared_proto.wire.sealing import NodeKey

CLEAN = Conditions()
CLONE = 9  # the station of a second camera with some camera's key


class Made(NamedTuple):
    """A record as its camera made it."""

    record: Record
    captured: list[float]  # seconds into the run
    checksums: list[int]  # of the camera's own reconstruction


def checksums(pictures):
    return [zlib.crc32(picture.data) for picture in pictures]


class Disk:
    """A recording in memory, from which a power cut takes whatever was not synced."""

    def __init__(self):
        self.records, self.checkpoints, self.notices = {}, {}, []
        self.unsynced, self.full = set(), False
        self.removed, self.away, self._changed = set(), False, False
        self.record, self.checkpoint = self.records.get, self.checkpoints.get

    def set_camera(self, camera, name):
        pass

    def append(self, record):
        if self.full or self.away:
            raise StorageFullError("No space left on device")
        assert record.id not in self.records
        self.records[record.id] = record
        self.unsynced.add(record.id)

    def add_notice(self, notice):
        self.notices.append(notice)

    def sync(self):
        if self.away:
            raise StorageFullError("the folder was moved or deleted")
        self.unsynced.clear()
        changed, self._changed = self._changed, False
        return self.holdings() if changed else None

    def remove(self, keep):
        """All but the first records go, as when segments are deleted or a backup is restored."""
        for record in list(self.records)[keep:]:
            del self.records[record]
            self.checkpoints.pop(record, None)
            self.unsynced.discard(record)
            self.removed.add(record)
        self._changed = True

    def cut_power(self):
        while self.unsynced:
            self.checkpoints.pop(self.records.pop(self.unsynced.pop()).id, None)

    def holdings(self):
        tracker = RecordTracker()
        for record in self.records:
            tracker.stored(record)
        return sorted({(*span.first, span.last) for span in map(tracker.span_of, self.records)})


class Card(MemoryStorage):
    full = False

    def append(self, chunk, data):
        return not self.full and super().append(chunk, data)

    def flip_a_bit(self, chance):
        """Returns whether there was one."""
        if not (sizes := self.sizes()):
            return False
        data = bytearray(self.read(chunk := chance.choice(sorted(sizes))))
        data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
        self.delete(chunk)
        return super().append(chunk, data)


class Rig:
    """Times are seconds from the first frame. All cameras see one changing scene, so listening pays."""

    def __init__(
        self,
        seed=0,
        *,
        cameras=3,
        conditions=CLEAN,
        size=(64, 48),
        rate=10,
        settings=None,
        budget=None,
        references=None,
        spool_limit=DEFAULT_LIMIT,
        any_codec=False,
    ):
        self._coder = _WitnessedSwitch if any_codec else _WitnessedH264
        self.random, self.shape = random.Random(seed), Shape(*size, Fraction(rate))
        self._options = {"settings": settings or Settings(), "budget": budget, "origin_ms": 0}
        self._references, self._spool_limit = references, spool_limit
        self._site_key = self.random.randbytes(32)
        ids = range(1, cameras + 1)
        self.keys = {c: NodeKey(c, f"cam{c}", self.random.randbytes(32), self._site_key) for c in ids}
        self.clock, self.disk = VirtualClock(START - 1), Disk()
        self.air = Air(self.clock, conditions, seed)
        self.base = SimulatedBase(self.clock, self.air)
        self.nodes = {camera: SimulatedNode(camera, self.clock, self.air) for camera in ids}
        self.storages = {camera: Card() for camera in ids}
        self.made, self.acknowledged = {}, set()
        self.captured, self.killed = defaultdict(list), defaultdict(list)  # by camera: times
        self.shown = defaultdict(list)  # by camera: when live video was decoded, and when it was captured
        self.rescued = set()  # records that the base has from a listener
        self.cloned_streams = set()
        self.went_off = []  # when any camera stopped or lost power
        self.filming = True
        self.damaged = False  # a fault has destroyed stored video; `unreported` then tells what is amiss
        self.base.on_stored.append(self._on_stored)
        self.base.on_decoded.append(self._on_live)
        self.boot_base()
        for camera, node in self.nodes.items():
            self.boot_node(camera)
            node.film(self._frames(camera, seed), START)

    @property
    def now(self):
        return self.clock.now - START

    @property
    def core(self):
        return self.base.station.core

    def at(self, time, action, *arguments):
        self.clock.at(START + time, lambda: action(*arguments))

    def run_until(self, time):
        self.clock.run_until(START + time)

    def finish(self, within_s=90):
        self.filming, deadline = False, self.now + within_s
        while not all(node.done for node in self.nodes.values()):
            assert self.now < deadline, "video is still in a spool"
            self.run_until(self.now + 0.5)

    def boot_base(self, clock_error_s=0.0):
        recorded = dict(sorted((r.id.camera, r.times_ms[-1]) for r in self.disk.records.values()))
        self._system_error_s = clock_error_s
        system = SystemTime(round((self.clock.now + clock_error_s) * 1000))
        clock = SiteClock.start(self.clock.now, system, list(recorded.values()))
        planner, holdings = Planner("auto", self._references), self.disk.holdings()
        core = BaseCore(
            self._site_key,
            self.keys,
            self.random.randbytes,
            planner=planner,
            holdings=holdings,
            recorded=recorded,
            clock=clock,
            workers=InlineWorkers(self.disk),
            **self._options,
        )
        live = LiveDecoder(self.disk, self.disk.checkpoints.__setitem__)
        self.base.boot(core, self.disk, live)

    def step_clock(self, step_s):
        """As an operator would."""
        self.core.clock.set(self.core.clock.site_ms(self.clock.now + step_s), self.clock.now)
        self.base.wake()

    def show_system_clock(self, error_s):
        """One of the readings that the base takes each second."""
        system = SystemTime(round((self.clock.now + self._system_error_s + error_s) * 1000))
        self.core.clock.observe(system, self.clock.now)
        self.base.wake()

    def watch(self, cameras, seconds=LINGER_S):
        """They are live for this long. A shorter time than the base's own lets gears change more often."""
        if self.base.station:
            self.core.watch(cameras, self.clock.now - LINGER_S + seconds)
            self.base.wake()

    def configure(self, camera, **values):
        if self.base.station:
            self.core.configure(camera, self.core.cameras[camera].settings.changed(values))
            self.base.wake()

    def kill_base(self):
        self.base.station = None
        self.disk.cut_power()

    def boot_node(self, camera, clock_error_s=0.0):
        skew_s = self.random.uniform(1, 10_000) - START
        core = NodeCore(
            self.keys[camera],
            self.shape,
            Spool(self.storages[camera], camera, self._spool_limit),
            self.random.randbytes,
            base=address_of(BASE),
            wall_offset_ms=1000 * (clock_error_s - skew_s),
            coders={Mode.VIDEO: lambda context: self._coder(context, self)},
        )
        receive = core.link.receive
        core.link.receive = lambda *arguments: self._note_acks(receive(*arguments))
        self.nodes[camera].boot(core, skew_s)

    def boot_clone(self, camera):
        """As from a copy of that camera's card. What it films is not in `made`."""
        node, spool = SimulatedNode(CLONE, self.clock, self.air), Spool(MemoryStorage(), camera)
        core = NodeCore(self.keys[camera], self.shape, spool, self.random.randbytes, base=address_of(BASE))
        self.cloned_streams.add(core.context.next_id.stream)
        node.boot(core, 0)
        node.film(self._frames(CLONE, CLONE), self.clock.now)
        return node

    def kill_node(self, camera):
        self.nodes[camera].core = None
        self.killed[camera].append(self.now)
        self.went_off.append(self.now)

    def stop_node(self, camera):
        self.went_off.append(self.now)
        self.nodes[camera].core.shut_down(self.clock.now + self.nodes[camera].skew_s)
        self.nodes[camera].core = None

    def unreported(self):
        """The records that cannot be decoded, and that the timeline and the alerts do not account for.

        What was removed from the disk is left out: the real recorder reports that itself.
        """
        pool, found = DecoderPool(DECODERS, self.disk.record, self.disk.checkpoint), []
        gaps = [record for record in self.disk.records.values() if record.mode is Mode.GAP]
        alerted = {notice.camera for notice in self.disk.notices if notice.kind == "gap"}
        for record_id, made in self.made.items():
            try:
                pool.get(record_id)
            except UndecodableError as error:
                if record_id in self.disk.records:
                    is_reported = bool(alerted) or error.cause in self.disk.removed
                else:
                    is_reported = record_id in self.disk.removed or (
                        record_id.camera in alerted and any(self._covers(gap, made) for gap in gaps)
                    )
                found += [made] * (not is_reported)
        return found

    def _covers(self, gap, made):
        """Provisional times are corrected later, so either the given times or the true ones will do."""
        true_ms = [(START + time) * 1000 for time in made.captured]
        return gap.id.camera == made.record.id.camera and any(
            gap.times_ms[0] - 150 <= times[-1] and times[0] <= gap.times_ms[1] + 150
            for times in (made.record.times_ms, true_ms)
        )

    def recorded(self):
        """By camera, the true and the recorded time of each frame that decodes. Each is checked."""
        pool, frames = DecoderPool(DECODERS, self.disk.record, self.disk.checkpoint), defaultdict(list)
        for record_id, made in self.made.items():
            try:
                decoded = pool.get(record_id)
            except UndecodableError as error:
                assert not error.damaged, error
                assert self.damaged or record_id not in self.acknowledged, f"acknowledged, but {error}"
                continue
            assert checksums(decoded.pictures) == made.checksums, f"{record_id} differs from its camera's"
            frames[record_id.camera] += zip(made.captured, decoded.record.times_ms, strict=True)
        return frames

    def missing(self, recorded=None):
        """By camera, the capture times of the frames that are not in the recording."""
        recorded = recorded or self.recorded()
        lost = {c: sorted(set(times) - dict(recorded[c]).keys()) for c, times in self.captured.items()}
        return {camera: times for camera, times in lost.items() if times}

    def live_after(self, time):
        """Seconds until the base has shown, for every camera, a picture captured after this time."""
        waits = (
            next((shown - time for shown, captured in self.shown[camera] if captured >= time), float("inf"))
            for camera in self.core.cameras
        )
        return max(waits)

    def is_reference(self, camera):
        cameras = self.core.cameras.values() if self.base.station else ()
        return any(camera in other.orders.references for other in cameras)

    def inter_view_share(self, since=0.0):
        records = [made.record for made in self.made.values() if made.captured[0] >= since]
        return sum(bool(record.references) for record in records) / len(records)

    def _note_acks(self, received):
        for span in (span for ack in received if isinstance(ack, Ack) for span in ack.spans):
            for record in map(span.first.step, range(span.last - span.first.sequence + 1)):
                is_safe = record in self.disk.records and record not in self.disk.unsynced
                assert is_safe or record in self.disk.removed, "acknowledged too soon"
                self.acknowledged.add(record)
        return received

    def _on_stored(self, arrival):
        if arrival.sender != arrival.record.id.camera:
            self.rescued.add(arrival.record.id)

    def _on_live(self, outcome):
        if outcome.decoded is not None and outcome.record.id.stream not in self.cloned_streams:
            made = self.made[outcome.record.id]
            assert checksums(outcome.decoded.pictures) == made.checksums, "a damaged picture was shown"
            self.shown[outcome.record.id.camera].append((self.now, made.captured[-1]))

    def _frames(self, camera, seed):
        width, height, rate = self.shape
        rng, number = np.random.default_rng(seed), 0

        def texture(side):
            coarse = rng.integers(16, 236, (height * 3 // 2 // side, width // side + 4), np.uint8)
            return cv2.resize(coarse, (width + 4 * side, height * 3 // 2), interpolation=cv2.INTER_CUBIC)

        scenery, shift = texture(12)[:, : width + 8], 2 * (camera % 4)
        while self.filming:
            picture = cv2.addWeighted(scenery, 0.7, texture(2), 0.3, 0)[:, shift : shift + width]
            yield Capture(np.ascontiguousarray(picture), round(number * 1e6 / rate))
            number += 1


class _Witnessed:
    def __init__(self, context, rig):
        super().__init__(context)
        self._rig, self._camera, self._true_times = rig, context.next_id.camera, {}

    def capture(self, picture, time_ms):
        self._true_times[time_ms] = self._rig.now
        self._rig.captured[self._camera].append(self._rig.now)
        super().capture(picture, time_ms)

    def produce(self, *, flush):
        if (record := super().produce(flush=flush)) is not None:
            captured = [self._true_times.pop(time_ms) for time_ms in record.times_ms]
            self._rig.made[record.id] = Made(record, captured, checksums(self.latest.pictures))
        return record


class _WitnessedH264(_Witnessed, VideoCoder):
    pass


class _WitnessedSwitch(_Witnessed, CodecSwitch):
    pass
