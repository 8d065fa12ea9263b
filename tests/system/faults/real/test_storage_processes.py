"""A real base and real cameras, whose files and disks are taken away, damaged or filled."""

import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from basestation.recording import Recording
from tests.system.faults.real.mounts import SMALL_DISK, fill, in_own_mounts
from tests.system.faults.real.processes import Site, wait_for

pytestmark = pytest.mark.slow


def stop(process):
    process.terminate()
    return process.wait(60)


def wait_for_log(site, name, words):
    wait_for(lambda: words in site.log(name), f'"{words}" from {name}', 60)


def check_losses_show(site):
    """The timeline calls recorded exactly what plays, and marks a loss. Returns the frames' times."""
    with Recording(site.recording) as recording:
        times = [time_ms for time_ms, _ in recording.frames(1)]
        spans = recording.spans().get(1, [])
        recorded = [range(span.start_ms, span.end_ms + 1) for span in spans if span.kind == "recorded"]
        assert times == [time for time in recording.frame_times(1) if any(time in span for span in recorded)]
        assert "lost" in [span.kind for span in spans]
        assert ("gap", "alert") in [(notice.kind, notice.level) for notice in recording.notices()]
    assert site.run("verify", "verify", site.recording).wait(120) == 1
    return times


def test_deleting_the_segments_under_a_running_base(tmp_path):
    with Site(tmp_path, seconds=30, cameras=1, hold=0.2) as site:  # a record for each frame
        site.start()
        wait_for(lambda: len(site.acknowledged) > 60, "more than a camera remembers")
        for path in site.recording.glob("segments/*"):
            path.unlink()
        before = site.acknowledged
        assert site.nodes[0].wait(180) == 0
        with Recording(site.recording) as recording:
            later = [key for key in site.acknowledged - before if key.sequence > max(before).sequence + 30]
            assert len(later) > 10 and all(map(recording.record, later))
        wait_for_log(site, "base", "was removed from")
        assert stop(site.base) == 0
        assert len(check_losses_show(site)) > 25


def test_a_backup_is_restored_and_a_bit_flips_while_a_camera_spools(tmp_path):
    with Site(tmp_path, seconds=60, cameras=1) as site:
        site.start()
        shutil.copytree(site.recording / "segments", tmp_path / "backup")
        wait_for(lambda before=site.acknowledged: len(site.acknowledged - before) > 10, "more video")
        stop(site.base)
        wait_for_log(site, "cam1", "video goes to the spool")
        assert stop(site.nodes[0]) == 0
        shutil.rmtree(site.recording / "segments")
        (tmp_path / "backup").rename(site.recording / "segments")
        spooled = min(tmp_path.glob("cam1.spool/*.spool"))
        data = bytearray(spooled.read_bytes())
        data[len(data) // 2] ^= 4
        spooled.write_bytes(data)
        site.start_base()
        node = site.run("node", "cam1")
        wait_for(lambda: not spooled.exists(), "the spool to empty")
        for words in ("was removed from", "cannot be decoded", "spool was damaged"):
            wait_for_log(site, "base", words)
        stop(node), stop(site.base)
        assert check_losses_show(site)


@pytest.mark.parametrize("story", ["lose_the_disk", "keep_the_disk_full", "stop_with_a_full_card"])
def test_on_a_small_disk(tmp_path, story):
    (tmp_path / "disk").mkdir()
    in_own_mounts(SMALL_DISK, tmp_path / "disk", "-m", __name__, story, tmp_path)


def lose_the_disk(folder):
    """It is unmounted under the base, and is still absent when the base starts again."""
    disk, aside = folder / "disk", folder / "aside"
    aside.mkdir()
    subprocess.run(["mount", "--bind", disk, aside], check=True)
    with Site(folder, seconds=15, cameras=1, recording=disk / "recordings") as site:
        site.start()
        subprocess.run(["umount", "--lazy", disk], check=True)
        wait_for_log(site, "base", "no disk is mounted")
        assert stop(site.base) == 0
        site.start_base()
        wait_for_log(site, "base", "no disk is mounted")
        assert not list(disk.iterdir())
        subprocess.run(["mount", "--bind", aside, disk], check=True)
        site.check_complete()


def keep_the_disk_full(folder):
    done = threading.Event()

    def hog():
        while not done.wait(0.005):
            fill(folder / "disk")

    with Site(folder, seconds=15, cameras=1, recording=folder / "disk" / "recordings") as site:
        site.start()
        (writer := threading.Thread(target=hog, daemon=True)).start()
        wait_for_log(site, "base", "No space left")
        for end in (subprocess.Popen.terminate, subprocess.Popen.kill):
            end(site.base)
            site.base.wait(60)
            site.base = site.run("base", "base")
            wait_for(lambda: "Dashboard:" in site.log("base") or site.base.poll() is not None, "the base")
            assert site.base.poll() is None, site.log("base")
            wait_for(lambda: "cam1 is online" in site.log("base"), "the camera")
        done.set()
        writer.join()
        (folder / "disk" / "ballast").unlink()
        site.check_complete()


def stop_with_a_full_card(folder):
    with Site(folder, seconds=60, cameras=1, spool=folder / "disk") as site:
        site.start()
        fill(folder / "disk")
        site.links[0].up = False
        wait_for_log(site, "cam1", "video goes to the spool")
        assert stop(site.nodes[0]) == 1 and "of video is lost" in site.log("cam1")
        site.links[0].up = True
        node = site.run("node", "cam1")
        wait_for_log(site, "base", "its card took no writes")
        assert stop(node) == stop(site.base) == 0
        assert check_losses_show(site) and not list(folder.glob("disk/*/*.lost"))


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
