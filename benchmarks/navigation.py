"""How long a slider's step takes, beside the same linear programs solved one by one by SciPy.

python -m benchmarks.navigation [--plans N] [--objectives N] [--steps N]
"""

import argparse
import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import linprog

from benchmarks.navigation_front import made_up, sphere
from paretoq.explore.navigation.models import Choice, Wish
from paretoq.explore.navigation.navigator import Navigator


def walk(
    choose: Callable[[Wish], Choice], steps: int, restricted: bool, clock: Callable[[], float]
) -> Iterator[tuple[float, Wish]]:
    """Each step's milliseconds. A random slider jumps anywhere; f0 may be locked, f1 limited."""
    random, choice = np.random.default_rng(0), choose(Wish())
    count = len(choice.f)
    for _ in range(steps):
        move = {f"f{random.integers(count)}": random.random()}
        restrictions = {"locks": ["f0"], "limits": {"f1": 0.9}} if restricted else {}
        wish, started = Wish(values=choice.f, move=move, **restrictions), clock()
        choice = choose(wish)
        yield 1000 * (clock() - started), wish


def plainly(f: np.ndarray, wish: Wish) -> float:
    """The milliseconds for the move's own program, and for both ends of each range."""
    started, (size, count) = time.process_time(), f.shape
    ((name, wanted),) = wish.move.items()
    is_moved = np.arange(count) == int(name[1:])
    wanted = max(wanted, f[:, is_moved].min())
    rows = np.column_stack([f.T, np.where(is_moved, 0.0, -1.0)])
    bounds, unit_sum = [(0, None)] * size + [(None, None)], [[*np.ones(size), 0]]
    upper = np.where(is_moved, wanted, wish.values)
    linprog([*np.zeros(size), 1], rows, upper, unit_sum, [1], bounds)
    for cost in (*f.T, *-f.T):
        linprog(cost, f.T[is_moved], [wanted], [np.ones(size)], [1])
    return 1000 * (time.process_time() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plans", type=int, default=500)
    parser.add_argument("--objectives", type=int, default=10)
    parser.add_argument("--steps", type=int, default=100)
    options = parser.parse_args()
    f = sphere(options.objectives, options.plans)
    print("| Front | Restrictions | Median ms | Slowest ms | SciPy's median ms | Ratio |")
    print("|---|---|---|---|---|---|")
    fronts = {
        "one configuration": made_up(f),
        "20 configurations": made_up(f, configurations=[{"n": i % 20} for i in range(len(f))]),
        "not convex": made_up(f, convex=False),
    }
    baseline = None
    for name, result in fronts.items():
        for restricted in (False, True):
            steps = walk(Navigator(result).choose, options.steps, restricted, time.process_time)
            times, wishes = zip(*steps, strict=True)
            baseline = baseline or np.median([plainly(f, wish) for wish in wishes[:20]])
            median, kind = np.median(times), "a lock and a limit" if restricted else "none"
            figures = f"{median:.1f} | {max(times):.1f} | {baseline:.0f} | {median / baseline:.2f}"
            print(f"| {name} | {kind} | {figures} |")


if __name__ == "__main__":
    main()
