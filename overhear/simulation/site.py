"""Sets up a site, and runs it until the base holds every frame."""

import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from basestation.control.planner.planner import Planner
from basestation.core import BaseCore
from basestation.decoding.decoder import LiveDecoder
from basestation.decoding.workers import InlineWorkers
from basestation.ingest.keyring import MAX_CAMERAS
from basestation.modes.interface import DueFrame, Workers
from basestation.recording import Recorder, Recording
from basestation.snapshot import snapshot
from basestation.status import SiteStatus
from node_agent import modes
from node_agent.capture import Source, padding_of
from node_agent.core import NodeCore
from node_agent.modes.interface import CoderFactory, Shape
from node_agent.spool.spool import MemoryStorage, Spool
from node_agent.transport.relay import Relay
from overhear.simulation.air import BASE, BROADCAST, MESH, Air, Conditions, address_of
from overhear.simulation.clock import VirtualClock
from overhear.simulation.stations import SimulatedBase, SimulatedNode
from shared_proto.errors import OverhearError
from shared_proto.radio.hearing import Hearing
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from shared_proto.wire.sealing import KEY_BYTES, NodeKey

START = 1_767_268_800.0  # noon UTC on 1 January 2026: fixed, so that a seed decides every byte
_BOOT_S = 3.0  # cameras are switched on this long before their first frame
_GIVE_UP_S = 120.0


@dataclass(frozen=True)
class Scenario:
    settings: Settings = field(default_factory=Settings)
    planner: str = "auto"
    budget: int | None = None  # bits per second
    conditions: Conditions = field(default_factory=Conditions)
    seed: int = 0
    frames: int | None = None  # of each camera, at most
    camera_settings: Mapping[int, Settings] = field(default_factory=dict)  # by id, where they differ
    references: Mapping[int, int] | None = None  # a fixed plan, in the planner's place
    coders: Mapping[Mode, CoderFactory] = field(default_factory=lambda: modes.CODERS)
    charge_cpu: bool = False
    routes: str | None = None  # the route planner, if cameras relay for each other


class SimulatedSite:
    """Cameras have the ids 1, 2, 3 … in the order of `sources`."""

    def __init__(self, sources: Mapping[str, Source], folder: Path, scenario: Scenario) -> None:
        if len(sources) > MAX_CAMERAS:
            raise OverhearError(f"one base serves at most {MAX_CAMERAS} cameras, not {len(sources)}")
        self.scenario, self._random = scenario, random.Random(f"site {scenario.seed}")
        self._site_key = self._random.randbytes(KEY_BYTES)
        self.sources: Sequence[Source] = list(sources.values())
        self.keys = {
            camera: NodeKey(camera, name, self._random.randbytes(KEY_BYTES), self._site_key)
            for camera, name in enumerate(sources, 1)
        }
        self.clock = VirtualClock(START - _BOOT_S)
        self.air = Air(self.clock, scenario.conditions, scenario.seed)
        self.base = SimulatedBase(self.clock, self.air)
        self.nodes = {
            c: SimulatedNode(c, self.clock, self.air, charge_cpu=scenario.charge_cpu) for c in self.keys
        }
        self.storages = {camera: MemoryStorage() for camera in self.keys}
        planner = Planner(scenario.planner, scenario.references)
        with ExitStack() as undo:
            self.recorder = undo.enter_context(Recorder(folder, fresh=True))
            self.recording = undo.enter_context(Recording(folder))
            self._resources = undo.pop_all()
        self.boot_base(planner)
        for camera, source in enumerate(self.sources, 1):
            self.boot_node(camera)
            self.nodes[camera].film(itertools.islice(source.frames(), scenario.frames), START)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def core(self) -> BaseCore:
        assert self.base.station is not None
        return self.base.station.core

    def boot_base(
        self,
        planner: Planner | None = None,
        workers: Workers | None = None,
        show: Callable[[DueFrame], None] | None = None,
    ) -> None:
        scenario = self.scenario
        core = BaseCore(
            self._site_key,
            self.keys,
            self._random.randbytes,
            settings=scenario.settings,
            planner=planner or Planner(scenario.planner, scenario.references),
            origin_ms=round(START * 1000),
            budget=scenario.budget,
            holdings=self.recorder.holdings(),
            recorded=self.recorder.latest_times_ms(),
            routes=scenario.routes or "air",
            workers=workers or InlineWorkers(self.recording),
            show=show,
        )
        for camera, settings in scenario.camera_settings.items():
            core.configure(camera, settings)
        live = LiveDecoder(self.recording, self.recorder.add_checkpoint)
        self.base.boot(core, self.recorder, live)

    def boot_node(self, camera: int) -> None:
        source, relays = self.sources[camera - 1], self.scenario.routes is not None
        skew_s = self._random.randrange(1, 10_000) - START  # a monotonic clock counts from its own boot
        relay = Relay(self.keys[camera], self._random.randbytes, MESH, [BROADCAST]) if relays else None
        core = NodeCore(
            self.keys[camera],
            Shape(source.width, source.height, source.rate),
            Spool(self.storages[camera], camera),
            self._random.randbytes,
            base=address_of(BASE),
            wall_offset_ms=-1000 * skew_s,
            coders=self.scenario.coders,
            relay=relay,
        )
        core.context.padding = padding_of(source)
        if not self.scenario.conditions.monitors:
            core.hearing = Hearing.NO_MONITOR_MODE
        self.nodes[camera].boot(core, skew_s)

    def status(self) -> SiteStatus:
        return snapshot(self.core, self.base.now)

    def run(self, progress: Callable[[int], None] = lambda captured: None) -> None:
        """Raises OverhearError if the air is so bad that some video never arrives."""
        nodes, state, changed_at = self.nodes.values(), (0, 0), self.clock.now
        while not all(node.done for node in nodes):
            self.clock.run_until(self.clock.now + 0.05)
            stored = (
                sum(camera.stored.frames for camera in self.core.cameras.values()) if self.base.station else 0
            )
            latest = sum(node.captured for node in nodes), stored
            if latest != state or not all(node.finished for node in nodes):
                state, changed_at = latest, self.clock.now
                progress(latest[0])
            elif self.clock.now > changed_at + _GIVE_UP_S:
                stuck = ", ".join(self.keys[node.camera].name for node in nodes if not node.done)
                raise OverhearError(f"the base cannot be reached, so video is still in the spool of {stuck}")
