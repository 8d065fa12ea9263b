"""Run by deploy/prepare.sh on a base: takes in the site's files that `overhear card --base` put on its card.

A card may be prepared again to add cameras. What the base has learnt since, it keeps.
"""

import sys
from pathlib import Path

from basestation.ingest.keyring import Keyring
from overhear.config import load_base
from overhear.site.files import explaining_os_errors, write_through
from shared_proto.errors import OverhearError


def take_in(incoming: Path, settings: Path) -> None:
    config = load_base(settings)
    with explaining_os_errors(incoming):
        for file in filter(Path.is_file, sorted(incoming.rglob("*"))):
            target = config.file.parent / file.relative_to(incoming)
            if target == config.site.keys and target.exists():
                Keyring.open(target).merge(Keyring.open(file))
            elif not (target.exists() and target.is_relative_to(config.dashboard.state)):
                target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                write_through(target, file.read_bytes(), 0o600)


if __name__ == "__main__":
    try:
        take_in(Path(sys.argv[1]), Path(sys.argv[2]))
    except OverhearError as error:
        sys.exit(str(error))
