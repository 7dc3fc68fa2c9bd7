"""Running jobs in a worker's process, with each study's problem built once."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cyipopt  # noqa: F401 (a caller can limit the threads only of a BLAS that is loaded)
import numpy as np

from paretoq.core.errors import ParetoqError, WorkerUnfit
from paretoq.core.subproblem import Job, Outcome, Recheck
from paretoq.problems.base import Problem
from paretoq.problems.counting import counting
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.attempt import attempt
from paretoq.workers.models import model_for
from paretoq.workers.models.base import Family, recall
from paretoq.workers.recheck import recheck
from paretoq.workers.solvers import family_for
from paretoq.workers.solvers.base import Budget

_KEPT_STUDIES = 8
_SEARCH = "cobyqa"
_LAST_ATTEMPT = 3


class Executor:
    def __init__(self, cases: CaseStore) -> None:
        self._cases = cases
        self._families: dict[tuple[str, str | None], Family] = {}

    def run(
        self, problem: Problem, job: Job, cancelled: Callable[[], bool] = lambda: False
    ) -> Outcome:
        """Never raises: whatever goes wrong is a `failed` outcome that names the cause."""
        with counting(job.max_evaluations) as evaluations:
            outcome = self._run(problem, job, cancelled)
            if _calls_for_search(problem, job, outcome) and not evaluations.has_refused:
                searched = self._run(
                    problem, replace(job, backend=_SEARCH, max_solves=1), cancelled
                )
                outcome = _after_search(outcome, searched, job)
        if evaluations.has_refused and outcome.status == "failed":  # which is no fault of the solve
            outcome = replace(outcome, status="cancelled", message="its evaluations ran out")
        return replace(outcome, evaluations=evaluations.count)

    def _run(self, problem: Problem, job: Job, cancelled: Callable[[], bool]) -> Outcome:
        started, budget, model = time.perf_counter(), None, None
        try:
            with np.errstate(all="ignore"):
                model = model_for(family := self._family(job, problem), job.subproblem)
                if isinstance(job.subproblem.scalarization, Recheck):
                    return recheck(model, job, cancelled)
                budget = Budget(job, cancelled)
                outcome = family.priced(model, job, attempt(model, family.started(job), budget))
        except MemoryError:
            self._families.clear()
            outcome = Outcome("failed", message="the worker ran out of memory")
        except (WorkerUnfit, ImportError) as error:
            outcome = Outcome("failed", message=str(error), unfit="lacking")
        except OSError as error:
            outcome = Outcome("failed", message=str(error), unfit="broken")
        except ParetoqError as error:
            outcome = Outcome("failed", message=str(error))
        except Exception as error:
            outcome = Outcome("failed", message=f"{type(error).__name__}: {error}")
        if model is not None and (warning := model.take_warning()):
            outcome = replace(outcome, warning=warning)
            if outcome.status == "failed":
                outcome = replace(outcome, message=f"{outcome.message}; {warning}")
        solves = budget.solves if budget else 0
        if outcome.status == "failed":
            solves = max(solves, min(1, job.max_solves))
        return replace(outcome, solves=solves, seconds=time.perf_counter() - started)

    def _family(self, job: Job, problem: Problem) -> Family:
        def build(_: object) -> Family:
            try:
                return family_for(job.backend, problem, self._cases)
            except ParetoqError as error:  # the study was checked, so this machine differs
                raise WorkerUnfit(str(error)) from None

        return recall(self._families, (job.study, job.backend), build, lambda _: 1, _KEPT_STUDIES)


def _calls_for_search(problem: Problem, job: Job, outcome: Outcome) -> bool:
    """Whether derivatives have failed for the last time, on a Python model that itself has not."""
    if (
        outcome.status != "failed"
        or outcome.warning
        or outcome.unfit
        or job.attempt < _LAST_ATTEMPT
    ):
        return False
    is_late = outcome.seconds >= (job.seconds or np.inf)
    is_free = job.backend == "ipopt" and not job.options and job.max_solves > 0
    return is_free and not is_late and problem.may_be_searched


def _after_search(failed: Outcome, searched: Outcome, job: Job) -> Outcome:
    """Without an anchor there is no front, so the search stands in, at the price of the guarantee.

    Any other subproblem has still failed, and its region stays open; but it yields points.
    """
    spent: dict[str, Any] = {"solves": failed.solves, "seconds": failed.seconds + searched.seconds}
    if searched.status != "solved":
        return replace(failed, others=searched.others, **spent)
    if job.subproblem.frame is None or job.subproblem.neighbour is None:
        return replace(searched, backend=_SEARCH, **spent)
    best = Outcome("solved", searched.f, solution=searched.solution, solves=0)
    return replace(failed, others=(best, *searched.others), **spent)
