"""Disks that can really fill up."""

import os
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

_MOUNT = 'mount -t tmpfs -o "size=$1" none "$2" && shift 2 && exec "$@"'


def on_a_small_disk(server, folder, size):
    """Give a server that is yet to be started a folder of this size, which only it sees."""
    folder.mkdir(parents=True, exist_ok=True)
    unshare = ["unshare", "--mount", *["--map-root-user"] * bool(os.geteuid())]
    prefix = [*unshare, "sh", "-c", _MOUNT, "sh", size, str(folder)]
    try:
        subprocess.run([*prefix, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("cannot mount a small file system here")
    server.command[:0] = prefix


@contextmanager
def mounted(folder, size):
    """A small disk that all processes see. This needs root."""
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "none", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def seen_by(server, path):
    return Path(f"/proc/{server.process.pid}/root{path}")


@contextmanager
def filled(folder):
    """Within the block, no byte is free on the small disk that has this folder."""
    ballast = folder / "ballast"
    assert os.statvfs(folder).f_blocks < 2**16, "this is not a small disk"
    with suppress(OSError), ballast.open("wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))
    try:
        yield
    finally:
        ballast.unlink()
