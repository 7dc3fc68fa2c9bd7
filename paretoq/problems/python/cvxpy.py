"""CVXPY's objectives and constraints as a model. Only such a model imports this, and CVXPY."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils
from cvxpy.reductions.eval_params import EvalParams
from scipy import sparse

from paretoq.core.errors import Fault, InputError
from paretoq.core.subproblem import Vector
from paretoq.problems.python.model import Model

_OPTIONS = ("thresholds", "worst")
_DIGITS = 9


class Form:
    """x holds the variables in the order of their first use, each row by row."""

    def __init__(
        self, objectives: Mapping[str, Any], constraints: Sequence[Any], solver: str | None
    ) -> None:
        self.names, self.solver = [str(name) for name in objectives], solver
        self.signs = np.array(
            [-1.0 if isinstance(o, cp.Maximize) else 1.0 for o in objectives.values()]
        )
        self.expressions = [_fixed(objective).objective.expr for objective in objectives.values()]
        self.constraints = _fixed(cp.Minimize(0), constraints).constraints
        parts = [*self.expressions, *self.constraints]
        self.variables = list({v.id: v for part in parts for v in part.variables()}.values())
        self._conditions = [*self.constraints, *(c for v in self.variables for c in v.domain)]
        self._next_id = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_next_id": lin_utils.ID_COUNTER.count}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In another process, CVXPY would give the ids of these variables to new ones."""
        vars(self).update(state)
        lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, self._next_id)

    def described(self, labels: Mapping[str, Any]) -> list[dict[str, Any]]:
        """As in a study file. One without a name is x1, x2 and so on, whatever its id."""
        variables, taken = [], {variable.name() for variable in self.variables}
        spare = (name for i in range(1, 2 * len(taken) + 2) if (name := f"x{i}") not in taken)
        for variable in self.variables:
            name = next(spare) if variable.name() == f"var{variable.id}" else variable.name()
            shape = variable.shape if variable.ndim <= 2 else (variable.size,)
            kind = "binary" if variable.attributes["boolean"] is True else "continuous"
            kind = "integer" if variable.attributes["integer"] is True else kind
            described = {"name": name, "type": kind, "shape": list(shape) or None}
            variables.append(described | {"labels": labels.get(name)})
        for name in labels.keys() - {variable["name"] for variable in variables}:
            raise InputError(f"'labels' names {name!r}, which is no variable")
        return variables

    @staticmethod
    def installed_solvers() -> list[str]:
        return cp.installed_solvers()

    def put(self, x: Vector) -> None:
        ends = np.cumsum([variable.size for variable in self.variables])
        for variable, values in zip(self.variables, np.split(x, ends[:-1]), strict=True):
            variable.save_value(values.reshape(variable.shape).astype(float))

    def clear(self) -> None:
        """CVXPY computes starts from the values while it compiles, and fails at some."""
        for variable in self.variables:
            variable.save_value(None)

    def take(self) -> Vector:
        """What a solve has left in the variables."""
        values: Any = (np.zeros(v.shape) if v.value is None else v.value for v in self.variables)
        return np.hstack([np.ravel(v.toarray() if sparse.issparse(v) else v) for v in values])

    def value(self, index: int, x: Vector) -> float:
        self.put(x)
        with np.errstate(all="ignore"), suppress(ValueError):  # as for an asymmetric matrix
            return float(np.ravel(self.expressions[index].value)[0])
        return np.nan

    def violation(self, x: Vector) -> float:
        """The most that a constraint is missed by, relative to its terms where they exceed 1."""
        self.put(x)
        with np.errstate(all="ignore"), suppress(ValueError):
            misses = [np.max(_miss(each)) / _size(each) for each in self._conditions]
            return float(np.nan_to_num(misses, nan=np.inf).max(initial=0.0))
        return np.inf

    def fingerprint(self) -> list[list[float | None]]:
        """What tells this model from another: per objective, and for all constraints together."""
        return [
            list(_digest(group)) for group in (*([e] for e in self.expressions), self.constraints)
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class CvxpyModel(Model):
    form: Form


def from_cvxpy(
    objectives: Any,
    constraints: Any,
    solver: str | None,
    labels: Mapping[str, Any],
    options: dict[str, Any],
) -> CvxpyModel:
    """Raises InputError."""
    if isinstance(objectives, list | tuple):
        objectives = {f"f{i + 1}": objective for i, objective in enumerate(objectives)}
    if not isinstance(objectives, Mapping) or not objectives or not np.iterable(constraints):
        raise InputError("give a mapping of names to objectives, and a list of constraints")
    for option in options.keys() - set(_OPTIONS):
        raise InputError(f"a CVXPY model takes no '{option}'")
    constraints = [each for each in constraints if each is not True and each is not np.True_]
    parts: dict[str, Any] = {
        f"objectives[{name!r}]": (o, cp.Minimize | cp.Maximize) for name, o in objectives.items()
    }
    parts |= {f"constraints[{i}]": (c, cp.Constraint) for i, c in enumerate(constraints)}
    if faults := [Fault(cause, place) for place, part in parts.items() if (cause := _fault(*part))]:
        raise InputError(*faults)
    constraints = [part for constraint in constraints for part in _with_binaries(constraint)]
    form = Form(objectives, constraints, solver and solver.upper())
    if solver is None:
        _check_cones(form)
    return CvxpyModel(
        {name: partial(form.value, i) for i, name in enumerate(form.names)},
        variables=form.described(labels),
        constraints=form.violation,
        maximize=[name for name, sign in zip(form.names, form.signs, strict=True) if sign < 0],
        convex=True,
        form=form,
        **options,
    )


def _fault(part: Any, kind: Any) -> str | None:
    if not isinstance(part, kind):
        wanted = "a constraint" if kind is cp.Constraint else "cp.Minimize(…) or cp.Maximize(…)"
        return f"must be {wanted}, not {type(part).__name__}"
    for parameter in (parameter for parameter in part.parameters() if parameter.value is None):
        return f"the parameter {parameter.name()} has no value"
    for variable in part.variables():
        if variable.is_complex():
            return f"the variable {variable.name()} is complex; use its two parts instead"
        if variable.attributes["boolean"] not in (True, False) or variable.attributes[
            "integer"
        ] not in (True, False):
            return f"only some elements of {variable.name()} are integers; make two variables of it"
    problem = _fixed(cp.Minimize(0), [part]) if kind is cp.Constraint else _fixed(part)
    return (
        None
        if problem.is_dcp()
        else f"does not follow CVXPY's rules for convexity (DCP): {str(part)[:200]}"
    )


def _with_binaries(constraint: Any) -> list[Any]:
    """A FiniteSet hides its integers, and CVXPY may then solve as if it were not there."""
    if not isinstance(constraint, cp.constraints.FiniteSet):
        return [constraint]
    entries, values = cp.vec(constraint.args[0], "C"), constraint.args[1]
    choice = cp.Variable((entries.size, values.size), boolean=True)
    return [entries == choice @ values, cp.sum(choice, axis=1) == 1]


def _check_cones(form: Form) -> None:
    """Raises InputError."""
    total = sum(sign * term for sign, term in zip(form.signs, form.expressions, strict=True))
    problem = cp.Problem(cp.Minimize(total), form.constraints)
    if problem.is_mixed_integer() and not problem.is_lp():
        form.clear()
        try:
            problem.get_problem_data(cp.SCIP)
        except cp.SolverError:
            raise InputError(
                "with integers, CVXPY gives SCIP only linear, quadratic and second-order cone "
                "terms; name another 'solver', such as MOSEK, or write the model in formulas"
            ) from None


def _fixed(objective: Any, constraints: Sequence[Any] = ()) -> Any:
    """With today's values in place of the user's parameters, which ours could not multiply."""
    problem = cp.Problem(objective, list(constraints))
    return EvalParams().apply(problem)[0] if problem.parameters() else problem


def _miss(constraint: Any) -> Any:
    """CVXPY would solve a problem to tell the distance from these two cones."""
    values = [argument.value for argument in constraint.args]
    if isinstance(constraint, cp.constraints.ExpCone):
        x, y, z = values
        return np.maximum(np.where(y > 0, y * np.exp(x / y) - z, np.maximum(x, -z)), -y).clip(0)
    if isinstance(constraint, cp.constraints.PowCone3D):
        (x, y, z), alpha = values, constraint.alpha.value
        return np.max([abs(z) - abs(x) ** alpha * abs(y) ** (1 - alpha), -x, -y], axis=0).clip(0)
    return constraint.violation()


def _size(constraint: Any) -> float:
    """Of its sides, and of what is added up on them."""
    parts = (part for side in constraint.args for part in side.args)
    values = (part.value for part in parts if part.variables())
    sides = (side.value for side in constraint.args)
    return max(
        1.0,
        *(
            float(abs(v).max()) if sparse.issparse(v) else float(np.max(np.abs(v)))
            for v in (*values, *sides)
        ),
    )


def _digest(parts: Sequence[Any]) -> list[float]:
    total, atoms = 0.0, 0
    for place, constant in enumerate(c for part in parts for c in part.constants()):
        value = constant.value
        entries = np.ravel(sparse.coo_array(value).data if sparse.issparse(value) else value)
        entries = np.nan_to_num(entries.real.astype(float), posinf=0.0, neginf=0.0)
        total += entries @ (2 + np.cos(place + np.arange(len(entries))))
    for part in parts:
        names = [type(part).__name__, *sorted(atom.__name__ for atom in part.atoms())]
        atoms += sum(map(ord, "".join(names)))
    return [float(f"{total:.{_DIGITS}g}"), float(atoms)]
