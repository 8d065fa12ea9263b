"""Targets for the files that people edit, copy and damage. Each is refused with a message, or else usable."""

import atexit
import json
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from basestation.clock.site_clock import SiteClock, SystemTime
from basestation.control.overrides import Overrides
from basestation.events.alerts import AlertKey
from basestation.ingest.keyring import Keyring
from basestation.recording import labels
from basestation.recording.store import segments
from basestation.run_state import RunState
from basestation.status import Notice
from node_agent.keyfile import read_key
from overhear.config import NodeConfig
from overhear.config.reader import load_any
from overhear.config.remote import RemoteSettings
from shared_proto.errors import OverhearError
from shared_proto.settings import Settings
from tests.system.fuzz.registry import target
from tests.system.fuzz.samples import RECORD

_SECRET, _NOW = "ab" * 32, SystemTime(1_800_000_000_000)


@cache
def _folder():
    folder = Path(tempfile.mkdtemp(prefix="overhear-fuzz-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _file(name, data):
    path = _folder() / name
    path.unlink(missing_ok=True)  # overwriting makes some file systems sync
    path.write_bytes(data)
    return path


def _json(**fields):
    return json.dumps({"version": 1, **fields}).encode()


@target(
    b'[site]\nname = "Farm"\n[radio]\nport = 7447\n[video]\nqp = 30\nbudget = "2M"\n'
    b'[recording]\nkeep_days = 1.5\nmax_size = "2 GB"\n[outputs]\nwebhook = "http://a:b@c/d"\n',
    '[camera]\nsource = “picamera”\nfps = "30000/1001"\nwidth = 640\nheight = 360\n'.encode("utf-16"),
    b'[radio]\nbase = "10.0.0.1"\noverhear = true\n[mesh]\nnetwork = "10.1.0.0/24"\n[spool]\nfolder = "a"\n',
)
def config_file(data):
    with suppress(OverhearError):
        load_any(_file("settings.toml", data))


def _keys(path):
    keyring = Keyring.open(path)
    for key in keyring.keys.values():
        key.name.encode()
    for camera, name in [*keyring.revoked.items(), *keyring.revoked_by.items()]:
        assert 0 < camera < 256
        name.encode()


def _overrides(path):
    overrides = Overrides(path)
    assert (overrides.budget(None).bits_per_second or 1) > 0
    for changes in overrides.cameras.values():
        assert Settings().changed(changes).values()


def _state(path):
    state = RunState.parse(path.read_bytes())
    assert RunState.parse(state.pack()) == state
    assert SiteClock.start(0, _NOW, [_NOW.time_ms], state.clock).site_ms(0) >= 0


def _names(path):
    shutil.copyfile(path, path.with_name("names.json"))
    for name in labels.load(path.parent).values():
        name.encode()


def _trial(path):
    settings = RemoteSettings(NodeConfig(path), path)
    assert settings.config
    settings.report.detail.encode()


_READERS = [_keys, lambda path: read_key(path).name.encode(), _overrides, _state, _names, _trial]
_ALERTS = {AlertKey("offline", 1, ""): Notice(5, "offline", "alert", "gate is offline", 1)}
_SOUND = [
    _json(
        site=_SECRET,
        cameras=[{"id": 1, "name": "gate", "secret": _SECRET}],
        revoked=[{"id": 2, "name": "yard", "by": "pi"}],
    ),
    _json(camera=1, name="gate", secret=_SECRET, site=_SECRET),
    _json(
        site={"budget": 50_000, "fill": False, "instead_of": None}, cameras={"1": {"qp": 20, "mode": "cs"}}
    ),
    RunState(SiteClock.start(0, _NOW, [5]).saved(1), _ALERTS, frozenset({2})).pack(),
    _json(names={"1": "Gate"}),
    _json(good={"camera.fps": 5}, refused={"radio.port": 9}, refusal="rolled back", file={}),
]


@target(*(bytes([number]) + sound for number, sound in enumerate(_SOUND)))
def json_files(data):
    """The first byte picks the kind of file."""
    with suppress(OverhearError):
        _READERS[data[0] % len(_READERS) if data else 0](_file("kept.json", data[1:]))


_FIRST = segments.HEADER + segments.frame(RECORD, len(segments.HEADER))


@target(_FIRST + segments.frame(RECORD, len(_FIRST)))
def segment_file(data):
    end = 0
    with suppress(OverhearError):
        for found in segments.scan(_file("00000001.seg", data)):
            assert end <= found.offset <= found.end <= len(data)
            end = found.end
