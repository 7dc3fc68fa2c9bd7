"""Ipopt on a dose model with `max`, `min` or tail means, with voxel rows as they are needed."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from paretoq.core.subproblem import Matrix, Variables, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.derived import Derived
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.models.radiotherapy.terms import Terms, Voxelwise
from paretoq.workers.solvers import ipopt
from paretoq.workers.solvers.program import Controls, Iterate, Program

_EXCESS = 1e-8  # a voxel this far beyond the extreme of those with rows, relatively, needs a row


def is_needed(model: Model) -> TypeGuard[DoseModel]:
    return isinstance(model, DoseModel) and bool(model.terms.extremes)


def minimize(model: DoseModel, program: Program, start: Iterate, controls: Controls) -> Iterate:
    """Solve with the rows of some voxels, and again with more until no other voxel is beyond."""
    terms, v, voxels = model.terms, start.v, []
    for extreme in terms.extremes:
        order = np.argsort(-_heights(terms, v, extreme))
        order = order[extreme.caps[order] > 0]
        foremost = order[: np.searchsorted(np.cumsum(extreme.caps[order]), 1.0) + terms.batch]
        voxels.append(np.union1d(foremost, extreme.likely_voxels(start.multipliers)))

    while True:
        epigraph = Epigraph(model, voxels)
        lifted = epigraph.lift(model.variables(v))
        end = epigraph.project(ipopt.minimize(epigraph, program, Iterate(lifted), controls))
        if end.status != "optimal":
            return end
        v, is_complete = end.v, True
        for k, extreme in enumerate(terms.extremes):
            heights = _heights(terms, v, extreme)
            top = _edge(heights[voxels[k]], extreme.caps[voxels[k]])
            heights[voxels[k]] = -np.inf
            beyond = np.flatnonzero(heights > top + _EXCESS * max(1, abs(top)))
            voxels[k] = np.union1d(voxels[k], beyond[np.argsort(-heights[beyond])[: terms.batch]])
            is_complete &= not len(beyond)
        if is_complete:
            return end


def _heights(terms: Terms, v: Vector, extreme: Voxelwise) -> Vector:
    dose = terms.dose(v, extreme.index)
    return np.where(extreme.caps > 0, extreme.sign * dose, -np.inf)


def _edge(heights: Vector, caps: Vector) -> float:
    """The least height that counts: of a `max` the greatest, and of a tail mean its last."""
    order = np.argsort(-heights)
    return float(heights[order[np.searchsorted(np.cumsum(caps[order])[:-1], 1.0)]])


class Epigraph(Derived):
    """Over (v, u), where u holds a level for each extreme, and then the tail means' excesses.

    In the given voxels, sign·dose ≤ level + excess. The level plus caps·excesses is the term.
    """

    def __init__(self, model: DoseModel, voxels: list[np.ndarray]) -> None:
        super().__init__(model)
        self._terms = terms = model.terms
        self._size, self._voxels = terms.size, list(voxels)
        self._indices = [extreme.index for extreme in terms.extremes]
        self._signs = np.array([extreme.sign for extreme in terms.extremes])
        pairs = list(zip(terms.extremes, voxels, strict=True))
        caps = [extreme.caps[own][None, : len(own) * extreme.is_tail] for extreme, own in pairs]
        on_terms = np.hstack([np.eye(len(pairs)), block_diag(*caps)])
        self._on_objectives, self._on_constraints = (
            weights[:, self._indices] * self._signs @ on_terms for weights in model.kink_weights()
        )
        self._smooth = model.without_kinks()

        blocks = [
            extreme.sign * terms.unit * sparse.csr_array(extreme.group.influence.rows(own))
            for extreme, own in zip(terms.extremes, voxels, strict=True)
        ]
        on_u = sparse.block_diag([-np.ones((len(own), 1)) for own in voxels])
        is_tail = np.concatenate([np.full(len(own), extreme.is_tail) for extreme, own in pairs])
        on_excesses = -sparse.eye_array(len(is_tail), format="csc")[:, is_tail]
        self._rows = sparse.coo_array(sparse.hstack([sparse.vstack(blocks), on_u, on_excesses]))
        count, added = len(model.constraint_lower), self._rows.shape[0]
        rows, columns = np.indices((count, self._rows.shape[1]))
        self.jacobian_structure = (
            np.append(rows, count + self._rows.row),
            np.append(columns, self._rows.col),
        )
        self.lower = np.append(model.lower, np.repeat([-np.inf, 0], [len(voxels), is_tail.sum()]))
        self.upper = np.append(model.upper, np.full(on_terms.shape[1], np.inf))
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
        levels, excesses = [], []
        for extreme, own in zip(self._terms.extremes, self._voxels, strict=True):
            heights = _heights(self._terms, v, extreme)
            levels.append(_edge(heights, extreme.caps))
            excesses += [np.maximum(heights[own] - levels[-1], 0.0)] * extreme.is_tail
        return np.concatenate([v, levels, *excesses])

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
