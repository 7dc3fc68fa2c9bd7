"""Variables that take their labels from a parameter, as in `labels: mu`."""

from itertools import islice, product
from typing import Any

from paretoq.core.errors import Findings, InputError, suggestion
from paretoq.problems.algebraic.labels.matching import keys_of
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import compile_checked
from paretoq.problems.encoding import Axes, Variable

_MOST_READINGS = 81
_AXES = ("rows", "columns")


def with_references_read(problem: AlgebraicProblem, findings: Findings) -> AlgebraicProblem | None:
    """A matrix may label a vector by its rows, by its columns, or a matrix: the formulas tell."""
    readings = []
    for i, variable in enumerate(problem.variables):
        try:
            readings.append(_readings(variable, problem))
        except InputError as error:
            findings.refuse(f"problem.variables[{i}].labels", str(error))
    if len(readings) < len(problem.variables):
        return None
    combinations = islice(product(*readings), _MOST_READINGS + 1)
    found = [problem.model_copy(update={"variables": list(each)}) for each in combinations]
    if 1 < len(found) <= _MOST_READINGS:
        faults = [_count_faults(each) for each in found]
        found = [each for each, count in zip(found, faults, strict=True) if count == min(faults)]
        found = found[:1] if min(faults) else found
    if len(found) == 1:
        return found[0]
    for i, variable in enumerate(problem.variables):
        if any(each.variables[i] != found[0].variables[i] for each in found):
            name = variable.labels
            cause = f"'{name}' is a matrix; write {name}.rows or {name}.columns, or give a 'shape'"
            findings.refuse(f"problem.variables[{i}].labels", cause)
    return None


def _count_faults(problem: AlgebraicProblem) -> int:
    compile_checked(problem, findings := Findings())
    return len(findings.faults)


def _readings(variable: Variable, problem: AlgebraicProblem) -> list[Variable]:
    given, options = variable.labels, list[Any]()
    if isinstance(given, Axes):
        rows, columns = (_axis(getattr(given, axis), axis, problem) for axis in _AXES)
        options = [Axes(rows=rows, columns=columns)]
    elif not isinstance(given, str):
        return [variable]
    elif len(axes := _axes(given, problem)) == 1:
        options = axes
    elif len(variable.shape or ()) == 2:
        options = [Axes(rows=axes[0], columns=axes[1])]
    else:
        options = [axis for axis in axes if axis]
        if len(options) == 2 and set(keys_of(axes[0]) or ()) == set(keys_of(axes[1]) or [""]):
            del options[1]
        if variable.size or variable.shape:
            options = [axis for axis in options if len(axis) == variable.count] or options[:1]
        elif all(axes):
            options.append(Axes(rows=axes[0], columns=axes[1]))
    return [variable.model_copy(update={"labels": option}) for option in options]


def _axis(given: str | list[str] | None, axis: str, problem: AlgebraicProblem) -> Any:
    if not isinstance(given, str):
        return given
    axes = _axes(given, problem)
    return axes[0] if len(axes) == 1 else _axes(f"{given}.{axis}", problem)[0]


def _axes(reference: str, problem: AlgebraicProblem) -> list[Any]:
    """Of NAME, NAME.rows or NAME.columns. Raises InputError."""
    name, _, axis = reference.rpartition(".")
    if reference in problem.parameters or axis not in (*_AXES, "index"):
        name, axis = reference, ""
    if name not in problem.parameters:
        hint = suggestion(name, problem.parameters) or "; a list of labels is written [a, b]"
        raise InputError(f"there is no parameter '{name}'{hint}")
    axes = problem.labels.get(name, [])
    if axis and len(axes) == 2:
        axes = [axes[axis == "columns"]]
    if not any(axes):
        raise InputError(f"'{reference}' has no labels")
    return axes
