"""Small updates, and a simulated site whose cameras install them in real folders."""

import random
from fractions import Fraction

from node_agent.capture import Capture
from node_agent.transport.updates import UpdateReceiver
from overhear.simulation.site import START, SimulatedSite
from overhear.update import build, launcher
from overhear.update.installer import FolderInstaller
from shared_proto.updates.file import open_file, signer_of
from shared_proto.updates.installer import Standing, UpdateState
from tests.media import moving_pictures

KEY = bytes(range(32))
SIGNER = signer_of(KEY)
RATE = 2


def files_of(serial, size=0, main="print('running', __file__)"):
    return {
        "overhear/__init__.py": b"",
        "overhear/__main__.py": main.encode(),
        "overhear/ballast": random.Random(serial).randbytes(size),
    }


def update_bytes(serial, size=0, *, key=KEY, needs="", files=None, trial_s=3):
    files = files or files_of(serial, size)
    return build.signed(files, {"node": needs, "base": needs}, "9.0", serial, trial_s, key)[1]


def update(serial, size=0, *, key=KEY, **more):
    return open_file(update_bytes(serial, size, key=key, **more), signer_of(key))


def boot(folder, role="node"):
    """As the launcher and then the program would. Installing takes no time."""
    return FolderInstaller(folder, role, SIGNER, launcher.choose(folder)[0], start=lambda job: job())


def stage(folder, file, attempt=1):
    installer = boot(folder)
    installer.append(file.tag, file.archive[installer.saved(file.tag) :])
    installer.install(file.head, attempt)
    return installer


def install(folder, file):
    assert stage(folder, file).must_restart
    boot(folder).keep()


class Film:
    """It runs until the test ends it."""

    live, frame_count, rate = False, None, Fraction(RATE)

    def __init__(self, size=(64, 48), noise=0):
        (self.width, self.height), self._noise, self.is_over = size, noise, False

    def frames(self):
        pictures, at = list(moving_pictures(8, (self.width, self.height))), 0
        while not self.is_over:
            picture = pictures[at % 8].copy()
            picture.flat[: self._noise] = list(random.Random(at).randbytes(self._noise))
            yield Capture(picture, at * 1_000_000 // RATE)
            at += 1


class UpdatingSite(SimulatedSite):
    """A camera restarts at once when its installer asks. Those in `broken` fail to start an update."""

    def __init__(self, folder, cameras, scenario, **film):
        self.folder, self.installers, self.broken, self.restarts = folder, {}, set(), []
        self.is_watched = False
        super().__init__({name: Film(**film) for name in cameras}, folder / "recording", scenario)
        self.clock.run_until(START + 4)

    def updates_of(self, camera):
        return self.folder / f"{camera}.updates"

    def boot_node(self, camera):
        installer = boot(self.updates_of(camera))
        if installer.is_on_trial and camera in self.broken:
            installer = boot(self.updates_of(camera))
        super().boot_node(camera)
        self.installers[camera] = installer
        self.nodes[camera].core.updates = UpdateReceiver(installer)

    def offer(self, file, *, attempt=1, installing=True):
        self.core.rollout.begin(file, attempt, dict.fromkeys(self.keys, Standing(UpdateState.WAITING)))
        self.core.rollout.installing = installing

    @property
    def states(self):
        return [standing.state.name for standing in self.core.rollout.standings.values()]

    def until(self, condition, seconds=300):
        began = self.clock.now
        while not condition():
            assert self.clock.now < began + seconds, self.core.rollout.standings
            self.core.watch(self.keys if self.is_watched else (), self.clock.now)
            self.clock.run_until(self.clock.now + 0.25)
            for camera, node in self.nodes.items():
                if self.installers[camera].must_restart and node.core:
                    node.core.shut_down(self.clock.now + node.skew_s)
                    self.restarts.append(camera)
                    self.boot_node(camera)
            assert sum(state in ("INSTALLING", "ON_TRIAL") for state in self.states) <= 1
        return self.clock.now - began

    def wait(self, seconds):
        end = self.clock.now + seconds
        self.until(lambda: self.clock.now >= end)

    def assert_no_frame_is_lost(self):
        for film in self.sources:
            film.is_over = True
        self.run()
        self.recorder.sync()
        for camera, node in self.nodes.items():
            assert sum(1 for _ in self.recording.frames(camera)) == node.captured
