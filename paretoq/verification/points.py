"""Every stored solution evaluated again, and the result's points compared with them."""

import csv
import io
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from paretoq.coordinator.runtime.results import point_fields
from paretoq.core import codec
from paretoq.core.subproblem import FEASIBILITY, RESOLUTION, Vector
from paretoq.problems.evaluation import Evaluation
from paretoq.study.schema import Plan
from paretoq.verification.record import Record, Refuted, Solve, are_close, counted, reading

_ROUNDING = 1e-9  # relative, between two ways to evaluate one function
_FEASIBLE = FEASIBILITY + _ROUNDING
_EXACT = 1e-13  # what rounding leaves of a limit on integers alone
_DOSE_FIGURES = 1e-3  # absolute and relative: they are stored rounded
_PAGE = 200  # solutions in memory at a time


def check_solutions(record: Record) -> str:
    """Also those that are not returned, since cuts and verdicts rest on them."""
    plan = record.plan
    allowance, worst = _allowance(record), 0.0
    for solve, stored in _stored(record, list(record.solved.values())):
        name = f"the stored solution {solve.id}"
        found = _evaluate(record, solve, stored)
        if not found.violation <= _FEASIBLE:
            raise Refuted(f"{name} misses a bound or a constraint by {found.violation:.3g}")
        _check_worst(record, solve, found.f)
        for f in (solve.f, stored["f"]):
            if not are_close(f, found.f * plan.signs, _ROUNDING, allowance):
                raise Refuted(
                    f"{name} has f = {_shown(f, plan.signs)}, but its x gives {_shown(found.f)}"
                )
        if (normal := solve.outcome.normal) is not None and np.shape(normal) != found.f.shape:
            raise Refuted(f"{name} does not have a multiplier for each objective")
        if not _same_figures(stored["details"].get("structures"), found.structures):
            raise Refuted(f"{name} has dose figures that its fluence does not give")
        if "goals" in stored["details"] and not _same_goals(
            stored["details"]["goals"], found.goals
        ):
            raise Refuted(f"{name} has a table of goals that its fluence does not give")
        worst = max(worst, found.violation)
    _check_limits(record)
    evaluated = counted(len(record.solved), "solution")
    return f"{evaluated} evaluated again: f agrees, and the largest violation is {worst:.2g}"


def check_returned(record: Record) -> str:
    result, plan, problem = record.result, record.plan, record.problem
    heading = (result.name, result.method, [(o.name, o.sense) for o in result.objectives])
    if heading != (plan.study.name, plan.method, [(o.name, o.sense) for o in problem.objectives]):
        raise Refuted("the name, method or objectives in result.json are not the stored study's")
    seen = set()
    for point in result.points:
        if point.id not in record.solved:
            raise Refuted(f"point {point.id} is not among the stored outcomes")
        if point.id in seen:
            raise Refuted(f"point {point.id} is returned twice")
        seen.add(point.id)
    for point, (solve, stored) in zip(result.points, _stored(record, record.returned), strict=True):
        claimed, true = point.model_dump(), point_fields(problem, plan.signs, stored)
        for field, value in true.items():
            if claimed.get(field) != value:
                shown = f": {_shown(point.f)}, not {_shown(value)}" if field == "f" else ""
                raise Refuted(
                    f"point {point.id} differs from its stored solution in {field}{shown}"
                )
        if bool(claimed.get("requested")) != solve.requested:
            raise Refuted(f"the journal disagrees on whether a user requested point {point.id}")
    return f"{counted(len(seen), 'point')} in result.json, each equal to its stored solution"


def check_table(record: Record) -> str:
    try:
        text = (record.folder / "front.csv").read_text(encoding="utf-8")
        rows = list(csv.reader(io.StringIO(text)))
    except OSError as error:
        raise Refuted(f"cannot read it: {error.strerror}") from error
    except (UnicodeError, csv.Error) as error:
        raise Refuted(f"it is not the table that was written: {error}") from error
    wanted = csv.reader(io.StringIO(record.result.to_csv()))
    for line, (row, expected) in enumerate(zip_longest(rows, wanted), start=1):
        if row != expected:
            raise Refuted(f"line {line} does not agree with result.json")
    return "it agrees with result.json"


