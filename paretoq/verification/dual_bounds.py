"""Lower bounds from a solver's own branch and bound, for which no proof is stored."""

import numpy as np

from paretoq.core.subproblem import Mixture
from paretoq.verification.record import Record, Refuted, counted
from paretoq.verification.space import CONTRADICTION, Space
from paretoq.workers.solvers.program import Program


def rests_on_them(record: Record) -> bool:
    plan = record.plan
    return plan.is_global and not plan.has_cuts and plan.backend is not None


def check(record: Record) -> str | None:
    """All that can be done without the search tree: no stored solution may beat one."""
    result = record.result
    is_claimed = result.quality.guarantee == "global" or result.status == "infeasible"
    if not (rests_on_them(record) and is_claimed):
        return None
    space, trusted = Space(record), 0
    margin = CONTRADICTION * space.slack * space.frame.scale
    own = {key: list(filter(space.is_own, each)) for key, each in space.by_configuration.items()}
    worsened = {key: space.frame.to_f(space.y(solves)) + margin for key, solves in own.items()}
    for solve in filter(space.is_own, record.solves):
        asked, outcome = solve.asked, solve.outcome
        is_bound = outcome.bound is not None and not isinstance(asked.scalarization, Mixture)
        if not (is_bound or outcome.status == "infeasible"):
            continue
        trusted += 1
        f = worsened.get(asked.configuration, np.empty((0, space.count)))
        if asked.frame is not None and len(f):
            program, y = Program.of(asked.scalarization, asked.frame), asked.frame.to_y(f)
            is_within = (y @ program.rows.T <= program.limits)[:, program.hard].all(axis=1)
            is_better = is_within & (program.merits(y) < (outcome.bound if is_bound else np.inf))
        elif is_bound and outcome.normal is not None and asked.groups is None:
            is_better = f @ outcome.normal < outcome.normal @ solve.f - outcome.gap
        else:
            is_better = np.full(len(f), not is_bound)
        for row in np.flatnonzero(is_better)[:1]:
            what = "beats the dual bound" if is_bound else "disproves the infeasibility"
            rival = own[asked.configuration][row].id
            raise Refuted(f"the stored solution {rival} {what} of solve {solve.id}")
    return (
        f"taken on trust from {record.plan.backend} for {counted(trusted, 'solve')}, since its "
        "search trees are not stored; no stored solution contradicts any"
    )
