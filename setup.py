"""Refuses to build from a checkout that has lost its symlinks. The settings are in pyproject.toml.

Setuptools would leave those folders out of the package without a word.
"""

from pathlib import Path

from setuptools import setup

LINKS = [
    "paretoq/coordinator",
    "paretoq/workers",
    "paretoq/db",
    "paretoq/coordinator/web/pages/examples",
]

root = Path(__file__).parent
for link in LINKS:
    if not any((root / link).glob("*.*")):
        raise SystemExit(
            f"paretoq cannot be built here: {link} must be a symlink to a folder, but is not. "
            "Zip archives and git's core.symlinks=false lose symlinks. Get the source with "
            "'git clone -c core.symlinks=true URL', on a file system that has them."
        )

setup()
