"""The power fails at every sync of an update, and what was not synced is lost or torn."""

import os
import random
import shutil
import stat
from contextlib import suppress

import pytest

from node_agent.transport.updates import UpdateReceiver
from overhear.simulation.site import Scenario
from overhear.update import launcher
from shared_proto.settings import Settings
from shared_proto.updates.file import CHUNK_BYTES
from shared_proto.updates.installer import UpdateState, UpdateStep
from shared_proto.wire.messages import UpdateChunk, UpdateOffer
from tests.system.faults.updates.rig import UpdatingSite, boot, files_of, install, update

SIZE = 150_000


class Card:
    """Knows what each sync has made safe: a file's bytes, or a folder's names, and never both."""

    def __init__(self, root):
        self.root, self._safe, self._held = root, {}, []
        for path in root, *root.rglob("*"):
            self.synced(path)

    def synced(self, path):
        self._safe[self._inode(path)] = self._content(path)

    def close(self):
        for descriptor in self._held:
            os.close(descriptor)

    def after_cut(self, target, chance):
        """Each change that was not synced has reached the card by its own chance."""
        self._copy(self._inode(self.root), self.root, target, chance)

    def _inode(self, path):
        self._held.append(os.open(path, os.O_RDONLY))  # so that its number is not used again
        status = os.fstat(self._held[-1])
        return status.st_ino, stat.S_ISDIR(status.st_mode)

    def _content(self, path):
        return (
            {each.name: self._inode(each) for each in path.iterdir()} if path.is_dir() else path.read_bytes()
        )

    def _copy(self, inode, path, target, chance):
        safe = self._safe.get(inode, {} if inode[1] else b"")
        latest = self._content(path) if path.exists() and path.stat().st_ino == inode[0] else safe
        if not inode[1]:
            torn = safe + bytes(max(0, len(latest) - len(safe)) // 2)
            target.write_bytes(safe if latest == safe or not chance() else latest if chance() else torn)
            return
        target.mkdir()
        for name in sorted(safe.keys() | latest.keys()):
            if entry := (latest if chance() else safe).get(name):
                self._copy(entry, path / name, target / name, chance)


def deliver(folder, file):
    """A whole update, from the first chunk to the end of its trial."""
    receiver = UpdateReceiver(boot(folder))
    receiver.offer(UpdateOffer(file.tag, 1, UpdateStep.INSTALL, file.head), 0)
    for index in range(file.manifest.chunks):
        receiver.chunk(UpdateChunk(file.tag, index, file.archive[index * CHUNK_BYTES :][:CHUNK_BYTES]), 0)
    status = UpdateReceiver(boot(folder)).offer(UpdateOffer(file.tag, 1, UpdateStep.KEEP, b""), 0)
    assert status.state is UpdateState.DONE


def cuts(folder, monkeypatch, earlier, seeds):
    """Copies of a card, as each cut leaves it."""
    (root := folder / "card").mkdir()
    (root / "node.toml").write_text("settings")
    for serial in earlier:
        install(root / "1.updates", update(serial, SIZE))
    card, copies = Card(root), []

    def cut():
        for seed in seeds:
            draw = random.Random(f"{seed} {len(copies)}").random
            copies.append(folder / f"cut{len(copies)}")
            card.after_cut(copies[-1], lambda seed=seed, draw=draw: seed > 0 and draw() < 0.5)

    def sync(descriptor):
        cut()
        card.synced(type(root)(os.readlink(f"/proc/self/fd/{descriptor}")))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        deliver(root / "1.updates", update(9, SIZE))
        cut()
    card.close()
    return copies


def serial_of(version):
    """Raises unless the folder holds exactly one of the updates."""
    for serial in 1, 2, 9:
        with suppress(OSError):
            if all((version / name).read_bytes() == data for name, data in files_of(serial, SIZE).items()):
                return serial
    raise AssertionError(f"{version} is no whole version")


@pytest.mark.parametrize("earlier", [(), (1, 2)], ids=["first update", "third update"])
def test_every_cut_leaves_the_old_version_or_the_whole_new_one(tmp_path, monkeypatch, capsys, earlier):
    copies, old = cuts(tmp_path, monkeypatch, earlier, seeds=(0, 1)), max(earlier, default=None)
    outcomes = []
    for card in copies:
        # The version's own checksums are not to cover up for a missing sync.
        state = launcher.read_versions(card / "1.updates")
        assert all(launcher.is_whole(card / "1.updates" / n) for n in (state.trial, state.current) if n)
        starts = [launcher.choose(card / "1.updates") for _ in range(2)]
        outcomes.append(
            tuple((version and serial_of(version), bool(deadline)) for version, deadline in starts)
        )
        assert (card / "node.toml").read_text() == "settings"
    stays, tries, keeps = ((old, False),) * 2, ((9, True), (old, False)), ((9, False),) * 2
    assert len(copies) >= 40 and set(outcomes) == {stays, tries, keeps} and outcomes[-2:] == [keeps, keeps]


@pytest.mark.slow
def test_after_every_cut_the_camera_streams_and_the_update_can_be_finished(tmp_path, monkeypatch):
    copies = cuts(tmp_path, monkeypatch, (1,), seeds=(2,))
    print(f"\n{len(copies)} cuts")
    assert len(copies) >= 20
    for card in copies:
        with UpdatingSite(card, "a", Scenario(Settings(preset="ultrafast", inter_view=False))) as site:
            site.until(lambda: site.core.cameras[1].stored.frames, 20)
            site.offer(update(9, SIZE), attempt=2)
            site.until(lambda: site.states == ["DONE"])
            site.assert_no_frame_is_lost()
        assert serial_of(launcher.choose(card / "1.updates")[0]) == 9
        shutil.rmtree(card)
