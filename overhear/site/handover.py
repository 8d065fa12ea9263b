"""Run by deploy/prepare.sh on a base: takes in the site's files that `overhear card --base` put on its card.

A card may be prepared again to add cameras. What the base has learnt since, it keeps.
"""

import sys
from pathlib import Path

from basestation.ingest.keyring import Keyring
from overhear.config import BaseConfig, load_base
from overhear.site.backup.contents import is_segment, paths_of
from overhear.site.boot import bundle_name
from overhear.site.files import explaining_os_errors, write_through
from shared_proto.errors import OverhearError


def take_in(incoming: Path, settings: Path) -> None:
    config = load_base(settings)
    folder, named = config.file.parent, paths_of(config)
    keys = named["site.keys"]
    with explaining_os_errors(incoming):
        files = {folder / file.relative_to(incoming): file for file in incoming.rglob("*") if file.is_file()}
        for target, file in sorted(files.items()):
            if target == folder / bundle_name("node"):
                file.replace(target)
            elif is_segment(target) and target.parent.exists():
                continue
            # The files that the settings name are the operator's, such as a renewed certificate.
            elif not target.exists() or (target in named.values() and target != keys):
                target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                write_through(target, file.read_bytes(), 0o600)
    if keys in files:
        # The settings may have moved the keys from their usual place, where the base added its own.
        for other in filter(Path.exists, (folder / BaseConfig().site.keys, files[keys])):
            Keyring.open(keys).merge(Keyring.open(other))


if __name__ == "__main__":
    try:
        take_in(Path(sys.argv[1]), Path(sys.argv[2]))
    except OverhearError as error:
        sys.exit(str(error))
