import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from basestation.ingest.keyring import MAX_CAMERAS, Keyring
from basestation.recording import labels
from node_agent.keyfile import read_key, write_key
from overhear.cli import main
from shared_proto.errors import OverhearError


@pytest.fixture
def keyring(tmp_path):
    (tmp_path / "base.toml").write_text('[site]\nkeys = "site.keys"\n')
    keyring = Keyring.create(tmp_path / "site.keys")
    for name in ("gate", "yard"):
        keyring.enroll(name)
    return keyring


def revoke(keyring, node):
    with pytest.raises(SystemExit) as ended:
        main(["revoke", node, "--config", str(keyring.path.parent)])
    return ended.value.code


def names(keyring):
    return [key.name for key in Keyring.open(keyring.path).keys.values()]


def test_each_camera_keeps_a_secret_of_its_own(keyring):
    gate, yard = Keyring.open(keyring.path).keys.values()
    assert keyring.enroll("gate") == gate
    assert gate.site == yard.site and len({gate.secret, yard.secret, gate.site}) == 3


def test_key_files_are_private_even_over_open_ones(keyring, tmp_path):
    for leftover in ("node.key", "site.keys.new"):
        (tmp_path / leftover).touch()
        (tmp_path / leftover).chmod(0o755)
    key = keyring.enroll("shed")
    write_key(tmp_path / "node.key", key)
    assert read_key(tmp_path / "node.key") == key
    assert [path.stat().st_mode & 0o077 for path in (keyring.path, tmp_path / "node.key")] == [0, 0]


def test_a_site_is_never_overwritten(keyring):
    with pytest.raises(OverhearError, match="exists already"):
        Keyring.create(keyring.path)
    assert names(keyring) == ["gate", "yard"]


def test_a_revoked_name_comes_back_with_a_new_id_and_secret(keyring):
    old, new = keyring.revoke("yard"), keyring.enroll("yard")
    assert (old.camera, new.camera) == (2, 3) and old.secret != new.secret


def test_commands_side_by_side_lose_no_camera(keyring):
    with ThreadPoolExecutor(4) as pool:
        made = list(pool.map(lambda n: Keyring.open(keyring.path).enroll(f"cam{n}"), range(MAX_CAMERAS - 2)))
    assert set(made) < set(Keyring.open(keyring.path).keys.values())
    with pytest.raises(OverhearError, match="at most 32"):
        keyring.enroll("one more")


@pytest.mark.parametrize("name", ["", "  ", "a\nb", "é" * 33, "\udc80"])
def test_bad_names_are_refused(keyring, name):
    with pytest.raises(OverhearError, match="name"):
        keyring.enroll(name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_key_files_survive_a_windows_editor(keyring, tmp_path, encoding):
    write_key(tmp_path / "node.key", keyring.keys[1])
    for path in (keyring.path, tmp_path / "node.key"):
        path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_key(tmp_path / "node.key") == Keyring.open(keyring.path).keys[1] == keyring.keys[1]


@pytest.mark.parametrize(
    "change",
    [
        {"site": "00"},
        {"cameras": None},
        {"cameras": [{"id": 256, "name": "a", "secret": "00" * 32}]},
        {"cameras": [{"id": 1, "name": 5, "secret": "00" * 32}]},
        {"revoked": [{"id": 1e999, "name": "a"}]},
        {"revoked": [{"id": 0, "name": "a"}]},
        {"revoked": [{"id": 9, "name": "\ud800"}]},
    ],
)
def test_a_damaged_file_is_named_and_the_keys_in_use_stay(keyring, change):
    before = dict(keyring.keys)
    keyring.path.write_text(json.dumps(json.loads(keyring.path.read_text()) | change))
    with pytest.raises(OverhearError, match=r"site\.keys is not a site's key file"):
        keyring.reload()
    assert keyring.keys == before


def test_newer_files_are_refused_as_such(tmp_path):
    (tmp_path / "keys").write_text('{"version": 2}')
    for read in (Keyring.open, read_key):
        with pytest.raises(OverhearError, match="newer"):
            read(tmp_path / "keys")


@pytest.mark.parametrize("node", ["gate", "1", "Front door"])
def test_revoke_takes_a_name_an_id_or_the_dashboards_name(keyring, tmp_path, node):
    (tmp_path / "recordings").mkdir()
    labels.store(tmp_path / "recordings", 1, "Front door")
    keyring.reload()
    assert not keyring.reload()
    assert revoke(keyring, node) == 0
    assert keyring.reload() and list(keyring.keys) == [2]
    assert revoke(keyring, "gate") == 0


def test_revoke_never_guesses(keyring, tmp_path):
    (tmp_path / "recordings").mkdir()
    labels.store(tmp_path / "recordings", 1, "yard")
    assert "give the id" in revoke(keyring, "yard")
    assert "this site has: gate, yard" in revoke(keyring, "gat")
    assert names(keyring) == ["gate", "yard"]
