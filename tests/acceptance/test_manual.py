"""The manual's examples run as printed, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import paretoq
from tests.support import ROOT
from tests.support.servers import TOKEN, Service, Worker

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, language=None):
    found = FENCE.findall((ROOT / page).read_text())
    return found if language is None else [text for kind, text in found if kind == language]


def execute(language, text, folder, **variables):
    command = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, **variables}
    done = subprocess.run(
        [*command, text], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def test_the_tutorial(tmp_path, postgres_url, broker_url, launch):
    """Its servers are started by the fixtures, so that they listen on a free loopback port."""
    *on_a_laptop, serve, use, serve_a_cluster, work = blocks("docs/tutorial.md")
    for language, text in on_a_laptop:
        if language == "yaml":
            (tmp_path / text.partition("\n")[0].removeprefix("# ")).write_text(text)
        else:
            execute(language, text, tmp_path)
    results = {out.name: paretoq.Result.load(out) for out in (tmp_path / "out").iterdir()}
    assert {name: (result.method, result.status) for name, result in results.items()} == {
        "portfolio": ("sandwich", "converged"),
        "two-assets": ("configurations", "converged"),
        "plan": ("sandwich", "converged"),
    }
    assert results["portfolio"].quality.error_bound <= 0.001

    assert "paretoq serve\n" in serve[1]
    assert "paretoq serve --host" in serve_a_cluster[1]
    assert work[1] == "paretoq worker\n"
    service, _ = launch(
        Service(tmp_path, PARETOQ_DB=postgres_url, PARETOQ_BROKER=broker_url),
        Worker(tmp_path, broker_url),
    )
    listing = execute(*use, tmp_path, PARETOQ_SERVER=service.url, PARETOQ_TOKEN=TOKEN)
    assert "converged" in listing


def test_the_study_in_the_readme(tmp_path):
    (tmp_path / "study.yaml").write_text(blocks("README.md", "yaml")[0])
    assert paretoq.solve(tmp_path / "study.yaml", workers=0).status == "converged"


def test_the_python_page_runs_and_names_all_that_is_public(tmp_path):
    assert execute("python", "".join(blocks("docs/python.md", "python")), tmp_path)
    text = (ROOT / "docs/python.md").read_text()
    assert [name for name in paretoq.__all__ if f"`paretoq.{name}`" not in text] == []


def test_the_python_models_page(tmp_path):
    script = "".join(blocks("docs/python-models.md", "python"))
    execute("python", f"{script}assert result.status == 'converged'", tmp_path)


def test_navigating_and_plotting(tmp_path):
    """On the demo's study, made coarser to be quick."""
    study = (ROOT / "examples/c-shape.yaml").read_text()
    (tmp_path / "examples").mkdir()
    (tmp_path / "examples/c-shape.yaml").write_text(study.replace("0.01", "0.1"))
    scripts = [blocks(f"docs/{page}.md", "python")[0] for page in ("navigation", "web")]
    execute("python", "".join(["import paretoq\n", *scripts]), tmp_path)
    assert (tmp_path / "dvh.html").exists()


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text()))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_every_page_is_linked_from_the_readme():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in readme] == []


@pytest.mark.parametrize("page", ["pyomo", "cvxpy", "simulations"])
def test_a_way_in_runs_as_printed(tmp_path, page):
    assert execute("python", "".join(blocks(f"docs/{page}.md", "python")), tmp_path)
