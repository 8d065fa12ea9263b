import io
import shutil
import tarfile

import pytest

from overhear.cli import main

STOCK = (
    "console=serial0,115200 console=tty1 root=PARTUUID=1-02 rootfstype=ext4 fsck.repair=yes rootwait resize\n"
)


def overhear(*arguments):
    """The error message, or the exit status."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def put(folder, name, content=b"x"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content)


def write_bundle(folder, role):
    with tarfile.open(folder / f"overhear-{role}-arm64.tar", "w") as archive:
        for name in ("./SHA256SUMS", "./deploy/install.sh"):
            archive.addfile(tarfile.TarInfo(name), io.BytesIO())


@pytest.fixture(scope="session")
def new_site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    assert overhear("init", folder, "--country", "de", "--ssid", 'Hof "Süd"') == 0
    for role in ("node", "base"):
        write_bundle(folder, role)
    return folder


@pytest.fixture
def site(new_site, tmp_path):
    return shutil.copytree(new_site, tmp_path / "my site")


@pytest.fixture
def boot(tmp_path):
    (tmp_path / "bootfs").mkdir()
    (tmp_path / "bootfs/cmdline.txt").write_text(STOCK)
    return tmp_path / "bootfs"
