"""What tells this installation's code from any other, even of the same version."""

import functools
import hashlib
import os
from pathlib import Path

import paretoq

_DIGITS = 8


@functools.cache
def build() -> str:
    """The version and a hash of the source, such as 0.2.0+5f0c9b1e. A wheel has its checkout's."""
    root, digest = Path(paretoq.__file__).parent, hashlib.sha256()
    files = [
        Path(folder, name)
        for folder, _, names in os.walk(root, followlinks=True)
        for name in names
        if name.endswith(".py") and name[0] != "." and "." not in folder.removeprefix(str(root))
    ]
    for file in sorted(files):
        digest.update(file.relative_to(root).as_posix().encode())
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{paretoq.__version__}+{digest.hexdigest()[:_DIGITS]}"
