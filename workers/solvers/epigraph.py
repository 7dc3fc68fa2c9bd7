"""Ipopt on a dose model with `max` or `min`, whose voxel rows are generated as they are needed."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np
from scipy import sparse

from paretoq.core.subproblem import Matrix, Variables, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.derived import Derived
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.solvers import ipopt
from paretoq.workers.solvers.program import Controls, Iterate, Program

_EXCESS = 1e-8  # a voxel this far beyond the extreme of those with rows, relatively, needs a row


def is_needed(model: Model) -> TypeGuard[DoseModel]:
    return isinstance(model, DoseModel) and bool(model.terms.extremes)


def minimize(model: DoseModel, program: Program, start: Iterate, controls: Controls) -> Iterate:
    """Solve with the rows of some voxels, and again with more until no other voxel is beyond."""
    terms, v, voxels = model.terms, start.v, []
    for extreme in terms.extremes:
        foremost = np.argsort(-terms.heights(v, extreme))[: terms.batch]
        voxels.append(np.union1d(foremost, extreme.likely_voxels(start.multipliers)))

    while True:
        epigraph = Epigraph(model, voxels)
        lifted = epigraph.lift(model.variables(v))
        end = epigraph.project(ipopt.minimize(epigraph, program, Iterate(lifted), controls))
        if end.status != "optimal":
            return end
        v, is_complete = end.v, True
        for k, extreme in enumerate(terms.extremes):
            heights = terms.heights(v, extreme)
            top = heights[voxels[k]].max()
            beyond = np.flatnonzero(heights > top + _EXCESS * max(1, abs(top)))
            voxels[k] = np.union1d(voxels[k], beyond[np.argsort(-heights[beyond])[: terms.batch]])
            is_complete &= not len(beyond)
        if is_complete:
            return end


class Epigraph(Derived):
    """Over (v, u), where u[k] ≥ sign·dose in the given voxels stands for the k-th extreme."""

    def __init__(self, model: DoseModel, voxels: list[np.ndarray]) -> None:
        super().__init__(model)
        self._terms = terms = model.terms
        self._size, self._voxels = terms.size, list(voxels)
        self._indices = [extreme.index for extreme in terms.extremes]
        self._signs = np.array([extreme.sign for extreme in terms.extremes])
        self._on_objectives, self._on_constraints = (
            weights[:, self._indices] * self._signs for weights in model.kink_weights()
        )
        self._smooth = model.without_kinks()

        blocks = [
            extreme.sign * terms.unit * sparse.csr_array(extreme.group.influence.rows(own))
            for extreme, own in zip(terms.extremes, voxels, strict=True)
        ]
        on_u = sparse.block_diag([-np.ones((len(own), 1)) for own in voxels])
        self._rows = sparse.coo_array(sparse.hstack([sparse.vstack(blocks), on_u]))
        count, added = len(model.constraint_lower), self._rows.shape[0]
        rows, columns = np.indices((count, self._rows.shape[1]))
        self.jacobian_structure = (
            np.append(rows, count + self._rows.row),
            np.append(columns, self._rows.col),
        )
        self.lower = np.append(model.lower, np.full(len(voxels), -np.inf))
        self.upper = np.append(model.upper, np.full(len(voxels), np.inf))
        self.constraint_lower = np.append(model.constraint_lower, np.full(added, -np.inf))
        self.constraint_upper = np.append(model.constraint_upper, np.zeros(added))
        self.start = self.lift(model.variables(model.start))

    def restored(self, v: Vector) -> Vector:
        return v[: self._size]

    def objectives(self, v: Vector) -> Vector:
        return self._smooth.objectives(v[: self._size]) + self._on_objectives @ v[self._size :]

    def gradients(self, v: Vector) -> Matrix:
        return np.hstack([self._smooth.gradients(v[: self._size]), self._on_objectives])

    def constraints(self, v: Vector) -> Vector:
        own = self._smooth.constraints(v[: self._size]) + self._on_constraints @ v[self._size :]
        return np.append(own, self._rows @ v)

    def jacobian(self, v: Vector) -> Vector:
        own = self._smooth.jacobian(v[: self._size]).reshape(len(self._on_constraints), self._size)
        return np.append(np.hstack([own, self._on_constraints]), self._rows.data)

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        own = multipliers[: len(self._on_constraints)]
        return self._model.hessian(v[: self._size], weights, own)

    def lift(self, x: Variables) -> Vector:
        v = self._model.lift(x)
        return np.append(v, self._signs * self._terms.values(v)[self._indices])

    def project(self, iterate: Iterate) -> Iterate:
        """The same iterate for the dose model."""
        known, extremes = iterate.multipliers, self._terms.extremes
        own, on_voxels = np.split(known["constraints"], [len(self._on_constraints)])
        numbers = [e.first_voxel + each for e, each in zip(extremes, self._voxels, strict=True)]
        multipliers = {
            "lower": known["lower"][: self._size],
            "upper": known["upper"][: self._size],
            "constraints": own,
            "rows": known["rows"],
            "voxels": np.concatenate(numbers),
            "shares": np.maximum(on_voxels, 0.0),
        }
        return replace(iterate, v=iterate.v[: self._size], multipliers=multipliers)
