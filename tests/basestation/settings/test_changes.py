import json

import pytest

from basestation.control.overrides import Overrides
from basestation.settings.changes import checked
from basestation.settings.trials import SettingsStatus
from shared_proto.settings import Settings
from shared_proto.settings.capabilities import CURRENT, Capabilities
from shared_proto.settings.declaration import SettingsError

SILENT = SettingsStatus()
REPORTED = SettingsStatus(CURRENT, {"camera.width": "", "camera.height": "", "camera.fps": "15"})
SIZED = SettingsStatus(CURRENT, {"camera.width": 64, "camera.height": 48})


@pytest.mark.parametrize("camera", [SILENT, REPORTED])
@pytest.mark.parametrize(
    ("changes", "blamed"),
    [
        ({"camera.fps": "abc"}, ["camera.fps"]),
        ({"camera.width": 255, "camera.height": 144}, ["camera.width"]),
        ({"camera.width": 256}, ["camera.height"]),
        ({"camera.width": 4096, "camera.height": 4096}, ["camera.height"]),
        ({"camera.widht": 256}, ["camera.widht"]),
        ({"qp": 99, "batch": 3, "bpp": "much", "mode": "film"}, ["qp", "bpp", "mode"]),
        ({"qp": ""}, ["qp"]),
    ],
)
def test_a_mistake_is_refused_by_field(camera, changes, blamed):
    with pytest.raises(SettingsError) as caught:
        checked(changes, Settings(), camera)
    assert list(caught.value.fields) == blamed


def test_what_is_typed_is_converted():
    typed = {"camera.fps": " 12.5", "qp": "28", "batch": "", "key_interval": 0, "camera.width": ""}
    expected = {"camera.fps": 12.5, "qp": 28, "batch": 0, "key_interval": 0, "camera.width": ""}
    assert checked(typed, Settings(), REPORTED) == expected
    assert checked({"camera.fps": "30000/1001"}, Settings(), SILENT) == {"camera.fps": "30000/1001"}


def test_a_side_may_change_alone_where_the_card_gives_the_other():
    assert checked({"camera.width": 128}, Settings(), SIZED)
    assert checked({"camera.width": ""}, Settings(options={"camera.width": 128}), SIZED)
    with pytest.raises(SettingsError):
        checked({"camera.width": ""}, Settings(options=dict(SIZED.in_force)), SIZED)


def test_what_a_camera_cannot_do_is_refused():
    with pytest.raises(SettingsError, match="no effect"):
        checked({"camera.upside_down": True}, Settings(), REPORTED)
    with pytest.raises(SettingsError, match="cannot be wz"):
        checked({"mode": "wz"}, Settings(), SettingsStatus(Capabilities(2, ("mode=wz",))))


def test_mistakes_that_the_first_release_saved_are_left_behind(tmp_path):
    saved = {"qp": 24, "camera.fps": "abc", "camera.widht": 256, "radio.port": 7000, "radio.base": ""}
    (tmp_path / "settings.json").write_text(json.dumps({"version": 1, "site": {}, "cameras": {"1": saved}}))
    overrides = Overrides(tmp_path / "settings.json")
    assert (overrides.cameras, overrides.fault) == ({1: {"qp": 24, "radio.port": 7000, "radio.base": ""}}, "")
