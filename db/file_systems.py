"""Which files lie on a network, where SQLite's write-ahead log can corrupt a database."""

import re
from pathlib import Path

MOUNTS = Path("/proc/self/mounts")

_NETWORKED = re.compile(
    r"nfs\d?|lustre|gpfs|beegfs|panfs|wekafs|ceph|cifs|smb3|smbfs|afs|9p|virtiofs|vboxsf|dvs"
    r"|pvfs2|ocfs2|gfs2|glusterfs|daos|fuse(\.(?!fuse-overlayfs).*)?"
)


def is_on_network(file: Path) -> bool:
    """False where the system does not list its mounts."""
    try:
        rows = [line.split() for line in MOUNTS.read_text(errors="surrogateescape").splitlines()]
    except OSError:
        return False
    kinds = {Path(_unescaped(place)): kind for _, place, kind, *_ in rows}  # the last mount counts
    kind = next((kinds[folder] for folder in file.resolve().parents if folder in kinds), "")
    return bool(_NETWORKED.fullmatch(kind))


def _unescaped(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), text)
