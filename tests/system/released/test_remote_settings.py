"""The first release's `overhear node` takes settings from this base, and undoes those that fail."""

import json
import os
import socket
import subprocess
import sys

import pytest

from basestation.ingest.keyring import Keyring
from basestation.service import BaseService
from node_agent.keyfile import write_key
from shared_proto.settings import Settings
from shared_proto.settings.camera import TrialOutcome
from tests.overhear.test_node import until
from tests.system.released.mixed_site import unpack_release

pytestmark = pytest.mark.slow
NODE = """
from overhear.cli import main
from overhear.config import remote
remote.PROOF_S, remote.TRIAL_S = 0.2, 5
main(["node", "node.toml"])
"""


def test_a_wrong_port_is_rolled_back_and_not_ordered_again(tmp_path):
    release = unpack_release(tmp_path / "release", "overhear", "basestation")
    keyring = Keyring.create(tmp_path / "site.keys")
    write_key(release / "node.key", keyring.enroll("gate"))
    service = BaseService(keyring, tmp_path / "video", address=("127.0.0.1", 0), settings=Settings())
    with service as base, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as deaf:
        deaf.bind(("127.0.0.1", 0))
        (release / "node.toml").write_text(
            '[camera]\nsource = "scene:0"\nwidth = 64\nheight = 36\nfps = 5\n'
            f'[radio]\nbase = "127.0.0.1"\nport = {base.address[1]}\noverhear = false\n'
        )
        environment = {**os.environ, "PYTHONPATH": str(release)}
        with subprocess.Popen([sys.executable, "-c", NODE], cwd=release, env=environment) as node:
            try:
                first = until(base, lambda camera: len(camera.own_settings.in_force) == 10)
                assert first.own_settings.capabilities.revision == 1
                assert "camera.width" not in first.health

                base.configure(1, {"radio.port": deaf.getsockname()[1]})
                rollback = until(base, lambda camera: camera.own_settings.rollback).own_settings.rollback
                assert (rollback.outcome, list(rollback.undone)) == (TrialOutcome.NO_VIDEO, ["radio.port"])
                saved = tmp_path / "video/settings.json"
                kept = {"1": {"radio.port": base.address[1]}}
                until(base, lambda _: json.loads(saved.read_text())["cameras"] == kept)

                base.configure(1, {"camera.fps": 4})
                until(base, lambda camera: camera.fps == 4 and camera.own_settings.state == "kept")
            finally:
                node.kill()
