import io
import json
import os
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from basestation.ingest.keyring import Keyring
from basestation.recording.store import segments
from basestation.web.access.accounts import Accounts
from overhear.config import load_base
from overhear.site.backup import contents as rules
from overhear.site.backup import encryption
from shared_proto.errors import OverhearError
from tests.overhear.site.conftest import contents, overhear, put

STORED = Path(__file__).parents[2] / "formats/backup-v1"


@pytest.fixture(autouse=True)
def cheap_passphrases(monkeypatch):
    monkeypatch.setattr(encryption, "_COST", 4)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "site.backup"


def test_it_holds_whatever_a_base_may_come_to_store_and_no_video(site, file, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(rules, "MAX_FILE_BYTES", 20_000)
    kept = ["new.json", "dashboard/new/a/b.json", "recordings/settings.json", "recordings/new/Süd.bin"]
    left = ["recordings/segments/00000007.seg", "recordings/index.sqlite", "recordings/reserve", ".ssh/id"]
    left += ["recordings/activity/pictures/01/1.zip", "dashboard/exports/1/a.mp4", "recording-disk.json"]
    left += ["site.keys.new", "recordings/lock", "cache/CACHEDIR.TAG", "cache/big", "old.overhear-backup"]
    for name in (*kept, *left):
        put(site, name, name.encode())
    put(site, "stock.img", bytes(20_001))
    (site / "link").symlink_to(tmp_path)
    os.mkfifo(site / "pipe")
    assert overhear("backup", site, "--out", file) == 0
    said = capsys.readouterr().err
    assert "stock.img is left out" in said and "link is left out" in said
    assert overhear("restore", file, tmp_path / "new") == 0
    restored = contents(tmp_path / "new")
    assert restored.pop("recordings/segments/00100007.seg") == segments.HEADER
    assert restored.pop("dashboard/accounts.db")
    assert restored == {name: (site / name).read_bytes() for name in (*kept, "base.toml", "site.keys")}
    assert all(path.stat().st_mode & 0o077 == 0 for path in (file, *(tmp_path / "new").rglob("*")))


def test_a_database_is_copied_as_it_was_committed(site, file, tmp_path):
    with closing(sqlite3.connect(site / "new.sqlite")) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (n); INSERT INTO t VALUES (1);")
        db.execute("INSERT INTO t VALUES (2)")
        put(site, "broken.db", b"not a database" * 100)
        assert overhear("backup", site, "--out", file) == 0
    assert overhear("restore", file, tmp_path / "new") == 0
    with closing(sqlite3.connect(tmp_path / "new/new.sqlite")) as db:
        assert db.execute("SELECT n FROM t").fetchall() == [(1,)]
    assert (tmp_path / "new/broken.db").read_bytes() == b"not a database" * 100


def test_what_lay_elsewhere_is_gathered_in_the_new_folder(site, file, tmp_path, capsys):
    put(tmp_path, "disk/video/names.json")
    (site / "site.keys").rename(tmp_path / "keys")
    (site / "base.toml").write_text(
        f'[site]\nname = "Süd"\nkeys = "../keys"\n[video]\nqp = 31\nbudget = "2M"\n[dashboard]\n'
        f'state = "{site}/dashboard"\n[recording]\nfolder = "{tmp_path}/disk/video"\nkeep_days = 1.5\n',
        "utf-16",
    )
    assert overhear("backup", site, "--out", file) == 0
    before = contents(tmp_path)
    assert overhear("restore", file, new := tmp_path / "new") == 0
    assert (
        f"[recording] folder was {tmp_path}/disk/video, and is now {new}/recordings"
        in capsys.readouterr().err
    )
    assert {name: data for name, data in contents(tmp_path).items() if name[:4] != "new/"} == before
    old = load_base(site)
    assert load_base(new) == replace(
        old,
        file=new / "base.toml",
        site=replace(old.site, keys=new / "site.keys"),
        dashboard=replace(old.dashboard, state=new / "dashboard"),
        recording=replace(old.recording, folder=new / "recordings"),
    )
    assert (new / "recordings/names.json").exists() and (new / "dashboard/accounts.db").exists()


def test_a_passphrase_opens_it_however_it_was_saved(site, file, tmp_path):
    secret = Keyring.open(site / "site.keys").enroll("gate").secret
    (site / "phrase").write_text("grüne Wiese\n")
    assert overhear("backup", site, "--out", file, "--passphrase-file", site / "phrase") == 0
    assert not zipfile.is_zipfile(file)
    assert "--passphrase-file" in overhear("restore", file, tmp_path / "new")
    (tmp_path / "typed").write_text("blaue Wiese")
    restore = "restore", file, tmp_path / "new", "--passphrase-file", tmp_path / "typed"
    assert "does not open with this passphrase" in overhear(*restore)
    assert not (tmp_path / "new").exists()
    (tmp_path / "typed").write_text("gru\u0308ne Wiese\r\n", "utf-16")
    assert overhear(*restore) == 0
    assert Keyring.open(tmp_path / "new/site.keys").find("gate").secret == secret
    assert not (tmp_path / "new/phrase").exists()


@pytest.mark.parametrize("size", [0, 65535, 65536, 131073])
def test_an_encrypted_file_is_whole_or_refused(size):
    plain, sealed, opened = os.urandom(size), io.BytesIO(), io.BytesIO()
    encryption.encrypt(io.BytesIO(plain), sealed, "passphrase")
    data = sealed.getvalue()
    encryption.decrypt(io.BytesIO(data), opened, "passphrase")
    assert opened.getvalue() == plain
    last_block = 16 + size % 65536
    for bad in (data[:20], data[:-1], data[:-last_block], data + b"x", data[:-1] + bytes([data[-1] ^ 1])):
        with pytest.raises(OverhearError, match="damaged"):
            encryption.decrypt(io.BytesIO(bad), io.BytesIO(), "passphrase")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "newer Overhear"),
        ({"files": ["site/../escaped"]}, "outside the site's folder"),
        ({"places": {"site.keys": "../site.keys"}}, "outside the site's folder"),
        ({"files": ["site/missing"]}, "damaged"),
        ({"places": 1}, "damaged"),
    ],
)
def test_an_unsound_backup_leaves_nothing_behind(site, file, tmp_path, change, cause):
    assert overhear("backup", site, "--out", file) == 0
    with zipfile.ZipFile(file) as good, zipfile.ZipFile(tmp_path / "bad", "w") as bad:
        for name in good.namelist():
            data = good.read(name)
            bad.writestr(name, json.dumps(json.loads(data) | change) if name == "backup.json" else data)
    before = set(tmp_path.rglob("*"))
    assert cause in overhear("restore", tmp_path / "bad", tmp_path / "new")
    assert set(tmp_path.rglob("*")) == before


