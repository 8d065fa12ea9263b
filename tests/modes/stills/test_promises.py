"""A still is offered for refinement only while its camera has the original."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from basestation.modes.stills.mode import StillsController
from basestation.web.api.stills import _Describer
from basestation.web.models import Camera
from node_agent.modes.stills import layers
from shared_proto.wire.record import Mode
from tests.modes.stills.views import StillsSite, view


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(layers, "_PRESETS", (layers._Preset(9, 1, 1.0),) * 3)
    with StillsSite(tmp_path, [view()] * 4, inter_view=False) as made:
        yield made


def described(site, index):
    """As the API has it."""
    status = site.status()
    service = SimpleNamespace(
        status=site.status,
        refinements=site.core.modes.find(StillsController).refinements.states,
        now_ms=lambda: status.now_ms,
    )
    shared = SimpleNamespace(service=service, camera=lambda _: Camera.of(status.cameras[0], {}))
    return _Describer(shared, 1, SimpleNamespace(may_see=lambda _: True))(site.still(1, index))


def change(site, **settings):
    camera = site.core.cameras[1]
    camera.settings = replace(camera.settings, **settings)
    site.core.replan()


def restart(site):
    """As a new frame rate does."""
    site.boot_node(1)


def visit_video_mode(site):
    change(site, mode=Mode.VIDEO)
    site.run_until(15)
    change(site, mode=Mode.STILLS)


def shorten_keep_for_a_while(site):
    options = site.core.cameras[1].settings.options
    change(site, options={**options, "keep": 5.0})
    site.run_until(22)
    change(site, options=options)


def run_out_of_room(site):
    site.nodes[1].core.coder._originals._limit = 2 * view().nbytes


@pytest.mark.parametrize("cause", [restart, visit_video_mode, shorten_keep_for_a_while, run_out_of_room])
def test_what_a_camera_has_dropped_is_not_promised_and_the_rest_can_be_refined(site, cause):
    site.run_until(12)
    assert [described(site, index).state for index in (0, 1)] == ["ready"] * 2
    cause(site)
    site.run_until(35)
    assert [described(site, index).state for index in range(4)] == ["expired"] * 2 + ["ready"] * 2
    assert described(site, 1).expires_ms <= site.status().now_ms
    site.refine(1, index=2)
    site.run_until(40)
    assert len(site.still(1, 2).steps) == 2


def test_a_change_of_schedule_or_a_restart_of_the_base_keeps_the_originals(site):
    site.run_until(12)
    change(site, options={**site.core.cameras[1].settings.options, "bpp": 0.4})
    site.run_until(15)
    site.boot_base()
    site.run_until(35)
    assert described(site, 0).state == "ready"
    site.refine(1)
    site.run_until(40)
    assert len(site.still(1).steps) == 2
