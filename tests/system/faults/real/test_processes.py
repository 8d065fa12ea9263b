import sys
import time
from pathlib import Path

import pytest

from basestation.recording import Recording
from tests.system.faults.real.mounts import SMALL_DISK, fill, in_own_mounts
from tests.system.faults.real.processes import Site, wait_for

pytestmark = pytest.mark.slow


def test_kill_9_on_the_base_loses_no_acknowledged_frame(tmp_path):
    with Site(tmp_path, seconds=60) as site:
        site.start()
        for pause_s in (0, 0.3, 2):
            wait_for(lambda before=site.acknowledged: site.acknowledged != before, "an acknowledgement")
            time.sleep(pause_s)
            site.base.kill()
            site.base.wait()
            with Recording(site.recording) as recording:
                assert all(map(recording.record, site.acknowledged))
            site.start_base()
        site.check_complete()


def test_after_a_minute_without_a_link_the_recording_has_no_gap(tmp_path):
    with Site(tmp_path, seconds=75) as site:
        site.start()
        for link in site.links:
            link.up = False
        time.sleep(60)
        assert all(list((tmp_path / f"{link.key.name}.spool").glob("*.spool")) for link in site.links)
        assert "cam1 is offline" in site.log("base")
        for link in site.links:
            link.up = True
        site.check_complete()
    assert not list(tmp_path.glob("*/*.spool"))


def test_revoke_shuts_one_camera_out_of_a_running_base_and_costs_the_other_nothing(tmp_path):
    with Site(tmp_path, seconds=40) as site:
        site.start()
        assert site.run("revoke", "revoke", "cam2", "--config", tmp_path).wait(120) == 0
        wait_for(lambda: "cam2 was revoked" in site.log("base"), "the revocation")
        del site.links[1], site.nodes[1]
        site.check_complete()
        with Recording(site.recording) as recording:
            revoked_ms = next(notice.time_ms for notice in recording.notices() if notice.kind == "revoked")
            assert max(time_ms for time_ms, _ in recording.frames(2)) <= revoked_ms


def test_a_full_disk_gives_an_alert_and_no_damage(tmp_path):
    """On a small tmpfs, in a mount namespace of the test's own."""
    (disk := tmp_path / "disk").mkdir()
    in_own_mounts(SMALL_DISK, disk, "-m", __name__, tmp_path)


def fill_the_disk(folder):
    with Site(folder, seconds=40, recording=folder / "disk" / "recordings") as site:
        site.start()
        fill(folder / "disk")
        wait_for(lambda: "No space left on device" in site.log("base"), "the alert")
        time.sleep(10)
        (folder / "disk" / "ballast").unlink()
        wait_for(lambda: "Recording has resumed" in site.log("base"), "the all-clear")
        site.check_complete()
        with Recording(site.recording) as recording:
            assert "disk_full" in [notice.kind for notice in recording.notices()]


if __name__ == "__main__":
    fill_the_disk(Path(sys.argv[1]))
