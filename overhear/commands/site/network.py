from pathlib import Path
from typing import Annotated

import typer

from overhear.config import load_any
from overhear.site.files import explaining_os_errors, write_through
from overhear.site.network import network_files

_MAY_HOLD_A_PASSWORD = ("hostapd.conf", "mesh.conf", "overhear.nmconnection")


def network(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A base.toml or a node.toml.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write them to.")],
) -> None:
    """Write the access point, DHCP and firewall files of a base, or the Wi-Fi profile of a camera.

    An installed system does this at every start. Nothing is applied.
    """
    files = network_files(load_any(file))
    with explaining_os_errors(out):
        out.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_through(out / name, content.encode(), 0o600 if name in _MAY_HOLD_A_PASSWORD else 0o644)
            print(out / name)
