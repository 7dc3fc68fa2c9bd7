"""The solutions that a study used last, so that few warm starts need the database."""

from collections import OrderedDict
from collections.abc import Callable, Iterable

from paretoq.core.subproblem import Solution

CACHE_BYTES = 2**23
_OVERHEAD_BYTES = 1500  # of the Python objects around one solution's numbers


class SolutionCache:
    def __init__(self, load: Callable[[list[int]], dict[int, Solution]]) -> None:
        self._load = load
        self._held: OrderedDict[int, Solution] = OrderedDict()
        self._bytes = 0

    def add(self, subproblem: int, solution: Solution) -> None:
        self._held[subproblem] = Solution(solution.x, solution.multipliers)
        self._bytes += _size(solution)

    def fetch(self, subproblems: Iterable[int | None]) -> None:
        """Load all of these that are missing at once."""
        if missing := {key for key in subproblems if key is not None and key not in self._held}:
            for key, solution in self._load(list(missing)).items():
                self.add(key, solution)

    def get(self, subproblem: int) -> Solution:
        self.fetch([subproblem])
        self._held.move_to_end(subproblem)
        return self._held[subproblem]

    def trim(self) -> None:
        """Call this only when all that was added is stored."""
        while self._bytes > CACHE_BYTES and len(self._held) > 1:
            self._bytes -= _size(self._held.popitem(last=False)[1])


def _size(solution: Solution) -> int:
    arrays = [*solution.x.values(), *solution.multipliers.values()]
    return _OVERHEAD_BYTES + sum(getattr(array, "nbytes", 0) for array in arrays)
