"""Studies beside broken workers, simulated."""

import heapq
from collections import Counter

import numpy as np
import pytest

from paretoq.coordinator.dispatch.blame import TRUSTED_FAILURES, Blame
from paretoq.coordinator.runtime.attempts import MAX_FAILURES


def simulate(workers, fails, seed, subproblems=60, slots=4):
    """Failures come at once, and solutions slowly, which is the worst case.

    Returns the subproblems that were given up, the failures counted, and the workers set aside.
    """
    random, blame, able = np.random.default_rng(seed), Blame(), set(workers)
    fresh, waiting, running = list(range(subproblems)), [], []
    failures, now, attempts = Counter(), 0.0, 0
    while fresh or waiting or running:
        while fresh and len(waiting) + len(running) < slots * len(able):
            waiting.append(fresh.pop())
        for key in list(waiting):
            busy = Counter(each[1] for each in running)
            if free := sorted(w for w in able - blame.to_avoid(key, able) if busy[w] < slots):
                worker = str(random.choice(free))
                failed = fails(worker, key, random)
                ends = now + random.random() * (0.01 if failed else 1)
                heapq.heappush(running, (ends, worker, key, failed))
                waiting.remove(key)
        now, worker, key, failed = heapq.heappop(running)
        assert (attempts := attempts + 1) < 10 * subproblems
        if not failed:
            able -= set(blame.note_success(worker, key))
            continue
        failures[key] += blame.note_failure(worker, key, able)
        if failures[key] < MAX_FAILURES:
            waiting.append(key)
    given_up = {key for key, count in failures.items() if count >= MAX_FAILURES}
    return given_up, failures.total(), set(workers) - able


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("broken", "sound"), [("x", "a"), ("x", "abc"), ("wxyz", "a")])
def test_broken_workers_cost_no_subproblem_and_are_set_aside(broken, sound, seed):
    given_up, failures, aside = simulate(broken + sound, lambda w, *_: w in broken, seed)
    assert (given_up, aside) == (set(), set(broken))
    assert failures <= TRUSTED_FAILURES * len(broken)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("workers", ["a", "ab", "abcdefghij"])
@pytest.mark.parametrize("hopeless", [{7, 8, 9, 10, 11}, set(range(60))])
def test_hopeless_subproblems_are_given_up_and_cost_no_worker(workers, hopeless, seed):
    given_up, _, aside = simulate(workers, lambda _, key, __: key in hopeless, seed)
    assert (given_up, aside) == (hopeless, set())


def test_a_retry_goes_to_a_worker_that_has_not_tried_it_unless_that_one_keeps_failing():
    blame, able = Blame(), {"a", "b"}
    assert blame.to_avoid(1, able) == set()
    blame.note_failure("a", 1, able)
    assert (blame.to_avoid(1, able), blame.to_avoid(1, {"a"})) == ({"a"}, set())
    for key in (2, 3):
        blame.note_failure("b", key, able)
    assert blame.to_avoid(1, able) == {"b"}
