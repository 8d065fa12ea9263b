"""What the dashboard may do with the folder of the site that it serves."""

from typing import IO

from overhear.config import BaseConfig
from overhear.site.backup.archive import write_backup
from overhear.site.files import explaining_os_errors


class RunningSite:
    def __init__(self, config: BaseConfig) -> None:
        self._config = config

    def back_up(self, target: IO[bytes], passphrase: str | None) -> list[str]:
        with explaining_os_errors(self._config.file.parent):
            return write_backup(self._config, target, passphrase)
