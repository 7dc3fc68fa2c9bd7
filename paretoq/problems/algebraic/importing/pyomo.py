"""A Pyomo model as a problem in formulas, and a solution of that put back into the model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.core.base.block import SubclassOf
from scipy import sparse

from paretoq.core.errors import Fault, InputError
from paretoq.problems.algebraic.importing.formulas import (
    Affine,
    Columns,
    Functions,
    Nonlinear,
    check_size,
    section,
)
from paretoq.problems.algebraic.importing.pyomo_choices import SUFFIXES, Choices, listed_values
from paretoq.problems.algebraic.importing.pyomo_terms import PRODUCT, SQUARE, Terms
from paretoq.problems.variables import Unknown, start_of

_TAKEN = (
    *("Block", "Var", "Param", "Expression", "Objective", "Constraint", "Suffix", "Port"),
    *("Set", "SetOf", "RangeSet", "ContinuousSet", "BuildAction", "BuildCheck", "SOSConstraint"),
    *("BooleanVar", "ExternalFunction"),  # which count only where they are used
)
_TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_nonlinear",
    "DerivativeVar": "dae.collocation",
    "Integral": "dae.collocation",
    "Arc": "network.expand_arcs",
}
_MOST_FAULTS = 20
_ROUNDING = 1e-8  # of a bound on an integer, and of a constraint on fixed variables alone
_WHOLE = 1e-5  # a solver's integer may be off by so much
_MANY_PRODUCTS = 10  # in a constraint, from which on they are one quadratic form


def read_model(model: Any) -> dict[str, Any]:
    """The `problem` section. Raises InputError with each component that cannot be carried over."""
    if not model.is_constructed():
        raise InputError("this Pyomo model is abstract; give what its create_instance() returns")
    if faults := list(_foreign(model)):
        raise InputError(*faults[:_MOST_FAULTS])
    check_size(sum(map(len, _own(model))))
    named = list(_variables(model))
    variables = [variable for _, _, own in named for variable in own]
    objectives = list(model.component_data_objects(core.Objective, descend_into=True))
    if not objectives or not variables:
        raise InputError(f"the Pyomo model has no {'variables' if objectives else 'objective'}")
    constraints = list(model.component_data_objects(core.Constraint, active=True))
    _check_values(variables)
    choices = Choices(model, _with_listed_domains(variables), constraints)
    named += choices.named
    variables += [variable for _, _, own in choices.named for variable in own]
    rows, limits = _rows(objectives, constraints + choices.constraints, variables)
    stated = {
        row: {"name": each.name, "minimize" if each.is_minimizing() else "maximize": None}
        for row, each in enumerate(objectives)
    }
    columns = Columns(
        [name for name, _, _ in named],
        {name: labels for name, labels, _ in named if labels is not None},
        *_domains(variables, _used(rows)),
    )
    return section(_with_start(columns, variables, rows), rows, stated, limits)


def load_solution(model: Any, x: Mapping[str, Any], labels: Mapping[str, Any]) -> None:
    """Raises InputError, and changes nothing, unless the model has the solution's variables."""
    changes: list[tuple[Any, float]] = []
    named = {name: (own, data) for name, own, data in _variables(model)}
    for name, values in x.items():
        if name not in named and name.endswith(SUFFIXES):
            continue
        own, variables = named.get(name, (None, []))
        wanted = labels[name][0] if name in labels else [""]
        by_label: dict[Any, Any] = dict(zip(own or [""], variables, strict=False))
        for label, number in zip(wanted, np.ravel(values).tolist(), strict=False):
            if label not in by_label:
                shown = f"{name}[{label}]" if name in labels else name
                raise InputError(f"the Pyomo model has no variable {shown}")
            changes.append((by_label[label], number))
    for variable, number in changes:
        variable.set_value(number, skip_validation=True)


