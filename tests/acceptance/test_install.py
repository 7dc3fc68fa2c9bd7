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
    examples = site / "paretoq" / "coordinator" / "web" / "pages" / "examples"
    assert {path.name for path in examples.glob("*.yaml")} == {
        path.name for path in ROOT.glob("examples/*.yaml")
    }
    assert any((site / "paretoq" / "explore" / "view" / "static").glob("*.js"))

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = call(sys.executable, "-c", "import paretoq.db; print(paretoq.db.__file__)", **outside)
    assert where.startswith(str(site))
    study = write_study(tmp_path, {"problem": problem(["x^2", "(x - 2)^2"], x={})})
    call(site / "bin" / "paretoq", "run", study, "--workers", 1, **outside)
    assert '"status":"converged"' in (tmp_path / "out" / "study" / "result.json").read_text()


@pytest.mark.parametrize("target", ["--wheel", "--sdist"])
def test_a_checkout_without_symlinks_is_refused(tmp_path, target):
    call("git", "clone", "--quiet", "-c", "core.symlinks=false", ROOT, tmp_path)
    command = [sys.executable, "-m", "build", "--no-isolation", target, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode and not list(tmp_path.glob("dist/*"))
    assert "paretoq/coordinator must be a symlink" in done.stdout + done.stderr


def test_the_loss_of_any_one_symlink_is_noticed(tmp_path):
    call("git", "clone", "--quiet", ROOT, tmp_path)
    tracked = (tmp_path / name for name in call("git", "ls-files", cwd=tmp_path).splitlines())
    links = [path for path in tracked if path.is_symlink()]
    assert len(links) >= 4
    for link in links:
        target = link.readlink()
        link.unlink()
        done = subprocess.run(
            [sys.executable, tmp_path / "setup.py"], capture_output=True, text=True
        )
        assert f"{link.relative_to(tmp_path)} must be a symlink" in done.stderr
        link.symlink_to(target)
