"""The evaluations of a Python model, counted over all attempts and kept within their limit.

Each job is granted some, and counts as having used them all until it says otherwise. So the limit
holds even if workers or the coordinator die.
"""

from dataclasses import replace

from paretoq.core.result import Stats
from paretoq.core.subproblem import Job, Outcome
from paretoq.study.schema import Plan

_FIRST_GRANT = 2000  # for a job that does not say what it needs; later, twice the most so far
_WITH_CONSTRAINTS = 3  # times what a job asks for, since a feasible point may be slow to come


class Evaluations:
    def __init__(self, plan: Plan, stats: Stats, most: int | None) -> None:
        self.most, self._stats = most, stats
        self._granted: dict[str, int] = {}
        self._usual, self._last_grant = _FIRST_GRANT, 1
        self._factor = _WITH_CONSTRAINTS if most and "tight" in plan.study.problem.hazards() else 1
        stats.evaluations = stats.evaluations or plan.evaluations

    @property
    def left(self) -> int | None:
        used = self._stats.evaluations + self._stats.unreported_evaluations
        return None if self.most is None else max(self.most - used, 0)

    def affordable(self, slots: int) -> int:
        """How many jobs to send. Near the limit, a few that can end are better than many."""
        if (left := self.left) is None:
            return slots
        return min(slots, max(left // self._last_grant, min(left, 1)))

    def grant(self, job: Job, slots: int, jobs: int) -> Job:
        """There are so many free `slots`, and so many `jobs` to send, this one included."""
        if (left := self.left) is None:
            return job
        if (wanted := job.subproblem.evaluations) is None:
            count = min(self._usual, max(left // slots, 1))
        else:  # and one with which a new worker makes sure that it has the same model
            count = min((wanted * self._factor if wanted > 1 else 1) + 1, max(left - jobs + 1, 1))
            self._last_grant = count
        self._granted[job.token] = count
        self._stats.unreported_evaluations += count
        return replace(job, max_evaluations=count)

    def settle(self, token: str, outcome: Outcome, is_expected: bool) -> None:
        """A repeated delivery changes nothing. An outcome that has not counted frees nothing."""
        if outcome.evaluations is None or not (is_expected or token in self._granted):
            return
        self._stats.unreported_evaluations -= self._granted.pop(token, 0)
        self._stats.evaluations += outcome.evaluations
        self._usual = max(self._usual, 2 * outcome.evaluations)
