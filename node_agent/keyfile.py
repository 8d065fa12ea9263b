"""A camera's key file."""

import json
from contextlib import suppress
from pathlib import Path

from shared_proto.errors import OverhearError
from shared_proto.wire.sealing import KEY_BYTES, NodeKey

_VERSION = 1


def pack_key(key: NodeKey) -> bytes:
    fields = {"camera": key.camera, "name": key.name, "secret": key.secret.hex(), "site": key.site.hex()}
    if key.signer:
        fields["signer"] = key.signer.hex()
    return (json.dumps({"version": _VERSION, **fields}, indent=1) + "\n").encode()


def write_key(path: Path, key: NodeKey) -> None:
    try:
        path.touch(0o600)
        with suppress(PermissionError):  # FAT has no modes to set
            path.chmod(0o600)
        path.write_bytes(pack_key(key))
    except OSError as error:
        raise OverhearError(f"cannot write {path}: {error.strerror}") from error


def read_key(path: Path) -> NodeKey:
    try:
        fields = json.loads(path.read_bytes())
        if fields["version"] != _VERSION:
            raise OverhearError(f"{path} was written by a newer Overhear")
        secret, site = bytes.fromhex(fields["secret"]), bytes.fromhex(fields["site"])
        if len(secret) != KEY_BYTES or len(site) != KEY_BYTES or fields["camera"] not in range(1, 256):
            raise ValueError
        signer = bytes.fromhex(fields.get("signer", ""))
        return NodeKey(int(fields["camera"]), str(fields["name"]), secret, site, signer)
    except OSError as error:
        raise OverhearError(f"cannot read the camera's key {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise OverhearError(f"{path} is not a camera's key file") from error
