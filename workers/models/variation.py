"""How much each objective changes near a point: its scale, while nothing better is known."""

import numpy as np

from paretoq.core.subproblem import Frame, Matrix, Variables, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import tightened

_PROBES = 6
_RADIUS = 0.1
_SHORTENINGS = np.geomspace(1, 1e-12, 7)
_EXPLODED = 1e6  # times the value, and times the change over a tenth of the way
_RETREATS = 12
_ROUNDING = 1e-13
_WIDER = 1e3  # than a trade-off, at most


def variation(model: Model, v: Vector) -> Vector:
    """Over a tenth of the variables' sizes, or over less for an objective that explodes there."""
    model, random = model.rough(v), np.random.default_rng(0)
    f = np.array(_f(model, v))
    shifts = _radius(model, v) * random.uniform(-1, 1, (_PROBES // 2, len(v)))

    def changes(shifts: Matrix) -> Matrix:
        return np.nan_to_num([np.abs(_f(model, v + s) - f) for s in shifts], nan=0.0, posinf=np.inf)

    shifts = np.vstack([shifts, -shifts])
    found = changes(shifts)
    sizes = found.max(axis=0)
    for index in np.flatnonzero(sizes > _EXPLODED * np.abs(f)):
        shift = shifts[found[:, index].argmax()]
        for _ in range(_RETREATS):
            (nearer,) = changes((shift := shift / 10)[None])[:, index]
            if not (nearer == np.inf or sizes[index] > _EXPLODED * nearer > 0):
                break
            sizes[index] = nearer
    return np.where(sizes < np.inf, sizes, found.max(axis=0, where=found < np.inf, initial=0.0))


def provisional_frame(model: Model, v: Vector) -> Frame:
    """For a subproblem that has none."""
    sizes = variation(model, v)
    origin = np.nan_to_num(model.objectives(v), nan=0.0, posinf=0.0, neginf=0.0)
    return Frame(origin, np.where(sizes > 0, sizes, 1.0))


def variation_at_anchor(model: Model, x: Variables, cost: Vector) -> Vector:
    """Less, where the objectives conflict within a small part of the variables' sizes.

    The front of (x − 10⁹)² and (x − 10⁹ − 1)² would otherwise pass for a rounding error.
    """
    v, own = model.lift(x), cost.argmax()
    model = model.rough(v)
    sizes = variation(model, v)
    f, gradients, rises = np.array(model.objectives(v)), np.array(model.gradients(v)), []
    for other in np.flatnonzero(sizes > 0).tolist():
        change = None if other == own else _descent(model, v, f, gradients[other], other, sizes)
        if change is not None and change[own] > _ROUNDING * abs(f[own]):
            rises.append(change[own])
            sizes[other] = min(sizes[other], -_WIDER * change[other])
    if rises:
        sizes[own] = min(sizes[own], _WIDER * max(rises))
    return sizes


def nearby(model: Model, v: Vector) -> Vector:
    """Another point, which differs from v in every variable that is free."""
    way = np.where(model.upper - v >= v - model.lower, 1.0, -1.0)
    return tightened(model, v + way * _radius(model, v))


def _descent(
    model: Model, v: Vector, f: Vector, gradient: Vector, index: int, sizes: Vector
) -> Vector | None:
    """The change of f on a step towards one objective's minimum, each variable by its secant."""
    step = np.nan_to_num(-np.sign(gradient)) * _radius(model, v)
    step[(v + step < model.lower) | (v + step > model.upper)] = 0.0
    change = _f(model, v + step) - f
    if -_WIDER * change[index] >= sizes[index] or not step.any():
        return change
    bend = model.gradients(v + step)[index] - gradient
    step *= np.where(bend * step > 0, np.fmin(np.abs(gradient / bend), 1.0), 1.0)
    for share in _SHORTENINGS:
        if not np.any(np.abs(share * step) > _ROUNDING * np.maximum(1, np.abs(v))):
            break
        change = _f(model, v + share * step) - f
        if change[index] < -_ROUNDING * abs(f[index]):
            return change
    return None


def _radius(model: Model, v: Vector) -> Vector:
    return _RADIUS * np.minimum(np.maximum(1, np.abs(v)), model.upper - model.lower)


def _f(model: Model, v: Vector) -> Vector:
    return model.objectives(tightened(model, v))
