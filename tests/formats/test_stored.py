"""What version 1 put on a disk still opens, and gives the same pictures."""

import json
import shutil
from dataclasses import replace

import pytest

from basestation.control.overrides import Overrides
from basestation.ingest.keyring import Keyring
from basestation.recording import Recorder, Recording
from basestation.recording.verify import verify
from node_agent.keyfile import read_key
from node_agent.spool.spool import Spool
from node_agent.spool.storage import DiskStorage
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.codecs.h264.shading import Shading
from shared_proto.codecs.h264.warp import Warp
from shared_proto.modes.video.batch import Group, ReferenceSource, Restart, Splice, restarts, unpack_batch
from shared_proto.wire.sealing import NodeKey
from tests.formats.fixtures import EXACT, RECORDINGS, expected, folder_of, signature, signatures
from tests.system.fuzz.samples import ID, RECORD


@pytest.fixture
def copy(tmp_path):
    return lambda name: shutil.copytree(folder_of(name) / name, tmp_path / name)


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_gives_the_same_pictures(name, copy):
    with Recording(copy(name)) as recording:
        found, wanted = signatures(name, recording), expected(name)
    assert found.keys() == wanted.keys()
    for frame, digits in found.items():
        pairs = zip(bytes.fromhex(digits), bytes.fromhex(wanted[frame]), strict=True)
        assert max(abs(a - b) for a, b in pairs) <= (0 if name in EXACT else 12), frame


def test_the_video_uses_every_kind_of_step(copy):
    records = []
    for name in ("video", "groups"):
        with Recording(copy(name)) as recording:
            records += [record for camera in recording.cameras() for record in recording.records(camera.id)]
    steps = [step for record in records for step in unpack_batch(record.payload)]
    assert set(map(type, steps)) == {bytes, Group, Splice, Restart, Warp, Shading, Restoration}
    assert {step.source for step in steps if isinstance(step, Splice)} == set(ReferenceSource)


def test_the_held_video_has_groups_that_go_on_with_and_without_a_neighbour(copy):
    with Recording(copy("held")) as recording:
        records = [record for camera in recording.cameras() for record in recording.records(camera.id)]
    shapes = {
        (bool(record.references), restarts(record.payload))
        for record in records
        for step in unpack_batch(record.payload)
        if isinstance(step, Group) and step.goes_on and len(step.pictures) > 2
    }
    assert shapes >= {(False, False), (True, True)}


def test_a_seek_starts_from_a_stored_checkpoint(copy):
    with Recording(copy("video")) as recording:
        record = next(record for record in recording.records(3) if recording.checkpoint(record.id))
        time_ms, picture = next(recording.frames(3, record.times_ms[-1]))
    assert signature("video", picture) == expected("video")[f"cam3 {time_ms}"]


def test_a_base_takes_the_recording_over(copy):
    with Recorder(folder := copy("video"), fresh=False) as recorder:
        assert {holding[0] for holding in recorder.holdings()} == {1, 2, 3}
    report = verify(folder)
    assert report.sound and sum(camera.frames for camera in report.cameras.values()) == len(expected("video"))


def test_a_spool_keeps_its_records_and_the_correction_of_their_times(copy):
    corrected = replace(RECORD, times_ms=tuple(time_ms + 5000 for time_ms in RECORD.times_ms))
    assert list(Spool(DiskStorage(copy("spool")), ID.camera).oldest()) == [corrected]


def test_key_files_and_settings(tmp_path):
    def written(**fields):
        (path := tmp_path / "file").write_text(json.dumps({"version": 1, **fields}))
        return path

    key, secret, site = NodeKey(2, "gate", b"\1" * 32, b"\2" * 32), "01" * 32, "02" * 32
    assert read_key(written(camera=2, name="gate", secret=secret, site=site)) == key
    cameras, revoked = [{"id": 2, "name": "gate", "secret": secret}], [{"id": 1, "name": "shed"}]
    keyring = Keyring.open(written(site=site, cameras=cameras, revoked=revoked))
    assert (keyring.keys, keyring.revoked) == ({2: key}, {1: "shed"})
    overrides = Overrides(written(site={"budget": 50_000, "instead_of": None}, cameras={"2": {"qp": 24}}))
    assert (overrides.budget(None), overrides.cameras) == ((50_000, True), {2: {"qp": 24}})
