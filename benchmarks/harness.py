"""What the benchmarks' commands share: Markdown tables, and running some or all of their parts."""

import argparse
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def choose_parts(description: str | None, *names: str) -> argparse.ArgumentParser:
    """A parser with `--quick`, and `--only` for one of the named parts."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="smaller sizes")
    parser.add_argument("--only", choices=names)
    return parser


def run_parts(parts: dict[str, Callable[[], None]], only: str | None) -> None:
    """On one thread, so that CPU times compare."""
    with threadpool_limits(1):
        for name, part in parts.items():
            if only in (None, name):
                part()
