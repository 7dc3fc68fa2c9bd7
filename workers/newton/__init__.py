"""A primal-dual Newton method on dense BLAS, for convex dose problems."""

from paretoq.workers.newton.form import suits
from paretoq.workers.newton.method import minimize

__all__ = ["minimize", "suits"]
