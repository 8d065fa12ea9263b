"""One seeded run: a few overlapping faults, and then the promises are checked."""

import math
import random
from dataclasses import replace
from functools import partial
from itertools import pairwise

from overhear.simulation.air import BASE, Conditions
from shared_proto.settings import Settings
from tests.system.faults.rig import CLONE, Rig

LIVE_WITHIN_S = 2.0
CLONE_SILENCE_S = 2.5  # a clone that has taken a camera's place keeps it until it counts as offline
POWER_CUT_S = 13.5  # what a camera may hold only in memory, while the base is away
_CLOCK_ERRORS_S = (0, 0, 0.3, -3, 5, -3600, 86_400, -1.7e9)


class Story:
    def __init__(self, seed):
        rng = self._random = random.Random(f"faults {seed}")
        self.air = Conditions(rng.choice([0, 0, 0.05, 0.1]), 1, *rng.choice([(0, 0), (0.1, 0.05)]))
        settings = Settings(qp=rng.choice([12, 26]), batch=2, key_interval=rng.choice([0, 0, 0, 8]))
        references = rng.choice([None, {2: 1, 3: 2}, {2: 1, 3: 1}])
        shape, self._hold_s = {"size": (32, 32), "rate": 5}, 0
        gears = random.Random(f"gears {seed}") if seed % 5 in (0, 2) else None
        if gears:
            codec, self._hold_s = gears.choice(["h264", "h264", "av1", "auto"]), gears.choice([1, 2, 2, 4])
            settings = Settings(qp=settings.qp, hold=self._hold_s, codec=codec)
            shape = {"size": (64, 64), "rate": 8, "any_codec": True} if codec != "h264" else shape
        self.rig = Rig(seed, conditions=self.air, settings=settings, references=references, **shape)
        self.log, self._cuts, self.ends_at = [], [], 0.0
        self._clone_ends_at = 0.0
        self._base_dies = self._goes_back = False
        faults = [self._node, self._mid_batch, self._base, self._partition, self._clock, self._disk]
        for fault in rng.choices(faults, [3, 3, 3, 4, 1, 1], k=rng.choice([1, 2, 2, 3, 4])):
            start = rng.uniform(0, 3) + rng.choice([0, 1, 1, self.ends_at])
            lasts = rng.uniform(*rng.choices([(0.05, 3), (3, 14), (30, 40)], [80, 19, 1])[0])
            self.log.append(f"{start:.2f} to {start + lasts:.2f} s: {fault(start, start + lasts)}")
            self.ends_at = max(self.ends_at, start + lasts)
        if seed % 4 == 1:  # drawn last, so that the seeds of old failures tell the same stories
            fault = rng.choice([self._set_back, self._system_leap, self._clone, self._wrong_camera_clock])
            start = rng.uniform(0.5, self.ends_at + 1)
            end = start + rng.uniform(1, 12)
            self.log.append(f"{start:.2f} to {end:.2f} s: {fault(start, end)}")
            self.ends_at = max(self.ends_at, end)
        if seed % 4 == 0:  # then stored video is destroyed, and the loss must be reported
            fault = rng.choice([self._removal, self._backup, self._flipped_bit, self._full_card])
            start = self.ends_at + LIVE_WITHIN_S
            self.ends_at = start + rng.uniform(*((1, 4) if fault == self._removal else (6, 20)))
            self.log.append(f"{start:.2f} to {self.ends_at:.2f} s: {fault(start, self.ends_at)}")
            self.rig.damaged = True
        if gears:
            self._change_gears(gears, settings)

    def run(self):
        """Raises AssertionError. Returns the seconds until live video was back, and the frames checked."""
        rig = self.rig
        rig.run_until(self.ends_at)
        if any(record.stream in rig.cloned_streams for record in rig.disk.records):
            self.ends_at = max(self.ends_at, self._clone_ends_at + CLONE_SILENCE_S)
        if self._hold_s:
            # The base cannot tell a restarted camera from a clone until the hold has passed in silence.
            silent_s = max(rig.went_off, default=-math.inf) + self._hold_s - self.ends_at
            rig.run_until(self.ends_at + 0.01)
            rig.watch(rig.nodes)
            self.ends_at += max(0, silent_s) + self._hold_s * bool(rig.cloned_streams)
        rig.run_until(self.ends_at + LIVE_WITHIN_S + 0.5)
        live_s = rig.live_after(self.ends_at)
        rig.finish()
        recorded = rig.recorded()
        missing = rig.missing(recorded)
        if rig.damaged:
            made = {(key.camera, time) for key, made in rig.made.items() for time in made.captured}
            made -= {(made.record.id.camera, time) for made in rig.unreported() for time in made.captured}
            missing = {c: [time for time in times if (c, time) not in made] for c, times in missing.items()}
        for camera, times in missing.items():
            cuts, excused_s = rig.killed[camera], POWER_CUT_S + self._hold_s
            lost = [time for time in times if not any(0 <= cut - time < excused_s for cut in cuts)]
            assert not lost, f"camera {camera} lost frames from {lost[0]:.2f} to {lost[-1]:.2f} s"
        for camera, frames in recorded.items():
            # If camera and base both lose power, neither knows the hour of what only a listener has kept.
            rescued = {time for key in rig.rescued if key.camera == camera for time in rig.made[key].captured}
            ordered = sorted(frame for frame in frames if frame[0] not in rescued or not self._base_dies)
            falls = [time for (time, first_ms), (_, second_ms) in pairwise(ordered) if first_ms >= second_ms]
            assert len(falls) <= self._goes_back, f"camera {camera}'s time goes back at {falls[-1]:.2f} s"
        assert live_s <= LIVE_WITHIN_S, f"live video was back after {live_s:.2f} s"
        return live_s, sum(map(len, recorded.values()))

    def _change_gears(self, rng, settings):
        """The cameras hold their video, while viewers come and go and an operator changes the codec."""
        rig, time = self.rig, rng.uniform(0, 4)
        self.log.append(f"cameras hold up to {settings.hold} s, with codec {settings.codec}")
        while time < self.ends_at:
            camera, stay_s = rng.choice(list(rig.nodes)), rng.uniform(0.2, 4)
            if settings.codec != "h264" and rng.random() < 0.25:
                codec = rng.choice(["h264", "av1"])
                rig.at(time, partial(rig.configure, camera, codec=codec))
                self.log.append(f"{time:.2f} s: camera {camera} is set to {codec}")
            else:
                rig.at(time, rig.watch, [camera], stay_s)
                self.log.append(f"{time:.2f} to {time + stay_s:.2f} s: camera {camera} is watched")
            time += rng.uniform(0.1, 6)

    def _node(self, start, end, camera=None):
        rig, error_s = self.rig, self._random.choice(_CLOCK_ERRORS_S)
        camera = camera or self._random.choice(list(rig.nodes))
        rig.at(start, lambda: rig.nodes[camera].core and rig.kill_node(camera))
        rig.at(end, lambda: rig.nodes[camera].core or rig.boot_node(camera, error_s))
        return f"camera {camera} loses power, and wakes with its clock {error_s:+} s out"

    def _mid_batch(self, start, end):
        """A reference dies between two datagrams, and only its listeners have heard the last few."""
        rig, send, left, dying = self.rig, self.rig.air.send, self._random.randint(1, 4), None

        def sending(sender, datagram, address):
            nonlocal left, dying
            if dying is None and start <= rig.now < end and rig.is_reference(sender):
                dying = sender
                self._cut({frozenset((BASE, sender))}, rig.now, end, at_once=True)
                self._node(math.inf, end, sender)
            if sender == dying and rig.now < end and len(datagram) > 100 and (left := left - 1) == 0:
                send(sender, datagram, address)
                rig.kill_node(sender)
            elif sender in (BASE, CLONE) or rig.nodes[sender].core:
                send(sender, datagram, address)

        rig.air.send = sending
        return f"a reference dies after {left} datagrams that the base does not hear"

    def _base(self, start, end):
        rig, error_s = self.rig, self._random.choice(_CLOCK_ERRORS_S)
        self._base_dies = True
        rig.at(start, rig.kill_base)
        rig.at(end, lambda: rig.base.station or rig.boot_base(error_s))
        return f"the base loses power, and wakes with its clock {error_s:+} s out"

    def _partition(self, start, end):
        pairs = [frozenset((a, b)) for a in range(4) for b in range(a)]
        station = self._random.randrange(4)
        cut = self._random.choice([[p for p in pairs if station in p], self._random.sample(pairs, 2)])
        self._cut(set(cut), start, end)
        return f"no link between {sorted(map(sorted, cut))}"

    def _clock(self, start, end):
        step_s = self._random.choice([2.5, 60, 86_400])
        self.rig.at(end, lambda: self.rig.base.station and self.rig.step_clock(step_s))
        return f"at the end, the base's clock jumps by {step_s} s"

    def _set_back(self, start, end):
        step_s, self._goes_back = self._random.choice([-2.5, -60, -86_400]), True
        self.rig.at(end, lambda: self.rig.base.station and self.rig.step_clock(step_s))
        return f"at the end, an operator sets the base's clock back by {-step_s} s"

    def _system_leap(self, start, end):
        """It passes too soon to be believed, so site time must not move."""
        rig, leap_s = self.rig, self._random.choice([60, -60, 365 * 86_400, -365 * 86_400])

        def show(error_s):
            if rig.base.station:
                offset_ms = rig.core.clock.offset_ms
                rig.show_system_clock(error_s)
                assert rig.core.clock.offset_ms == offset_ms, "site time followed a passing leap"

        for second in range(math.ceil(end - start)):
            rig.at(start + second, show, leap_s)
        rig.at(end, show, 0)
        return f"the system clock of the base is {leap_s:+} s out"

    def _wrong_camera_clock(self, start, end):
        """It stops cleanly, so no frame is excused, and it dates its spool by that clock."""
        rig, camera = self.rig, self._random.choice(list(self.rig.nodes))
        error_s = self._random.choice([-1.7e9, -3600, 3600, 365 * 86_400])

        def restart():
            if rig.nodes[camera].core:
                rig.stop_node(camera)
                rig.boot_node(camera, error_s)

        self._cut({frozenset((BASE, camera))}, start, end)
        rig.at(start + 0.5, restart)
        return f"camera {camera} restarts out of range, with its clock {error_s:+} s out"

    def _clone(self, start, end):
        rig, camera = self.rig, self._random.choice(list(self.rig.nodes))
        self._clone_ends_at = end
        rig.at(start, lambda: rig.at(end, setattr, rig.boot_clone(camera), "core", None))
        return f"a second camera runs with the key of camera {camera}"

    def _disk(self, start, end):
        self.rig.at(start, setattr, self.rig.disk, "full", True)
        self.rig.at(end, setattr, self.rig.disk, "full", False)
        return "the base's disk is full"

    def _removal(self, start, end):
        disk, share = self.rig.disk, self._random.choice([0, 0.5, 0.9])
        self.rig.at(start, lambda: disk.remove(round(share * len(disk.records))))
        self.rig.at(start, setattr, disk, "away", True)
        self.rig.at(end, setattr, disk, "away", False)
        return f"all but the first {share:.0%} of the recording is deleted under the base"

    def _backup(self, start, end):
        rig, share = self.rig, self._random.random()
        rig.at(start, rig.kill_base)
        rig.at(start + 1, lambda: rig.disk.remove(round(share * len(rig.disk.records))))
        rig.at(end, rig.boot_base)
        self._base_dies = True
        return f"the base is off, and a backup of the first {share:.0%} is restored"

    def _flipped_bit(self, start, end):
        rig, camera = self.rig, self._random.choice(list(self.rig.nodes))
        self._cut({frozenset((BASE, camera))}, start, end)
        rig.at(end - 0.2, rig.stop_node, camera)
        rig.at(end - 0.1, rig.storages[camera].flip_a_bit, self._random)
        rig.at(end, rig.boot_node, camera)
        return f"camera {camera} spools, and restarts with a flipped bit in its spool"

    def _full_card(self, start, end):
        rig, camera = self.rig, self._random.choice(list(self.rig.nodes))
        self._cut({frozenset((BASE, camera))}, start, end)
        rig.at(start, setattr, rig.storages[camera], "full", True)
        rig.at(end - 0.2, rig.stop_node, camera)
        rig.at(end, rig.boot_node, camera)
        return f"camera {camera} restarts in an outage, with its card full"

    def _cut(self, pairs, start, end, at_once=False):
        def change(how):
            how(pairs)
            self.rig.air.conditions = replace(self.air, deaf=frozenset().union(*self._cuts))

        change(self._cuts.append) if at_once else self.rig.at(start, change, self._cuts.append)
        self.rig.at(end, change, self._cuts.remove)
