"""CVXPY models whose first objective takes a solver long, and whose second does not."""

import cvxpy as cp
import numpy as np

from paretoq import Model


def _market_split(miss, solver=None):
    a = np.random.default_rng(0).integers(0, 100, (6, 50))
    x = cp.Variable(50, boolean=True, name="x")
    objectives = [cp.Minimize(miss(a @ x - a.sum(axis=1) // 2)), cp.Minimize(cp.sum(x))]
    return Model.from_cvxpy(objectives, solver=solver)


def for_highs():
    return _market_split(cp.norm1)


def for_scip():
    return _market_split(cp.norm1, "SCIP")


def for_clarabel():
    """It takes about ten iterations."""
    x = cp.Variable((8, 8), PSD=True, name="x")
    a = np.random.default_rng(0).normal(size=(8, 8))
    return Model.from_cvxpy([cp.Minimize(cp.norm(x - a, "fro")), cp.Minimize(cp.trace(x))])
