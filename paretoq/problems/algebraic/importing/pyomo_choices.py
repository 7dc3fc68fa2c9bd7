"""Special ordered sets, and domains that list their values, as binary variables and constraints.

These are kept in a model of their own, so the user's is not changed.
"""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.repn import generate_standard_repn

from paretoq.core.errors import Fault, InputError

SUFFIXES = ".nonzero", ".choice"
"""What the binaries are called after: a set's name, and a variable's."""

_MOST_VALUES = 1000

_Bounds = dict[int, list[float]]


def listed_values(domain: Any) -> list[float] | None:
    """None unless it is a short list of numbers."""
    is_short = domain.isfinite() and 0 < len(domain) <= _MOST_VALUES
    return list(domain) if is_short and all(isinstance(v, Real) for v in domain) else None


class Choices:
    """`listed` are the variables whose domains are no ranges. Raises InputError."""

    def __init__(self, model: Any, listed: list[Any], constraints: list[Any]) -> None:
        self._own: Any = core.ConcreteModel()
        self.named: list[tuple[str, list[str] | None, list[Any]]] = []
        """Each one's name, labels and elements."""
        for variable in listed:
            self._add_domain(variable)
        sets = list(model.component_data_objects(core.SOSConstraint, active=True))
        bounds = {id(v): _bounds(v) for each in sets for v in each.get_variables()}
        if not np.isfinite(list(bounds.values())).all():
            for constraint in constraints:
                _tighten(bounds, constraint)
        for each in sets:
            self._add_set(each, bounds)
        self.constraints = list(self._own.component_data_objects(core.Constraint))

    def _add_domain(self, variable: Any) -> None:
        if (values := listed_values(variable.domain)) is None:
            cause = f"is neither a range nor a list of at most {_MOST_VALUES:,} numbers"
            raise InputError(Fault(f"its domain {variable.domain} {cause}", variable.name))
        binaries, rows = self._one_of(variable.name + SUFFIXES[1], list(map(str, values)))
        rows.add(variable == sum(v * on for v, on in zip(values, binaries, strict=True)))

    def _add_set(self, ordered: Any, bounds: _Bounds) -> None:
        """A binary for each run of `level` neighbours, outside which all members are 0."""
        members = [member for member, _ in sorted(ordered.get_items(), key=lambda item: item[1])]
        if (runs := len(members) - (level := ordered.level) + 1) < 2:
            return
        binaries, rows = self._one_of(ordered.name + SUFFIXES[0], [str(i + 1) for i in range(runs)])
        for i, member in enumerate(members):
            (lower, upper), on = bounds[id(member)], sum(binaries[max(i - level + 1, 0) : i + 1])
            if not math.isfinite(upper - lower):
                cause = f"an SOSConstraint is carried over only with bounds, which {member} lacks"
                raise InputError(Fault(cause, ordered.name))
            if upper > 0:
                rows.add(member <= upper * on)
            if lower < 0:
                rows.add(member >= lower * on)

    def _one_of(self, name: str, labels: list[str]) -> tuple[list[Any], Any]:
        binaries, rows = core.Var(range(len(labels)), within=core.Binary), core.ConstraintList()
        self._own.add_component(f"{name} binaries", binaries)
        self._own.add_component(name, rows)
        self.named.append((name, labels, elements := list(binaries.values())))
        rows.add(sum(elements) == 1)
        return elements, rows


def _bounds(variable: Any) -> list[float]:
    lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
    return [-math.inf if lower is None else lower, math.inf if upper is None else upper]


def _tighten(bounds: _Bounds, constraint: Any) -> None:
    """By a linear constraint, with its other variables where they leave the most room."""
    for variables, factors, limit in _sides(constraint):
        least = (factors[:, None] * np.array(list(map(_bounds, variables)))).min(axis=1)
        is_open = np.isinf(least)
        finite = np.where(is_open, 0.0, least)
        ends = ((limit - finite.sum() + finite) / factors).tolist()
        for i in np.flatnonzero(is_open == is_open.sum()).tolist():
            if (own := bounds.get(id(variables[i]))) is not None:
                side = int(factors[i] > 0)
                own[side] = (max, min)[side](own[side], ends[i])


def _sides(constraint: Any) -> Iterator[tuple[Any, np.ndarray, float]]:
    """Each as factors @ variables ≤ limit."""
    try:
        lower, body, upper = constraint.to_bounded_expression(True)
        found = generate_standard_repn(body, quadratic=False)
    except (ArithmeticError, ValueError, TypeError):  # reading the constraint will name this
        return
    for sign, limit in ((1.0, upper), (-1.0, lower)):
        if limit is not None and found.linear_vars and found.nonlinear_expr is None:
            factors = sign * np.array(found.linear_coefs, float)
            yield found.linear_vars, factors, sign * (limit - found.constant)
