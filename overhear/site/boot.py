"""The boot partition of a Raspberry Pi OS card: the one place on it that any computer can write to."""

import os
import re
import shutil
import tarfile
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from overhear.site.files import write_through
from shared_proto.errors import OverhearError

FOLDER = "overhear"
_FIRST_BOOT = (
    f"systemd.run=/boot/firmware/{FOLDER}/firstboot.sh",
    "systemd.run_success_action=reboot",
    "systemd.run_failure_action=poweroff",
    "systemd.unit=kernel-command-line.target",
)
# pi-gen's line. It names the root by an id that differs with each image, so the label stands for that.
_ANY_STOCK_LINE = (
    "console=serial0,115200 console=tty1 root=LABEL=rootfs rootfstype=ext4 fsck.repair=yes rootwait"
)
_CAMERA_IMAGE_MARK = "overhear-image.txt"  # left by deploy/pi-gen
_SPARE_BYTES = 48 << 20  # installing writes new initramfs files here


def bundle_name(role: str) -> str:
    return f"overhear-{role}-arm64.tar"


def host_name(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return "-".join(["overhear", *re.findall("[a-z0-9]+", plain)])[:63].rstrip("-")


class BootPartition:
    """Making one checks everything that can be checked, so that a refusal leaves the card as it was."""

    def __init__(self, path: Path, role: str, bundle: Path | None) -> None:
        self._path, self._role, self._bundle = path, role, bundle
        self.folder = path / FOLDER
        try:
            self._words = (path / "cmdline.txt").read_text("utf-8-sig", errors="replace").split()
        except (FileNotFoundError, NotADirectoryError):
            raise OverhearError(
                f"{path}: no cmdline.txt here; flash Raspberry Pi OS Lite (64-bit), insert the card again"
                " and give the drive named bootfs"
            ) from None
        # Imager has three ways: a script, cloud-init, and a file for rpi-preseed.
        starts_other = (
            word.startswith(("systemd.run=", "ds=nocloud")) and word not in _FIRST_BOOT
            for word in self._words
        )
        if (any(starts_other) or (path / "rpi-preseed.toml").exists()) and not self.installed:
            raise OverhearError(
                f"{path}: the card was customised by Imager; flash it again and skip that step"
            )
        if any(path.glob("kernel7*.img")):
            raise OverhearError(f"{path}: this is the 32-bit system; flash Raspberry Pi OS Lite (64-bit)")
        if any(word.startswith("init=") and "firstboot" in word for word in self._words):
            raise OverhearError(f"{path}: this system is older than Trixie; flash the current one")
        if (self.folder / ("base.toml" if role == "node" else "node.toml")).exists():
            raise OverhearError(f"{path}: this card was prepared for another job; flash it again")
        if role == "base" and (path / _CAMERA_IMAGE_MARK).exists():
            raise OverhearError(f"{path}: this image is for cameras; flash the stock one for the base")
        marks = path / _CAMERA_IMAGE_MARK, self.folder / bundle_name(role)
        if bundle:
            check_bundle(bundle, role)
        elif not (self.installed or any(mark.exists() for mark in marks)):
            raise OverhearError(
                f"{bundle_name(role)} is neither in the site's folder nor in dist, and a card cannot install"
                " itself without it; build it with `make bundles IMAGE=FILE`, or give --bundle FILE"
            )

    @property
    def installed(self) -> bool:
        return (self.folder / "install.log").exists() and _FIRST_BOOT[0] not in self._words

    def lacks_room(self, sizes: Mapping[str, int]) -> str | None:
        """For files of these names and sizes, beside the bundle."""
        if self._bundle and not self.installed:
            sizes = {**sizes, bundle_name(self._role): self._bundle.stat().st_size}
        present = [path for name in sizes if (path := self.folder / name).exists()]
        free = shutil.disk_usage(self._path).free + sum(path.stat().st_size for path in present)
        needed = sum(sizes.values()) + _SPARE_BYTES * (not self.installed)
        return (
            f"{self._path}: {needed >> 20} MiB are needed, and {free >> 20} are free"
            if free < needed
            else None
        )

    def copy(self, file: Path, name: str) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        with file.open("rb") as source, (self.folder / name).open("wb") as copy:
            shutil.copyfileobj(source, copy, 1 << 20)
            copy.flush()
            os.fsync(copy.fileno())

    def write(self, files: Mapping[str, bytes], country: str) -> None:
        """cmdline.txt comes last: a card that is pulled out early is still a stock card."""
        for name, content in {**files, "firstboot.sh": _first_boot_script()}.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_through(self.folder / name, content, 0o700 if name.endswith(".sh") else 0o600)
        if self._bundle and not self.installed:
            self.copy(self._bundle, bundle_name(self._role))
        line = _command_line(self._words, self._role, country, self.installed)
        write_through(self._path / "cmdline.txt", line, 0o644)


def files_to_copy(files: Mapping[str, bytes], country: str) -> dict[str, bytes]:
    """What a file manager must put on a stock card, to leave it as `BootPartition.write` does for a camera.

    The stock system's cloud-init is of no use here. It runs only once the root has grown over the whole card,
    and a mounted root cannot shrink to make room for the spool. So cmdline.txt is replaced.
    """
    own = {f"{FOLDER}/{name}": data for name, data in {**files, "firstboot.sh": _first_boot_script()}.items()}
    return own | {"cmdline.txt": _command_line(_ANY_STOCK_LINE.split(), "node", country, installed=False)}


def check_bundle(bundle: Path, role: str) -> None:
    try:
        with tarfile.open(bundle, "r:") as archive:
            whole = {"./SHA256SUMS", "./deploy/install.sh"} <= set(archive.getnames())
    except tarfile.TarError:
        whole = False
    if not whole or bundle.name == bundle_name("base" if role == "node" else "node"):
        raise OverhearError(f"{bundle}: not a whole {role} bundle; `make bundles` builds one")


def _command_line(words: list[str], role: str, country: str, installed: bool) -> bytes:
    words = [word for word in words if word not in _FIRST_BOOT and "ieee80211_regdom=" not in word]
    if role == "node":  # the stock system would grow over the room for the spool's partition
        words = [word for word in words if word != "resize"]
    words += [f"cfg80211.ieee80211_regdom={country}", *(() if installed else _FIRST_BOOT)]
    return (" ".join(words) + "\n").encode()


def _first_boot_script() -> bytes:
    packaged = Path(__file__).with_name("firstboot.sh")
    script = packaged if packaged.exists() else Path(__file__).parents[2] / "deploy" / "firstboot.sh"
    return script.read_bytes().replace(b"\r\n", b"\n")  # git on Windows converts line endings