def _foreign(model: Any) -> Iterator[Fault]:
    for component in model.component_objects(active=True, descend_into=True):
        if (kind := component.ctype.__name__) in _TAKEN:
            continue
        cause = f"a Pyomo {kind} cannot be carried over"
        if name := _TRANSFORMATIONS.get(kind):
            cause += f"; first apply a transformation such as '{name}'"
        yield Fault(cause, component.name)


def _own(model: Any) -> Iterator[Any]:
    """Also those of disjuncts, which are blocks of another type."""
    components = model.component_objects(core.Var, descend_into=SubclassOf(core.Block))
    return (component for component in components if not component.is_reference())


def _variables(model: Any) -> Iterator[tuple[str, list[str] | None, list[Any]]]:
    """Each one's name, labels and elements. Where only some are integers, each stands alone."""
    for component in _own(model):
        elements = dict(component.items())
        labels = [",".join(map(str, i)) if type(i) is tuple else str(i) for i in elements]
        data = list(elements.values())
        is_mixed = len({_is_integer(each) for each in _one_per_domain(data)}) > 1
        if not component.is_indexed() or is_mixed or len(set(labels)) < len(labels):
            yield from ((each.name, None, [each]) for each in data)
        elif data:
            yield component.name, labels, data


def _one_per_domain(variables: list[Any]) -> list[Any]:
    return list({id(variable.domain): variable for variable in variables}.values())


def _is_range(variable: Any) -> bool:
    return bool(variable.is_integer() or variable.is_continuous())


def _is_integer(variable: Any) -> bool:
    if _is_range(variable):
        return bool(variable.is_integer())
    return all(value % 1 == 0 for value in listed_values(variable.domain) or ())


def _with_listed_domains(variables: list[Any]) -> list[Any]:
    listed = {id(each.domain) for each in _one_per_domain(variables) if not _is_range(each)}
    return [v for v in variables if id(v.domain) in listed and not v.fixed] if listed else []


def _check_values(variables: list[Any]) -> None:
    for variable in (each for each in variables if each.fixed and each.value is None):
        raise InputError(Fault("is fixed, but has no value", variable.name))


def _rows(
    objectives: list[Any], constraints: list[Any], variables: list[Any]
) -> tuple[Functions, np.ndarray]:
    terms = Terms({id(variable): i for i, variable in enumerate(variables)})
    components = [*objectives, *constraints]
    faults: dict[str, Fault] = {}
    affine: list[Affine] = []
    nonlinear, limits, entries = {}, np.full((len(components), 2), np.nan), 0
    for row, component in enumerate(components):
        try:
            if row < len(objectives):
                body = component.expr
            else:
                lower, body, upper = component.to_bounded_expression(True)
                limits[row] = lower, upper
            part, curved = terms.split(body)
        except (InputError, ArithmeticError, ValueError, TypeError, RecursionError) as error:
            faults.setdefault(component.parent_component().name, _fault(error, component))
            continue
        affine.append(part)
        if not (curved or part.columns) and not _misses(part.constant, *limits[row]):
            limits[row] = np.nan
        if curved:
            nonlinear[row] = curved
        check_size(0, entries := entries + len(part.columns) + len(curved))
    if faults:
        raise InputError(*list(faults.values())[:_MOST_FAULTS])
    factors = np.fromiter(chain.from_iterable(part.factors for part in affine), float)
    columns = np.fromiter(chain.from_iterable(part.columns for part in affine), int)
    ends = np.cumsum([0, *(len(part.columns) for part in affine)])
    matrix = sparse.csr_array((factors, columns, ends), shape=(len(affine), len(variables)))
    rows = Functions(components, matrix, np.array([part.constant for part in affine], float))
    _check_finite(rows, nonlinear)
    for row, curved in nonlinear.items():
        _set_terms(rows, row, curved, 1 if row < len(objectives) else _MANY_PRODUCTS)
    return rows, np.where(np.isnan(limits), [-np.inf, np.inf], limits)


