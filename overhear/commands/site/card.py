import sys
from pathlib import Path
from typing import Annotated

import typer

from basestation.ingest.keyring import MAX_NAME_BYTES, Keyring
from node_agent.keyfile import read_key, write_key
from overhear.config import kinds, load_base
from overhear.site import cards
from overhear.site.boot import BootPartition, bundle_name, host_name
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
    if site.radio.country is None:
        raise OverhearError(f"{site.file}: [radio] country is not set, and a Pi's Wi-Fi stays off without it")
    keyring = Keyring.open(site.site.keys)
    with explaining_os_errors(boot):
        places = (place / bundle_name(role) for place in (folder, Path("dist")))
        partition = BootPartition(boot, role, bundle or next(filter(Path.exists, places), None))
        files = cards.site_files(site) if base else {"node.toml": cards.node_settings(site, name)}
        files["hostname"] = f"{host_name(name)}\n".encode()
        if ssh_key:
            files["authorized_keys"] = cards.authorized_keys(ssh_key)
        known = keyring.find(name) is not None
        earlier = _camera_on(partition)
        partition.folder.mkdir(exist_ok=True)
        if not base:
            write_key(partition.folder / "node.key", keyring.enroll(name))
        partition.write(files, site.radio.country)

    if base:
        print(f"Prepared the base station's card. It knows {len(keyring.keys)} cameras.")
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
    if not partition.has_software:
        print(
            f"It cannot install itself yet: {bundle_name(role)} was not found. Build it with"
            " `make bundles IMAGE=FILE`, and run this again.",
            file=sys.stderr,
        )
        return
    print("Eject it and start the Pi. It installs itself and restarts once; leave the power on until then.")
    if base and site.radio.interface and site.dashboard.tls is not False:
        address = f"https://{cards.base_address(site)}:{site.dashboard.port}"
        print(f"Then join the Wi-Fi network {site.radio.ssid}, and open {address}")


def _camera_on(partition: BootPartition) -> str | None:
    try:
        return read_key(partition.folder / "node.key").name
    except OverhearError:
        return None
