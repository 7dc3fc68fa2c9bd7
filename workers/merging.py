"""Solving a subproblem whose objectives are sums of the study's own."""

from dataclasses import replace

from paretoq.core.subproblem import Job, Outcome, summing
from paretoq.workers.models.base import Model


def in_sums(model: Model, job: Job) -> tuple[Model, Job]:
    """The model and the job that an attempt is to work on."""
    if job.subproblem.groups is None:
        return model, job
    sums = summing(job.subproblem.groups)
    start = job.start
    if start is not None and len(start.multipliers.get("normal", ())) == sums.shape[1]:
        # This neighbour was solved before the objectives were merged.
        normal = sums @ start.multipliers["normal"] / sums.sum(axis=1)
        job = replace(job, start=replace(start, multipliers=start.multipliers | {"normal": normal}))
    return model.summed(sums), job


def in_own_objectives(model: Model, job: Job, outcome: Outcome) -> Outcome:
    """The attempt's outcome, with each of the study's objectives evaluated at its point."""
    if job.subproblem.groups is None or outcome.solution is None:
        return outcome
    normal = None if outcome.normal is None else outcome.normal @ summing(job.subproblem.groups)
    return replace(outcome, f=model.objectives(model.lift(outcome.solution.x)), normal=normal)