def test_a_backup_with_any_byte_changed_is_restored_right_or_refused(site, file, tmp_path):
    assert overhear("backup", site, "--out", file) == 0
    assert overhear("restore", file, tmp_path / "right") == 0
    data = file.read_bytes()
    for at in range(0, len(data), len(data) // 12):
        file.write_bytes(data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :])
        if overhear("restore", file, new := tmp_path / str(at)) == 0:
            assert contents(new) == contents(tmp_path / "right")
        else:
            assert not new.exists()


def test_nothing_but_an_earlier_backup_is_overwritten(site, file, tmp_path):
    assert "is not a backup" in overhear("backup", site, "--out", site / "site.keys")
    for _ in range(2):
        assert overhear("backup", site, "--out", file) == 0
    assert "never overwritten" in overhear("restore", file, site)
    put(tmp_path, "other/site.keys")
    assert "other keys" in overhear("restore", file, tmp_path / "other")
    assert contents(tmp_path / "other") == {"site.keys": b"x"}


def test_an_incomplete_backup_never_takes_a_good_ones_place(site, file):
    assert overhear("backup", site, "--out", file) == 0
    good = file.read_bytes()
    memo = {"folder": str(site / "recordings"), "mount": str(site / "recordings")}
    put(site, "recording-disk.json", json.dumps(memo).encode())
    assert "no disk is mounted" in overhear("backup", site, "--out", file)
    (site / "site.keys").unlink()
    assert "cannot read the site's keys" in overhear("backup", site, "--out", file)
    assert file.read_bytes() == good


@pytest.mark.parametrize("name", ["plain", "encrypted"])
def test_backups_of_the_first_format_still_open(tmp_path, name):
    (tmp_path / "phrase").write_text("correct horse")
    file = STORED / f"{name}.overhear-backup"
    assert overhear("restore", file, tmp_path / "new", "--passphrase-file", tmp_path / "phrase") == 0
    config = load_base(tmp_path / "new")
    assert Keyring.open(config.site.keys).find("gate").camera == 1
    with closing(Accounts(config.dashboard.state)) as accounts:
        assert accounts.check_password("ada", "correct horse")
