"""A model in other units, in which its variables and constraints are of about the size 1.

Local back ends work on such a model, so `max(1, |v|)` in a worker never means the user's 1.
"""

from collections.abc import Mapping

import numpy as np

from paretoq.core.subproblem import Matrix, Variables, Vector
from paretoq.core.units import are_ordinary, as_units
from paretoq.workers.models.base import Model
from paretoq.workers.models.derived import Derived


def in_natural_units(model: Model) -> Model:
    """The model itself, if its own units will do."""
    if model.units is None:
        return model
    variables, rows = model.units
    if np.isnan(rows).any():
        rows = np.where(np.isnan(rows), row_units(model, model.start, variables), rows)
    if are_ordinary(variables) and are_ordinary(rows):
        return model
    return Scaled(model, variables, rows, np.minimum(rows, 1.0) / rows)


def row_units(model: Model, v: Vector, variables: Vector) -> Vector:
    """By how much each constraint changes at v, at most, with one unit of a variable.

    For one that does not change there, its bound.
    """
    terms = largest_terms(model, v, variables)
    bounds = np.abs([model.constraint_lower, model.constraint_upper]).min(axis=0)
    return as_units(np.where(terms > 0, terms, bounds))


def largest_terms(model: Model, v: Vector, sizes: Vector) -> Vector:
    rows, columns = model.jacobian_structure
    terms = np.nan_to_num(np.abs(model.jacobian(v)) * sizes[columns], nan=0.0, posinf=0.0)
    largest = np.zeros(len(model.constraint_lower))
    np.maximum.at(largest, rows, terms)
    return largest


class Scaled(Derived):
    """Its v is the other model's divided by `variables`, and its constraints by `rows`.

    With a `centre`, it starts there, and both are measured from their values there.
    """

    def __init__(
        self,
        model: Model,
        variables: Vector,
        rows: Vector,
        floors: Vector | float = 1.0,
        centre: Vector | None = None,
    ) -> None:
        super().__init__(model)
        self._variables, self._rows, self._centre = variables, rows, centre
        self._at_centre = 0.0 if centre is None else np.array(model.constraints(centre))
        self.lower, self.upper = self.scaled(model.lower), self.scaled(model.upper)
        self.start = self.scaled(model.start if centre is None else centre)
        self.constraint_lower = (model.constraint_lower - self._at_centre) / rows
        self.constraint_upper = (model.constraint_upper - self._at_centre) / rows
        self.floors, self.units = floors, None
        self.multiplier_units = {"lower": variables, "upper": variables, "constraints": rows}
        row, column = model.jacobian_structure
        self._on_jacobian = variables[column] / rows[row]
        if model.hessian_structure is not None:
            row, column = model.hessian_structure
            self._on_hessian = variables[row] * variables[column]

    def scaled(self, v: Vector) -> Vector:
        """From the other model's v."""
        return (v if self._centre is None else v - self._centre) / self._variables

    def restored(self, v: Vector) -> Vector:
        if self._centre is None:
            return v * self._variables
        return np.clip(self._centre + v * self._variables, self._model.lower, self._model.upper)

    def gradients(self, v: Vector) -> Matrix:
        return super().gradients(v) * self._variables

    def constraints(self, v: Vector) -> Vector:
        return (super().constraints(v) - self._at_centre) / self._rows

    def jacobian(self, v: Vector) -> Vector:
        return super().jacobian(v) * self._on_jacobian

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        return super().hessian(v, weights, multipliers / self._rows) * self._on_hessian

    def lift(self, x: Variables) -> Vector:
        return self.scaled(super().lift(x))


def scaled_multipliers(model: Model, multipliers: Mapping[str, Vector]) -> dict[str, Vector]:
    """From the units of the model that this one restates, in which they are stored, to its own."""
    units = model.multiplier_units if isinstance(model, Scaled) else {}
    return {name: values * units.get(name, 1) for name, values in multipliers.items()}


def unscaled_multipliers(model: Model, multipliers: Mapping[str, Vector]) -> dict[str, Vector]:
    units = model.multiplier_units if isinstance(model, Scaled) else {}
    return {name: v / units[name] if name in units else v for name, v in multipliers.items()}
