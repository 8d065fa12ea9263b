"""What the dashboard may do with the folder of the site that it serves."""

from contextlib import ExitStack
from typing import IO

from basestation.ingest.keyring import Keyring
from overhear.config import BaseConfig
from overhear.site import boot, cards
from overhear.site.backup.archive import write_backup
from overhear.site.files import explaining_os_errors
from shared_proto.errors import OverhearError
from shared_proto.wire.record import MAX_CAMERA_ID


class ServedSite:
    def __init__(self, config: BaseConfig) -> None:
        self._config, self._folder = config, config.file.parent
        mesh = config.mesh  # its addresses follow from ids
        self.highest_camera = (
            min(mesh.network.num_addresses - 3, MAX_CAMERA_ID) if mesh.interface else MAX_CAMERA_ID
        )

    def back_up(self, target: IO[bytes], passphrase: str | None) -> list[str]:
        with explaining_os_errors(self._folder):
            return write_backup(self._config, target, passphrase)

    def card_files(self, camera: int) -> dict[str, bytes]:
        keyring = Keyring.open(self._config.site.keys)
        keyring.ensure_signing_key()
        if (key := keyring.keys.get(camera)) is None:
            raise OverhearError(f"this site has no camera {camera}")
        return boot.files_to_copy(cards.camera_files(self._config, key), cards.country_of(self._config))

    def open_bundle(self, held: ExitStack) -> tuple[str, IO[bytes]] | None:
        bundle = self._folder / boot.bundle_name("node")
        try:
            boot.check_bundle(bundle, "node")
            return f"{boot.FOLDER}/{bundle.name}", held.enter_context(bundle.open("rb"))
        except (OSError, OverhearError):
            return None
