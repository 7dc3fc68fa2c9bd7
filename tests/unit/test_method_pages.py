"""The manual, and its tables from each paper to the code, name only what exists."""

import ast
import re

import pytest

from tests.support import ROOT

HEADING = "## From the paper to the code"
PAGES = [
    page for page in sorted((ROOT / "docs/methods").glob("*.md")) if HEADING in page.read_text()
]


def defines(node, name):
    """Whether the module or class defines this dotted name itself."""
    first, _, rest = name.partition(".")
    found = [child for child in node.body if getattr(child, "name", None) == first]
    return any(not rest or defines(child, rest) for child in found)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_function_in_the_table_exists(page):
    section = page.read_text().split(HEADING)[1].split("\n## ")[0]
    rows = [line for line in section.splitlines() if line.startswith("|")][2:]
    assert rows and all(".py: " in row for row in rows)
    for file, name in re.findall(r"`([^`]+\.py): ([^`]+)`", section):
        source = ROOT / "coordinator/methods" / page.stem / file
        assert defines(ast.parse(source.read_text()), name), f"{file} has no {name}"


def test_the_files_that_the_manual_names_exist():
    tops = ("paretoq", "coordinator", "workers", "db", "tests", "benchmarks", "examples")
    sources = [str(path) for top in tops for path in (ROOT / top).rglob("*.py")]
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    named = {name for page in pages for name in re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text())}
    assert len(named) > 20
    assert [name for name in named if not any(s.endswith(f"/{name}") for s in sources)] == []