def _stored(record: Record, solves: list[Solve]) -> Iterator[tuple[Solve, dict[str, Any]]]:
    for start in range(0, len(solves), _PAGE):
        page = solves[start : start + _PAGE]
        with reading(record.folder):
            found = record.store.points(record.study, [solve.id for solve in page])
        for solve in page:
            if solve.id not in found or solve.outcome.f is None:
                raise Refuted(f"the solution of subproblem {solve.id} is missing from the database")
            yield solve, found[solve.id]


def _evaluate(record: Record, solve: Solve, stored: dict[str, Any]) -> Evaluation:
    problem, name = record.problem, f"the stored solution {solve.id}"
    configuration, evaluator = problem.in_user_terms(solve.asked.configuration), record.evaluator
    try:
        if stored["configuration"] != solve.asked.configuration:
            raise Refuted(f"{name} is of another configuration than its subproblem")
        named = problem.point_fields(stored["x"], stored["configuration"])["x"] | stored["x"]
        for variable, value in configuration.items() if isinstance(configuration, dict) else ():
            if not np.array_equal(np.ravel(x := named[variable]), np.ravel(value)):
                raise Refuted(
                    f"{name} has {variable} = {x}, but was solved for the integers {value}"
                )
        return evaluator.evaluate(stored["x"], configuration)
    except (KeyError, IndexError, ValueError) as error:
        raise Refuted(f"{name} does not fit the study's variables: {error}") from error


def beyond_worst(plan: Plan, values: Vector) -> Vector:
    """Per objective, by how much these values of the user's miss `worst`, as for a constraint."""
    f = values * plan.signs
    nearest = f if plan.worst is None else np.minimum(f, plan.worst)
    return (f - nearest) / np.maximum(1.0, np.abs(nearest))


def _check_worst(record: Record, solve: Solve, values: Vector) -> None:
    plan = record.plan
    is_beyond = beyond_worst(plan, values) > _FEASIBLE
    if record.problem.is_discrete and np.shape(solve.f) == values.shape:
        # By the solver's own sums, which may round otherwise than the evaluator's.
        is_beyond |= beyond_worst(plan, solve.f * plan.signs) > _EXACT
    for index in np.flatnonzero(is_beyond):
        objective = record.problem.objectives[index]
        raise Refuted(
            f"the stored solution {solve.id} has {objective.name} = {values[index]:.10g}, which "
            f"is beyond its `worst` of {objective.worst:.10g}"
        )


def _check_limits(record: Record) -> None:
    """What was solved within other limits than the study's proves nothing about it."""
    worst = codec.dumps(record.plan.worst)
    for solve in record.solves:
        if codec.dumps(solve.asked.worst) != worst:
            raise Refuted(f"subproblem {solve.id} was not solved within the study's `worst`")


def _allowance(record: Record) -> Vector:
    """How far two evaluations may differ: far less than the solves resolve."""
    count, scale = len(record.plan.names), record.result.quality.scale or []
    if len(scale) == count:
        return RESOLUTION / 10 * np.abs(scale)
    return np.full(count, _ROUNDING)


def _same_goals(stored: Any, found: Any) -> bool:
    """A solution from before there were goals has no such table."""
    return len(stored) == len(found or ()) and all(
        own | {"value": 0} == other | {"value": 0} and _same_figures(own["value"], other["value"])
        for own, other in zip(stored, found, strict=True)
    )


def _same_figures(stored: Any, found: Any) -> bool:
    if isinstance(found, dict):
        same_keys = isinstance(stored, dict) and stored.keys() == found.keys()
        return same_keys and all(_same_figures(stored[key], found[key]) for key in found)
    if found is None or stored is None:
        return stored is found
    return are_close(stored, found, _DOSE_FIGURES, _DOSE_FIGURES)


def _shown(f: Any, signs: Any = 1.0) -> str:
    values = np.asarray(f) * signs if np.shape(f) == np.shape(signs) else np.ravel(f)
    return f"({', '.join(f'{value:.10g}' for value in values)})"
