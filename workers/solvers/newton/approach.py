"""Cheap first-order steps that take the place of the first Newton steps, the dearest ones.

They are L-BFGS-B's on an augmented Lagrangian (Nocedal and Wright, "Numerical optimization").
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from paretoq.core.subproblem import Vector
from paretoq.problems.radiotherapy.base import Form as Shape
from paretoq.workers.solvers.newton.form import Form
from paretoq.workers.solvers.newton.start import sizes
from paretoq.workers.solvers.program import Controls, Iterate

WORTH_FROM = 2500
"""Beamlets, from which a Hessian of gEUDs takes as long as dozens of gradients."""

_ROUNDS = 4
_STEPS = 20  # in a round, after which the multipliers move
_PENALTY = 20.0  # times the program's size, for a row that is violated by its own
_LEAST_BEND = 1e-3  # of the mean


def is_worthwhile(form: Form) -> bool:
    terms = [term for term, needed in zip(form.terms.order, form.is_needed, strict=True) if needed]
    is_dear = form.terms.size >= WORTH_FROM and any(t.form is Shape.SMOOTH for t in terms)
    return is_dear and not (form.voxelwise or form.has_t or form.terms.is_screened)


def approach(form: Form, start: Iterate, controls: Controls) -> Iterate:
    """From a cold start, a warm one in which many beamlets are at zero."""
    terms, v, on_rows = form.terms, start.v, np.zeros(len(form.limits))
    size, row_sizes = sizes(form, v, on_rows)
    stiffness = _PENALTY * size / row_sizes**2
    unit = _units(form, v, size / row_sizes)

    def pressed(v: Vector) -> Vector:
        found = on_rows + stiffness * form.excess(v)
        found[: form.inequalities] = np.maximum(found[: form.inequalities], 0.0)
        return found

    def merit(scaled: Vector) -> tuple[float, Vector]:
        own = pressed(v := unit * scaled)
        value = form.cost @ terms.values(v) + own @ (own / stiffness) / 2
        return value / size, unit * terms.gradient(v, form.cost + own @ form.rows) / size

    bounds, options = Bounds(0, form.upper / unit), {"maxiter": _STEPS, "ftol": 0, "gtol": 0}
    for _ in range(_ROUNDS):
        if controls.should_stop():
            break
        v = unit * minimize(merit, v / unit, jac=True, bounds=bounds, options=options).x
        on_rows = pressed(v)
    slopes = terms.gradient(v, form.cost + on_rows @ form.rows)
    if not (v.any() and np.isfinite(slopes).all()):
        return start
    on_bounds = {"lower": np.maximum(slopes, 0.0) * (v == 0), "upper": np.zeros(len(v))}
    return Iterate(np.minimum(v, form.upper), form.parted(on_rows) | on_bounds)


def _units(form: Form, v: Vector, prices: Vector) -> Vector:
    """Larger for beamlets in which the gEUDs bend less. The full root would overshoot."""
    bounds = [term.hessian_bound or 0.0 for term in form.terms.order]
    weights = (np.abs(form.cost) + prices @ np.abs(form.rows)) * bounds
    bends = weights @ np.abs(form.terms.gradients(v))
    return np.maximum(bends / (bends.mean() or 1.0), _LEAST_BEND) ** -0.25
