"""The base's tracker against a camera's real trials, reported as this version does and as the first did."""

import pytest

from basestation.settings.trials import SettingsTracker
from overhear.config import NodeConfig
from overhear.config.remote import PROOF_S, TRIAL_S, RemoteSettings
from shared_proto.settings import Settings
from shared_proto.settings.camera import TrialOutcome, as_first_release
from shared_proto.settings.capabilities import CURRENT, Capabilities
from shared_proto.wire.messages import pack, unpack


class Pair:
    def __init__(self, folder, capabilities):
        self.camera, self.capabilities = RemoteSettings(NodeConfig(), folder / "settings.json"), capabilities
        self.settings = Settings()
        self.restart_base()

    def restart_base(self):
        self.tracker = SettingsTracker()
        self.tracker.joined(self.capabilities)

    def change(self, changes):
        self.settings = self.settings.changed(changes)
        self.tracker.changed(changes)

    def order(self):
        return self.camera.offer(self.settings.options)

    def report(self):
        (report,) = unpack(pack(self.camera.report))
        if self.capabilities != CURRENT:
            values = {**report.values, "settings": as_first_release(report.outcome, report.detail), "hot": 1}
            health, report = self.tracker.split_health(values, self.settings)
            assert health == {"hot": 1}
        self.settings = self.settings.changed(self.tracker.observe(report, self.settings))
        return self.tracker.status(self.settings)

    def run(self, working):
        for now in 0, PROOF_S, TRIAL_S:
            self.camera.observe(now, working=working)


@pytest.fixture(params=[CURRENT, Capabilities()], ids=["current", "released"])
def pair(request, tmp_path):
    return Pair(tmp_path, request.param)


def test_a_change_is_followed_until_it_is_kept(pair):
    assert pair.report().state == "kept"
    pair.change({"camera.fps": 12.5})
    assert pair.report().state == "pending"
    assert pair.order()
    assert pair.report().state == "on_trial"
    pair.run(working=True)
    assert pair.report().state == "kept"


@pytest.mark.parametrize("base_restarts", [False, True])
def test_what_was_rolled_back_is_gone_and_what_was_kept_stays(pair, base_restarts):
    pair.change({"radio.port": 7000, "camera.fps": 12.5})
    pair.order()
    pair.run(working=True)
    pair.change({"radio.port": 9, "camera.fps": ""})
    pair.order()
    pair.run(working=False)
    if base_restarts:
        pair.restart_base()
    rollback = pair.report().rollback
    assert (rollback.outcome, rollback.undone) == (TrialOutcome.NO_VIDEO, {"radio.port": 9, "camera.fps": ""})
    assert not pair.order()
    assert pair.report().state == "rolled_back"

    pair.change({"camera.fps": 5})
    assert pair.order()
    assert (pair.camera.config.radio.port, pair.camera.config.camera.fps) == (7000, 5)
    assert pair.report().state == "on_trial"


def test_a_repeated_report_does_not_undo_the_next_change(pair):
    pair.change({"radio.port": 9})
    pair.order()
    pair.run(working=False)
    pair.report()
    pair.change({"camera.fps": 5})
    assert pair.report().state == "pending"
    assert pair.settings.options["camera.fps"] == 5
