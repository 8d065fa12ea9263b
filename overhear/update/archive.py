"""An update's archive: our packages as a tar file, compressed with xz."""

import io
import json
import lzma
import subprocess
import sys
import tarfile
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from overhear.update.launcher import CHECKSUMS, checksum, sync
from shared_proto.errors import OverhearError

_MAX_UNPACKED_BYTES = 64 << 20
_COMPILE_S = 900
# In a process of its own and at the lowest priority, so that it costs the video no frame. Python never
# rewrites files that were compiled in this mode, so their checksums hold.
_COMPILE = (
    "import compileall, os, py_compile, sys; os.nice(19); sys.exit(not compileall.compile_dir("
    "sys.argv[1], quiet=1, invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH))"
)


def pack(files: Mapping[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:xz") as tar:
        for name, data in sorted(files.items()):
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def unpack(archive: bytes, head: bytes, folder: Path) -> None:
    """Into a new folder, compiled, listed and synced."""
    folder.mkdir()
    (folder / "head").write_bytes(head)
    _extract(archive, folder)
    if not (folder / "overhear" / "__main__.py").is_file():
        raise OverhearError("the update holds no Overhear")
    try:
        command = [sys.executable, "-I", "-S", "-c", _COMPILE, str(folder)]
        if subprocess.run(command, capture_output=True, timeout=_COMPILE_S).returncode:
            raise OverhearError("the update does not compile with this machine's Python, or the disk is full")
    except subprocess.TimeoutExpired:
        raise OverhearError("compiling the update took too long") from None
    paths = sorted(folder.rglob("*"))
    listed = {path.relative_to(folder).as_posix(): checksum(path) for path in paths if path.is_file()}
    (folder / CHECKSUMS).write_text(json.dumps(listed))
    for path in *paths, folder / CHECKSUMS, folder, folder.parent:
        sync(path)


def _extract(archive: bytes, folder: Path) -> None:
    room = _MAX_UNPACKED_BYTES
    try:
        with tarfile.open(fileobj=io.BytesIO(archive), mode="r:xz") as tar:
            for member in tar:
                name, room = PurePosixPath(member.name), room - member.size - tarfile.BLOCKSIZE
                content = tar.extractfile(member) if member.isfile() else None
                if content is None or name.is_absolute() or ".." in name.parts:
                    raise OverhearError(f"the update holds {member.name!a}, which is no file of its own")
                if room < 0:
                    raise OverhearError(f"the update unpacks to more than {_MAX_UNPACKED_BYTES >> 20} MiB")
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content.read())
    except (tarfile.TarError, lzma.LZMAError, EOFError, ValueError) as error:
        raise OverhearError("the update's archive cannot be read") from error
