"""The package as users get it: from a wheel or a git URL, and used outside the checkout."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.support.commands import write_study
from tests.support.edge_cases import problem

pytestmark = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_package_runs_a_study(tmp_path, source):
    requirement, site = f"git+{ROOT.as_uri()}", tmp_path / "site"
    if source == "wheel":  # by way of a source distribution, as a release would be built
        call("git", "clone", "--quiet", ROOT, tmp_path / "clone")
        call(sys.executable, "-m", "build", "--no-isolation", tmp_path / "clone")
        (requirement,) = (tmp_path / "clone" / "dist").glob("*.whl")
    offline = ["--no-deps", "--no-build-isolation", "--no-compile"]
    call(sys.executable, "-m", "pip", "install", *offline, "--target", site, requirement)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "paretoq"}
    folders = ["paretoq", "coordinator", "workers", "db"]
    for name in call("git", "ls-tree", "-r", "--name-only", "HEAD", *folders, cwd=ROOT).split():
        assert (site / "paretoq" / name.removeprefix("paretoq/")).exists()

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = call(sys.executable, "-c", "import paretoq.db; print(paretoq.db.__file__)", **outside)
    assert where.startswith(str(site))
    study = write_study(tmp_path, {"problem": problem(["x^2", "(x - 2)^2"], x={})})
    call(site / "bin" / "paretoq", "run", study, "--workers", 1, **outside)
    assert '"status":"converged"' in (tmp_path / "out" / "study" / "result.json").read_text()
