"""Trying out a Python model, which completes its problem and shows its faults."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretoq.core.errors import Findings, ModelError, suggestion
from paretoq.core.section import Section
from paretoq.core.subproblem import Matrix, Vector
from paretoq.core.validation import tidy, validate
from paretoq.problems.base import Effort
from paretoq.problems.counting import OutOfEvaluations, evaluations_left
from paretoq.problems.python import differences
from paretoq.problems.python.calls import Call, Calls
from paretoq.problems.python.loading import keep_with, load_model
from paretoq.problems.python.model import Model
from paretoq.problems.python.opened import SAMPLES, samples, sizes_of
from paretoq.problems.python.premises import try_premises
from paretoq.problems.python.problem import FIELD, MAX_SEARCHED, Outputs, PythonProblem
from paretoq.problems.variables import MAX_JACOBIAN, Layout, check_variables, unbounded_integers

FOR_DIFFERENCES = 500
"""Evaluations per variable, and once more, below which finite differences find too few points."""

_TRIALS = 40  # points tried in search of those at which the model is defined
_POINTS = 3  # at which derivatives are compared
_COLUMNS = 50  # by which they are compared
_MISMATCH = 1e-3  # of a derivative, relative to the greatest in its row
_SHORT, _LONG = 1e-6, 0.1  # shares of the way from one point to another
_PROBING_SHARE, _PROBING_SECONDS = 0.5, 2.0  # of max_seconds at most, but this long at least
_ROUNDING = 1e-12  # of a value, relative to its size


class _Study(Section):
    problem: PythonProblem


def check_python(
    problem: PythonProblem, findings: Findings, effort: Effort
) -> PythonProblem | None:
    """The problem with its variables, objectives and outputs; None if those cannot be had."""
    try:
        with np.errstate(all="ignore"):
            completed = _completed(problem, load_model(problem), findings, effort)
    except OutOfEvaluations:
        findings.refuse("limits.max_evaluations", "is too low even to check the model")
        return None
    except ModelError as error:
        findings.refuse(FIELD, str(error))
        return None
    if completed is not None:
        keep_with(completed)
    return completed


def _completed(
    problem: PythonProblem, model: Model, findings: Findings, effort: Effort
) -> PythonProblem | None:
    earlier_faults = len(findings.faults)
    given = problem.variables
    problem = _with(problem, findings, variables=_variables(model))
    unknowns, form = (
        check_variables(problem.variables, findings, by_index=True),
        getattr(model, "form", None),
    )
    findings.faults += [] if form else unbounded_integers(problem.variables, unknowns or [])
    if not unknowns or findings.faults[earlier_faults:]:
        return None
    if len({unknown.name for unknown in unknowns}) < len(unknowns):
        raise ModelError("two of the model's variables have the same name")
    if given and given != problem.variables:
        findings.refuse("problem.variables", "a Python model gives its own; leave this out")
    if form is not None:
        return _conic(_with_objectives(problem, model, form.names, findings), form, findings)

    calls = Calls(model, Layout(unknowns))
    if not calls.objectives:
        raise ModelError("the model has no objectives")
    if is_frugal := _is_frugal(problem, calls, effort, findings):
        calls.never_repeat()
    points = _defined_points(calls, 1 if is_frugal else _POINTS)
    names = _names(model, calls.counts[0])
    calls.bounds()  # which may be refused
    if sum(calls.counts) * len(calls.layout.start) > MAX_JACOBIAN:
        raise ModelError(
            f"a Python model's derivatives are dense, and may have {MAX_JACOBIAN:,} entries; "
            "write a larger sparse problem as expressions"
        )
    sampled = samples(calls, SAMPLES if is_frugal else None)
    if not is_frugal:
        _check_derivatives(calls, [x for x, _ in points])
        _check_steps(calls, [x for x, _ in points], findings)
    if not _check_precision(calls, *points[0], findings):
        sampled = []
    outputs = Outputs(names=names, constraints=calls.counts[1], samples=sampled)
    if mishap := calls.worst_mishap():
        if mishap.kind == "malformed":
            raise ModelError(mishap.text)
        findings.warn(FIELD, mishap.text)

    problem = _with_objectives(problem, model, names, findings)
    if not problem.objectives:
        return None
    convex = bool(model.convex) if problem.convex is None else problem.convex
    problem = problem.model_copy(update={"outputs": outputs, "convex": convex})
    if not (findings.faults[earlier_faults:] or is_frugal):
        seconds = effort.seconds and max(_PROBING_SHARE * effort.seconds, _PROBING_SECONDS)
        try_premises(problem, calls, findings, seconds)
    findings.is_rough &= is_frugal or (_suits_search(calls) and len(calls.layout.free) > 0)
    return problem


def _with_objectives(
    problem: PythonProblem, model: Model, names: list[str], findings: Findings
) -> PythonProblem:
    if not problem.objectives:
        problem = _with(problem, findings, objectives=_objectives(model, names))
    for i, objective in enumerate(problem.objectives):
        if (name := objective.expression) not in names:
            hint = suggestion(name, names) or f"; it has {', '.join(names)}"
            place = f"problem.objectives[{i}].{objective.sense}"
            findings.refuse(place, f"the model has no objective '{name}'{hint}")
    return problem


def _conic(problem: PythonProblem, form: Any, findings: Findings) -> PythonProblem | None:
    signs = dict(zip(form.names, form.signs, strict=True))
    for i, objective in enumerate(problem.objectives):
        if signs.get(objective.expression, objective.sign) != objective.sign:
            cause = f"the CVXPY model has the other sense for '{objective.expression}'"
            findings.refuse(f"problem.objectives[{i}].{objective.sense}", cause)
    if problem.configurations is not None:
        findings.refuse("problem.configurations", "CVXPY solves for the integers itself")
    if form.solver and form.solver not in form.installed_solvers():
        raise ModelError(
            f"CVXPY has no solver {form.solver}; it has {', '.join(form.installed_solvers())}"
        )
    outputs = Outputs(names=form.names, constraints=1, samples=form.fingerprint(), is_conic=True)
    return (
        problem.model_copy(update={"outputs": outputs, "convex": True})
        if problem.objectives
        else None
    )


def _suits_search(calls: Calls) -> bool:
    return len(calls.layout.free) <= MAX_SEARCHED and calls.model.gradients is None


def _is_frugal(problem: PythonProblem, calls: Calls, effort: Effort, findings: Findings) -> bool:
    """Whether no derivatives will be used, so that the model is called as little as can be."""
    if effort.derivatives is not None:
        return not effort.derivatives
    layout, size = calls.layout, len(calls.layout.free)
    choices = (layout.upper - layout.lower + 1)[layout.is_integer]
    count = len(problem.configurations or ()) or float(np.prod(choices))
    needed = count * (FOR_DIFFERENCES * (size + 1) if size else 1)
    if not _suits_search(calls) or evaluations_left() >= needed:
        return False
    task = "probe the model" if count == 1 else "solve every configuration"
    findings.is_rough = True
    findings.withdrawal = f"There are too few evaluations to {task}, so nothing is guaranteed."
    return True


def _with(problem: PythonProblem, findings: Findings, **fields: Any) -> PythonProblem:
    """The model's own part of the problem is read like a study file's."""
    given = {"problem": {"kind": "python", "model": problem.model, **fields}}
    study = validate(tidy(given, _Study, findings), _Study, findings)
    read: dict[str, Any] = {name: getattr(study.problem, name) if study else [] for name in fields}
    return problem.model_copy(update=read)


def _variables(model: Model) -> Any:
    vectors = {name: getattr(model, name) for name in ("lower", "upper", "start")}
    if model.variables is not None:
        if any(vector is not None for vector in vectors.values()):
            raise ModelError("give either 'variables', or 'lower', 'upper' and 'start'")
        if not len(model.variables):
            raise ModelError("the model has no variables")
        return model.variables
    vectors = {name: np.array(vector, dtype=object).tolist() for name, vector in vectors.items()}
    sizes = [len(vector) for vector in vectors.values() if isinstance(vector, list)]
    if not any(sizes):
        raise ModelError("give 'lower', 'upper' or 'start' as a list, with an entry per variable")
    return [{"name": "x", "size": max(sizes), **vectors}]


def _defined_points(calls: Calls, count: int) -> list[tuple[Vector, Vector]]:
    """Each with its values."""
    points: list[tuple[Vector, Vector]] = []
    for x in (calls.layout.start, *calls.layout.scattered(_TRIALS)):
        values = calls.values(x)
        if malformed := calls.mishaps.get("malformed"):
            raise ModelError(malformed.text)
        has_answered = all(call.shape[0] for call in calls.functions)
        if has_answered and np.isfinite(values).all():
            points.append((x, values))
        if len(points) == count:
            break
    if not points:
        mishap = calls.worst_mishap()
        assert mishap is not None
        raise ModelError(f"{mishap.text}\nIt fails at {_TRIALS} other points too.")
    return points


def _names(model: Model, count: int) -> list[str]:
    names: Any = model.names
    if names is None:
        is_named = isinstance(model.objectives, Mapping)
        names = model.objectives if is_named else [f"f{i + 1}" for i in range(count)]
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(names) != count:
        raise ModelError(f"the model has {len(names)} 'names', but returns {count} objectives")
    return names


def _objectives(model: Model, names: list[str]) -> list[dict[str, Any]]:
    maximized = [model.maximize] if isinstance(model.maximize, str) else model.maximize
    thresholds = {} if model.thresholds is None else model.thresholds
    if not isinstance(thresholds, Mapping) or not np.iterable(maximized):
        raise ModelError("'maximize' lists objectives by name, and 'thresholds' maps their names")
    worst = {} if model.worst is None else model.worst
    if not isinstance(worst, Mapping):
        raise ModelError("'worst' maps the names of objectives to numbers")
    options = {"maximize": maximized, "thresholds": thresholds, "worst": worst}
    for option, mentioned in options.items():
        for name in (name for name in mentioned if name not in names):
            hint = suggestion(str(name), names) or f"; those are {', '.join(names)}"
            raise ModelError(f"'{option}' names {name!r}, which is no objective{hint}")
    return [
        {
            "name": name,
            "maximize" if name in maximized else "minimize": name,
            "thresholds": thresholds.get(name),
            "worst": worst.get(name),
        }
        for name in names
    ]


def _check_precision(calls: Calls, x: Vector, first: Vector, findings: Findings) -> bool:
    """Whether the model gives the same values each time."""
    if calls.is_coarse:
        findings.warn(FIELD, "it returns single precision, so the front is less exact")
    if (np.abs(first - calls.values(x)) > _ROUNDING * np.abs(first)).any():
        cause = "it gives different values at the same x"
        findings.warn(FIELD, f"{cause}; fix its random seed")
        findings.is_rough = True
        return False
    return True


def _check_steps(calls: Calls, points: list[Vector], findings: Findings) -> None:
    """Where values are rounded, every point has the slope 0 and would pass for an optimum."""
    if len(points) < _POINTS or calls.model.gradients or any(c.is_coarse for c in calls.objectives):
        return
    is_stepped = np.ones(calls.counts[0], bool)
    for x, other in zip(points, points[1:] + points[:1], strict=True):
        way = np.where(calls.layout.is_integer, 0.0, other - x)
        here, near, far = calls.at(calls.objectives, x + np.outer([0.0, _SHORT, _LONG], way))
        is_stepped &= (near == here) & (np.abs(far - here) > _LONG * _SHORT * np.abs(here))
    if is_stepped.any():
        cause = f"objective {is_stepped.argmax()} changes in steps"
        advice = "so there is no error bound; for one, do not round its values or x"
        findings.withdraw(FIELD, f"{cause}, {advice}", f"Nothing is guaranteed: {cause}.")
        findings.is_rough = True


def _check_derivatives(calls: Calls, points: list[Vector]) -> None:
    """A wrong derivative would make the error bound false."""
    gradients, jacobian, hessian = calls.derivatives()
    layout, free = calls.layout, calls.layout.free
    free = free[np.unique(np.linspace(0, len(free) - 1, min(len(free), _COLUMNS)).astype(int))]
    sizes = sizes_of(calls, free).sizes if gradients or jacobian else np.ones(len(layout.start))
    box = differences.Box(layout.lower, layout.upper, free, sizes)
    for label, derivative, group in (
        ("gradients", gradients, calls.objectives),
        ("jacobian", jacobian, calls.constraints),
    ):
        if derivative is None or not len(free):
            continue
        given = np.array([derivative(x)[:, free] for x in points])
        if np.isnan(given).any(axis=(1, 2)).all() and (mishap := calls.worst_mishap()):
            raise ModelError(mishap.text)
        if any(call.is_coarse for call in group):
            continue
        found, slack = np.swapaxes([_differenced(calls, group, x, box) for x in points], 0, 1)
        is_wrong = np.abs(given - found) > slack
        # One point may lie on a kink.
        if (entries := np.argwhere(is_wrong.sum(axis=0) >= min(2, len(points)))).size:
            row, column = entries[0]
            entry = is_wrong[:, row, column].argmax(), row, column
            raise ModelError(
                f"'{label}' gives {given[entry]:.6g} in row {row}, column {free[column]}, but "
                f"finite differences give {found[entry]:.6g}, at x = "
                f"{np.array2string(points[entry[0]], separator=', ', threshold=12)}"
            )
    if hessian is not None:
        factors = [np.ones(count) for count in calls.counts]
        if all(np.isnan(hessian(x, *factors)).any() for x in points):
            mishap = calls.worst_mishap()
            raise ModelError(mishap.text if mishap else "'hessian' returned NaN")


def _differenced(
    calls: Calls, group: list[Call], x: Vector, box: differences.Box
) -> tuple[Matrix, Matrix]:
    """The derivatives by finite differences, and how far the true ones may be from them."""
    at_x = calls.at(group, x[None])[0]
    slopes, steps = differences.slopes(lambda points: calls.at(group, points), x, at_x, box)
    changes = np.abs(slopes * box.steps(x)).max(axis=1)
    noise = _ROUNDING * np.maximum(1, np.abs(at_x))
    return slopes, np.outer(_MISMATCH * changes, 1 / box.steps(x)) + np.outer(noise, 1 / steps)
