"""What several tests share."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def slow(*values):
    """A case of a test that only `make slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def shared(name):
    """A path in the folder of outside studies and data beside the checkout. CI must have it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        if os.environ.get("CI"):
            pytest.fail(f"{path} is missing")
        pytest.skip(f"needs the outside data {name} in a folder 'shared' beside the checkout")
    return path
