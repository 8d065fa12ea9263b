"""The saving over RTSP, from a real camera process to the API."""

import pytest

from basestation.web.dashboard import Dashboard
from overhear.demo.site import running_site
from shared_proto.settings import Settings
from tests.basestation.web.conftest import eventually
from tests.media import write_video
from tests.modes.video.rig import recorded, site_of, views
from tests.modes.video.test_figures import RATE, plain_air

pytestmark = pytest.mark.slow
(PICTURES,) = views(1, 12 * RATE)


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    write_video(tmp_path / "cam1.mkv", PICTURES, RATE)
    with running_site({"cam1": str(tmp_path / "cam1.mkv")}, tmp_path / "recording", Settings()) as running:
        dashboard = Dashboard(running.service, state_folder=tmp_path / "state", port=0)
        try:
            dashboard.start()
            yield running.service, dashboard
        finally:
            dashboard.stop()


def test_the_figure_is_that_of_the_whole_clip(tmp_path, viewer):
    with site_of(tmp_path / "simulated", [PICTURES], RATE) as simulated:
        simulated.run()
        truth = 1 - simulated.status().cameras[0].air_bytes / plain_air(PICTURES, recorded(simulated, 1))
    shown = eventually(lambda: viewer.get("/site").json()["saving_over_rtsp"], 240)
    assert shown == pytest.approx(truth, abs=0.1)
