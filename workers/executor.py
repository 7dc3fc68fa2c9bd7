"""Running jobs in a worker's process, with each study's problem built once."""

import time
from collections.abc import Callable
from dataclasses import replace

import cyipopt  # noqa: F401 (a caller can limit the threads only of a BLAS that is loaded)
import numpy as np

from paretoq.core.errors import ParetoqError, WorkerUnfit
from paretoq.core.subproblem import Job, Outcome, Recheck
from paretoq.problems.base import Problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.attempt import attempt
from paretoq.workers.models import model_for
from paretoq.workers.models.base import Family, recall
from paretoq.workers.recheck import recheck
from paretoq.workers.solvers import family_for
from paretoq.workers.solvers.base import Budget

_KEPT_STUDIES = 8


class Executor:
    def __init__(self, cases: CaseStore) -> None:
        self._cases = cases
        self._families: dict[tuple[str, str | None], Family] = {}

    def run(
        self, problem: Problem, job: Job, cancelled: Callable[[], bool] = lambda: False
    ) -> Outcome:
        """Never raises: whatever goes wrong is a `failed` outcome that names the cause."""
        started, budget, model = time.perf_counter(), None, None
        try:
            with np.errstate(all="ignore"):
                model = model_for(self._family(job, problem), job.subproblem)
                if isinstance(job.subproblem.scalarization, Recheck):
                    return recheck(model, job, cancelled)
                budget = Budget(job, cancelled)
                outcome = attempt(model, job, budget)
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
