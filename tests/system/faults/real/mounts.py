"""Runs Python in a mount namespace of its own, where it can fill and unmount small disks."""

import subprocess
import sys
from contextlib import suppress

import pytest

SMALL_DISK = 'mount -t tmpfs -o size=16m none "$0"'


def fill(disk):
    with suppress(OSError), (disk / "ballast").open("ab", buffering=0) as ballast:
        for _ in range(5000):
            ballast.write(bytes(4096))


def in_own_mounts(script, place, *arguments):
    """The shell runs `script` first, with `place` as $0. Returns what Python printed."""
    inside = ["unshare", "--map-root-user", "--mount", "sh", "-c", f'{script} && exec "$@"', place]
    if (trial := subprocess.run([*inside, "true"], capture_output=True, text=True)).returncode:
        pytest.skip(f"no file system can be mounted here: {trial.stderr}")
    done = subprocess.run([*inside, sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
