import sys
from pathlib import Path
from typing import Annotated

import typer

from basestation.ingest.keyring import MAX_NAME_BYTES, Keyring
from node_agent.keyfile import read_key
from overhear.config import kinds, load_base
from overhear.site import cards
from overhear.site.boot import BootPartition, bundle_name, check_bundle
from overhear.site.files import explaining_os_errors
from shared_proto.errors import OverhearError

_ON_BOARD_STATIONS = 8


def card(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The site's folder, from `overhear init`.")],
    boot: Annotated[
        Path, typer.Option(metavar="PATH", help="The card's boot partition: the drive named bootfs.")
    ],
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="The camera's name. A known name keeps its key."),
    ] = None,
    base: Annotated[bool, typer.Option("--base", help="Make the base station's card. Do it last.")] = False,
    bundle: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="From `make bundles`. By default it is looked for in DIR and in dist."
        ),
    ] = None,
    ssh_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A public key that may log in as keeper.")
    ] = None,
) -> None:
    """Prepare a freshly flashed Raspberry Pi OS Lite card, so that it installs itself offline and joins."""
    if base == (name is not None):
        raise OverhearError("give either --name NAME for a camera, or --base")
    role = "base" if base else "node"
    name = "base" if base else kinds.option("--name", kinds.text(MAX_NAME_BYTES), name)
    site = load_base(folder / "base.toml")
    country, keyring = cards.country_of(site), Keyring.open(site.site.keys)
    keyring.ensure_signing_key()
    places = [*([bundle.parent] if bundle else []), folder, Path("dist")]
    with explaining_os_errors(boot):
        partition = BootPartition(boot, role, bundle or _bundle_in(places, role))
        files = cards.base_files(site) if base else {"node.toml": cards.node_settings(site, name)}
        if ssh_key:
            files["authorized_keys"] = cards.authorized_keys(ssh_key)
        if lack := partition.lacks_room(_sizes(files)):
            raise OverhearError(lack)
        known = keyring.find(name) is not None
        earlier = _camera_on(partition)
        partition.folder.mkdir(exist_ok=True)
        if base:
            _carry_camera_bundle(partition, _bundle_in(places, "node"), files)
        else:
            files |= cards.camera_files(site, keyring.enroll(name))
        partition.write(files, country)

    if base:
        print(f"Prepared the base station's card. It knows {len(keyring.keys)} cameras.")
        if partition.installed:
            print("The base also keeps the cameras that were added on its dashboard.")
        else:
            print("If it replaces a base that had cameras added on its dashboard, prepare it from a backup.")
        if site.radio.interface == "wlan0" and len(keyring.keys) > _ON_BOARD_STATIONS:
            print(
                f"A Pi's own radio admits only about {_ON_BOARD_STATIONS} stations. Name a USB adapter as"
                " [radio] interface, or use a separate access point.",
                file=sys.stderr,
            )
    else:
        print(f"Prepared the card of {name}." + " It replaces that camera's earlier card." * known)
        if earlier and earlier != name:
            print(f"This was the card of {earlier}, which now needs another.", file=sys.stderr)
    print("Eject it and start the Pi. It installs itself and restarts once; leave the power on until then.")
    if base and site.radio.interface and site.dashboard.tls is not False:
        address = f"https://{cards.base_address(site)}:{site.dashboard.port}"
        print(f"Then join the Wi-Fi network {site.radio.ssid}, and open {address}")


def _bundle_in(places: list[Path], role: str) -> Path | None:
    return next(filter(Path.exists, (place / bundle_name(role) for place in places)), None)


def _sizes(files: dict[str, bytes]) -> dict[str, int]:
    return {name: len(content) for name, content in files.items()}


def _carry_camera_bundle(partition: BootPartition, bundle: Path | None, files: dict[str, bytes]) -> None:
    """The dashboard hands it out with the files for a camera's card."""
    name, lack = f"site/{bundle_name('node')}", f"{bundle_name('node')} was not found"
    if bundle:
        check_bundle(bundle, "node")
        if not (lack := partition.lacks_room(_sizes(files) | {name: bundle.stat().st_size}) or ""):
            partition.copy(bundle, name)
            return
    print(
        f"The cameras' software is not on this card ({lack}). Unless the base has it already, whoever adds a"
        " camera on the dashboard must copy that file too.",
        file=sys.stderr,
    )


def _camera_on(partition: BootPartition) -> str | None:
    try:
        return read_key(partition.folder / "node.key").name
    except OverhearError:
        return None