def _fault(error: Exception, component: Any) -> Fault:
    cause = " ".join(str(error).split())
    return Fault(
        cause if isinstance(error, InputError) else f"cannot be read: {cause}", component.name
    )


def _misses(value: float, lower: float, upper: float) -> bool:
    """By more than rounding. A limit that is not there is NaN."""
    allowed = _ROUNDING * max(1.0, abs(value))
    return value < lower - allowed or value > upper + allowed


def _check_finite(rows: Functions, nonlinear: dict[int, list[Nonlinear]]) -> None:
    sums = abs(rows.matrix).sum(axis=1) + rows.offsets
    for row, terms in nonlinear.items():
        sums[row] += sum(
            t.factor + sum(p.constant + sum(p.factors) for p in t.parts) for t in terms
        )
    for row in np.flatnonzero(~np.isfinite(sums))[:1]:
        raise InputError(Fault("holds NaN or an infinite number", rows.names[row].name))


def _set_terms(rows: Functions, row: int, terms: list[Nonlinear], least: int) -> None:
    """At least so many products of two variables become a matrix, whose eigenvalues can be had."""

    def is_product(term: Nonlinear) -> bool:
        are_plain = all(part.factors == (1,) and not part.constant for part in term.parts)
        return term.form in (PRODUCT, SQUARE) and are_plain

    products = list(filter(is_product, terms))
    if sum(term.form == PRODUCT for term in products) >= least:
        places = [[term.parts[side].columns[0] for term in products] for side in (0, -1)]
        shape = rows.matrix.shape[1:] * 2
        rows.quadratic[row] = sparse.csr_array(([t.factor for t in products], places), shape=shape)
        terms = [term for term in terms if not is_product(term)]
    if terms:
        rows.nonlinear[row] = terms


def _used(rows: Functions) -> np.ndarray:
    used = np.zeros(rows.matrix.shape[1], bool)
    used[rows.matrix.indices] = True
    for matrix in rows.quadratic.values():
        used[np.concatenate(matrix.nonzero())] = True
    parts = (part for terms in rows.nonlinear.values() for term in terms for part in term.parts)
    used[[column for part in parts for column in part.columns]] = True
    return used


def _domains(variables: list[Any], used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds, and which are integers. One that is fixed, or is used nowhere, keeps its value."""
    is_integer = {id(each.domain): _is_integer(each) for each in _one_per_domain(variables)}
    integer = np.array([is_integer[id(variable.domain)] for variable in variables])
    bounds = np.array(list(map(_bounds, variables)), dtype=float)
    lower, upper = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T
    lower, upper = (
        np.where(integer, np.ceil(lower - _ROUNDING), lower),
        np.where(integer, np.floor(upper + _ROUNDING), upper),
    )
    for i in np.flatnonzero(~used).tolist():
        given = variables[i].value or 0.0
        if variables[i].fixed and abs(given - round(given)) > _WHOLE:
            integer[i] = False  # Pyomo only warns of that, and the model holds this value
        given = round(given) if integer[i] else given
        lower[i] = upper[i] = given if variables[i].fixed else min(max(given, lower[i]), upper[i])
    for i in np.flatnonzero(lower > upper)[:1]:
        cause = f"no value lies between its bounds, {bounds[i, 0]:g} and {bounds[i, 1]:g}"
        raise InputError(Fault(cause, variables[i].name))
    return lower, upper, integer


def _bounds(variable: Any) -> Any:
    try:
        return variable.bounds
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(_fault(error, variable)) from None


def _with_start(columns: Columns, variables: list[Any], rows: Functions) -> Columns:
    """A nonlinear model starts at its variables' values."""
    given = np.array(
        [each.value for each in variables] if rows.nonlinear or rows.quadratic else [], float
    )
    if not np.isfinite(given).any():
        return columns
    unknown = Unknown("", given.shape, False, columns.lower, columns.upper, given)
    return replace(columns, start=start_of([unknown], columns.lower, columns.upper))
