from dataclasses import replace

import pytest

from shared_proto.settings import Settings, pack_values
from shared_proto.settings.camera import MAX_DETAIL_BYTES, OWN, OwnSettings, TrialOutcome
from shared_proto.settings.capabilities import CURRENT, DECLARED, REVISION, Capabilities
from shared_proto.settings.declaration import SettingsError
from shared_proto.wire import messages as m
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import Mode
from shared_proto.wire.sealing import MAX_PLAINTEXT

RELEASED = """
mode qp preset batch key_interval inter_view priority interval bpp stages automatic keep rate target_psnr
side_info camera.width camera.height camera.fps camera.encoder camera.lock_exposure camera.upside_down
radio.base radio.port radio.overhear radio.listen_adapter
"""


def test_only_the_first_releases_settings_are_ordered_of_its_cameras():
    assert {name for name in DECLARED if Capabilities().supports(name)} == set(RELEASED.split())
    assert max(declared.since for declared in DECLARED.values()) <= REVISION
    assert all(declared.label and declared.about.endswith(".") for declared in DECLARED.values())


def test_what_a_camera_lacks_is_not_ordered():
    wanted = Settings().changed({"preset": "slow", "qp": 20, "camera.fps": 5, "radio.port": 9})
    lacking = replace(CURRENT, lacks=("preset=slow", "camera.fps"))
    assert lacking.narrowed(wanted) == Settings(qp=20, preset="veryfast", options={"radio.port": 9})
    assert CURRENT.narrowed(wanted) == wanted


def test_what_a_later_version_orders_is_skipped():
    named = pack_values({"side_info": "psychic", "preset": "telepathic", "later": 1, "rate": 0.5})
    settings = Settings.read(Reader(Writer().uint(300, 20, 99, 0, 0, 1).sint(0).blob(named).done()))
    assert (settings.mode, settings.qp, settings.preset) == (Mode.GAP, 20, "veryfast")
    assert settings.options == {"later": 1, "rate": 0.5}


@pytest.mark.parametrize(
    "wrong", [{"qp": "30"}, {"qp": 30.0}, {"qp": True}, {"inter_view": 1}, {"batch": 65}]
)
def test_code_cannot_hold_a_value_of_the_wrong_type(wrong):
    with pytest.raises(SettingsError) as caught:
        Settings(**wrong)
    assert caught.value.fields.keys() == wrong.keys()


@pytest.mark.parametrize("earliest_ms", [0, 1_800_000_000_000])
@pytest.mark.parametrize("capabilities", [CURRENT, Capabilities(500), Capabilities(2, ("a=b",))])
def test_a_join_says_what_the_camera_understands(earliest_ms, capabilities):
    join = m.Join(7, earliest_ms)
    assert m.unpack_join(m.pack_join(join, capabilities)) == (join, capabilities)
    assert m.unpack_join(m.pack(join)) == (join, Capabilities())


def test_saying_so_costs_no_air():
    assert len(m.pack_join(m.Join(7), CURRENT)) == len(m.pack(m.Join(7)))


def test_the_largest_report_fits_a_datagram():
    values = dict.fromkeys(OWN, "x" * 15) | {"radio.base": "x" * 253, "camera.fps": "1" * 62}
    report = OwnSettings(values, TrialOutcome.REFUSED, 2**32 - 1, tuple(OWN), "x" * MAX_DETAIL_BYTES)
    assert len(m.pack(report)) <= MAX_PLAINTEXT
