"""A camera of the first release takes no part in an update, and is not disturbed by it."""

from contextlib import nullcontext

import pytest

from basestation.updates.manager import UpdateManager
from basestation.web.models import Camera
from overhear.simulation.site import START
from tests.system.faults.updates.rig import SIGNER, boot, install, update, update_bytes
from tests.system.released.mixed_site import unpack_release
from tests.system.released.test_released_camera import OLD, assert_all_is_recorded, site_of

pytestmark = pytest.mark.slow


def test_it_is_left_out_of_an_update_and_shown_to_need_a_flash(tmp_path):
    (tmp_path / "release").mkdir()
    install(tmp_path / "base.updates", update(1))
    with site_of(unpack_release(tmp_path / "release"), tmp_path / "recording", 3) as site:
        installer = boot(tmp_path / "base.updates", "base")
        manager = UpdateManager(
            installer, lambda: nullcontext(site.core), lambda: SIGNER, lambda: site.clock.now
        )
        site.clock.run_until(START)
        manager.give(update_bytes(1), "me")
        manager.start("me")
        manager.tend(is_well=True)
        assert site.core.rollout.installing
        site.run()
        assert_all_is_recorded(site)
        assert site.nodes[OLD].core.dropped() == {}
        assert [each.camera for each in manager.progress().machines if each.needs_flash] == [OLD]
        assert [each.id for each in site.status().cameras if Camera.of(each, {}).needs_flash] == [OLD]
