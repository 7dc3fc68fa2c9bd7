"""A primal-dual Newton method on dense BLAS, for convex dose problems."""

from paretoq.workers.solvers.newton.form import suits
from paretoq.workers.solvers.newton.method import minimize

__all__ = ["minimize", "suits"]
