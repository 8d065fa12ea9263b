import shlex
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from basestation.ingest.keyring import Keyring
from basestation.web.access.accounts import FIRST_ADMIN, Accounts
from overhear.config import BaseConfig, kinds, load_base
from overhear.config.kinds import option
from overhear.config.schema import commented
from overhear.site.files import explaining_os_errors, write_through
from shared_proto.errors import OverhearError

_DEFAULTS = BaseConfig()
_MIN_FREE = "2G"  # in the file and not a default, since an older site must lose no video unasked


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The site's folder. It is made if need be.")],
    country: Annotated[str, typer.Option(metavar="CC", help="Where the site is, such as DE or US.")],
    name: Annotated[
        str, typer.Option(metavar="TEXT", help="The site's name on the dashboard.")
    ] = _DEFAULTS.site.name,
    ssid: Annotated[
        str, typer.Option(metavar="TEXT", help="The camera network's name.")
    ] = _DEFAULTS.radio.ssid,
    channel: Annotated[int, typer.Option(metavar="N", help="Its Wi-Fi channel.")] = _DEFAULTS.radio.channel,
) -> None:
    """Create a site: its keys, a commented base.toml and the dashboard's first password."""
    country, channel = (
        option("--country", kinds.country, country),
        option("--channel", kinds.channel, channel),
    )
    try:
        replace(_DEFAULTS.radio, country=country, channel=channel)
    except ValueError as error:
        raise OverhearError(f"--{error}") from None
    chosen = {
        "site.name": option("--name", kinds.text(64), name),
        "radio.interface": "wlan0",
        "radio.ssid": option("--ssid", kinds.text(32), ssid),
        "radio.country": country,
        "radio.channel": channel,
        "recording.min_free": _MIN_FREE,
        "dashboard.address": "0.0.0.0",
    }
    file = folder / "base.toml"
    with explaining_os_errors(folder):
        if folder.exists() and not folder.is_dir():
            raise OverhearError(f"{folder} is not a folder")
        if any(
            (folder / part).exists() for part in (file.name, _DEFAULTS.site.keys, _DEFAULTS.dashboard.state)
        ):
            raise OverhearError(f"{folder} holds a site already, and a site is never overwritten")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_through(file, commented(_DEFAULTS, "An Overhear base station.", chosen).encode(), 0o600)
    config = load_base(file)
    Keyring.create(config.site.keys)
    with closing(Accounts(config.dashboard.state)) as accounts:
        password = accounts.create_first_admin()
    print(f"Created the site in {folder}. Its settings are in {file}.")
    print(f"When the disk has less than {_MIN_FREE}B free, the oldest video is deleted: see min_free there.")
    print(f"Dashboard user: {FIRST_ADMIN}\nPassword: {password}\nNote it down: it is not stored.")
    print(f"Next, for each camera: overhear card {shlex.quote(str(folder))} --name NAME --boot PATH")
    print(f"And last, for a Pi as the base: overhear card {shlex.quote(str(folder))} --base --boot PATH")
