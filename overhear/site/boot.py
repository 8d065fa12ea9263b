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
        if any(word.startswith("systemd.run=") and word not in _FIRST_BOOT for word in self._words):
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
        if bundle:
            self._check_bundle(bundle)

    @property
    def has_software(self) -> bool:
        marks = self._path / _CAMERA_IMAGE_MARK, self.folder / bundle_name(self._role)
        return bool(self._bundle) or self.installed or any(mark.exists() for mark in marks)

    @property
    def installed(self) -> bool:
        return (self.folder / "install.log").exists() and _FIRST_BOOT[0] not in self._words

    def write(self, files: Mapping[str, bytes], country: str) -> None:
        """cmdline.txt comes last: a card that is pulled out early is still a stock card."""
        for name, content in {**files, "firstboot.sh": _first_boot_script()}.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_through(self.folder / name, content, 0o700 if name.endswith(".sh") else 0o600)
        if self._bundle and not self.installed:
            with (
                self._bundle.open("rb") as source,
                (self.folder / bundle_name(self._role)).open("wb") as copy,
            ):
                shutil.copyfileobj(source, copy, 1 << 20)
                copy.flush()
                os.fsync(copy.fileno())
        words = [word for word in self._words if word not in _FIRST_BOOT and "ieee80211_regdom=" not in word]
        if self._role == "node":  # the stock system would grow over the room for the spool's partition
            words = [word for word in words if word != "resize"]
        words += [f"cfg80211.ieee80211_regdom={country}", *(() if self.installed else _FIRST_BOOT)]
        write_through(self._path / "cmdline.txt", (" ".join(words) + "\n").encode(), 0o644)

    def _check_bundle(self, bundle: Path) -> None:
        try:
            with tarfile.open(bundle, "r:") as archive:
                whole = {"./SHA256SUMS", "./deploy/install.sh"} <= set(archive.getnames())
        except tarfile.TarError:
            whole = False
        if not whole or bundle.name == bundle_name("base" if self._role == "node" else "node"):
            raise OverhearError(f"{bundle}: not a whole {self._role} bundle; `make bundles` builds one")
        present = self.folder / bundle_name(self._role)
        free = shutil.disk_usage(self._path).free + (present.stat().st_size if present.exists() else 0)
        needed = bundle.stat().st_size + _SPARE_BYTES
        if free < needed and not self.installed:
            raise OverhearError(f"{self._path}: {needed >> 20} MiB are needed, and {free >> 20} are free")


def _first_boot_script() -> bytes:
    packaged = Path(__file__).with_name("firstboot.sh")
    script = packaged if packaged.exists() else Path(__file__).parents[2] / "deploy" / "firstboot.sh"
    return script.read_bytes().replace(b"\r\n", b"\n")  # git on Windows converts line endings
