"""One step: Mehrotra's predictor and corrector, shortened where the functions bend too much."""

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.workers.solvers.newton.directions import Aims, Direction, Linearization
from paretoq.workers.solvers.newton.point import Point, Standing

_TO_BOUNDARY = 0.99
_RESIDUAL_SHARE = 0.01  # the duality gap is not aimed below this share of the other errors
_SHORT_STEP = 0.1  # a corrector that allows less, or half the predictor's step, is given up
_CAUTIOUS_FALL = 0.3  # of μ, in a step without a corrector
_CORRECTORS = 2
_LONG_STEP = 0.9  # needs no further corrector
_TELLING_STEP = 0.8
_STRETCH = 0.35
_SPREAD = 10  # a pair within this factor of μ is central enough
_LOST_DESCENT = 0.7  # the share of the predicted descent that curvature may take back
_LOST_GAP = 0.1  # and the share of the duality gap
_ROUNDING = 1e-13
_CUT_BACK = 0.2, 0.7  # the least and most that is kept of a step that was too long
_RETREAT = 0.6  # and of one that took voxels without a row too far
_TRIALS = 30


def take_step(point: Point, standing: Standing, linear: Linearization, least_gap: float) -> float:
    """Returns the share of the Newton step that was taken."""
    predictor = linear.direction([0.0] * len(point.pairs), 0.0)
    direction, mu = _direction(point, standing, linear, predictor, least_gap)
    primal, dual = _steps(point, direction, _TO_BOUNDARY)
    beamlets = point.beamlets
    lower = beamlets.lower.moved(direction.moves[0], primal, dual)
    # With levels the problem is much like a linear program, whose early steps predict little.
    is_telling = not point.extremes or min(primal, dual) > _TELLING_STEP
    predicted_move = predictor.moves[0] if is_telling else None
    settled = beamlets.settled(lower, predicted_move, standing.force, linear.curvatures)

    form = point.form
    growth = np.maximum(dual * direction.on_rows[: form.inequalities], 0.0)
    weights = (point.weights + growth @ form.rows[: form.inequalities]) * form.is_smooth
    descent = _LOST_DESCENT * _descent(point, standing, direction, mu)
    rounding = _ROUNDING * np.abs(weights) @ np.abs(standing.values)
    allowance = _LOST_GAP * point.mu * point.count + rounding
    for _ in range(_TRIALS):
        v = np.clip(point.v + primal * direction.v, 0.0, form.upper)
        v[beamlets.is_out(v)] = 0.0
        predicted = standing.values + standing.gradients @ (v - point.v)
        bend, allowed = weights @ (form.terms.values(v) - predicted), primal * descent + allowance
        levels = zip(point.extremes, direction.of_levels, strict=True)
        surprise = max((own.unforeseen(v, primal * c, point.mu) for own, c in levels), default=0.0)
        if bend <= allowed and surprise <= 1:
            break
        if bend <= allowed:
            primal *= _RETREAT
            continue
        primal *= np.clip(_CUT_BACK[1] * np.nan_to_num(allowed / bend), *_CUT_BACK)
        dual, settled = min(dual, primal), np.zeros_like(settled)

    _advance(point, direction, v, primal, dual)
    beamlets.drop(settled)
    return min(primal, dual)


def _direction(
    point: Point, standing: Standing, linear: Linearization, predictor: Direction, least_gap: float
) -> tuple[Direction, float]:
    """The direction to take, and the μ at which it aims.

    No corrector may raise the duality gap above the whole present error. Where the functions are
    straight, as a gEUD is along the fluence, it would lengthen its step by running uphill.
    """
    all_pairs, mu, count = point.pairs, point.mu, point.count
    most_gap = standing.residual + mu * count
    steps = _steps(point, predictor)
    moves = list(zip(all_pairs, predictor.moves, strict=True))
    reached = _gap_after(point, predictor, steps) / count
    aim = max(
        mu * min(1.0, reached / mu) ** 3,
        min(mu, _RESIDUAL_SHARE * standing.residual / count),
        min(_CAUTIOUS_FALL * mu, least_gap / count),
    )
    aims: Aims = [pairs.weight * aim - move.slack * move.multiplier for pairs, move in moves]
    direction = linear.direction(aims, aim)
    corrected = _steps(point, direction)
    is_short = corrected.min() < max(_SHORT_STEP, steps.min() / 2)
    if is_short or _gap_after(point, direction, corrected) > most_gap:
        aim = max(aim, _CAUTIOUS_FALL * mu)
        aims = [pairs.weight * aim for pairs in all_pairs]
        direction = linear.direction(aims, aim)
    return _lengthened(point, linear, direction, aims, aim, most_gap), aim


def _lengthened(
    point: Point,
    linear: Linearization,
    direction: Direction,
    aims: Aims,
    mu: float,
    most_gap: float,
) -> Direction:
    """With Gondzio's correctors, which pull back the pairs that would stray in a longer step."""
    steps = _steps(point, direction)
    for _ in range(_CORRECTORS):
        if steps.min() > _LONG_STEP:
            break
        wanted, corrected_aims = np.minimum(steps + _STRETCH * (1 + steps), 1.0), []
        for pairs, move, aim in zip(point.pairs, direction.moves, aims, strict=True):
            moved, centre = pairs.moved(move, *wanted), pairs.weight * mu
            products = moved.slack * moved.multiplier
            pull = np.clip(products, centre / _SPREAD, centre * _SPREAD) - products
            corrected_aims.append(aim + np.maximum(pull, -centre * _SPREAD))
        corrected = linear.direction(corrected_aims, mu)
        longer = _steps(point, corrected)
        if longer.prod() <= steps.prod() or _gap_after(point, corrected, longer) > most_gap:
            break
        direction, aims, steps = corrected, corrected_aims, longer
    return direction


def _steps(point: Point, direction: Direction, share: float = 1.0) -> Vector:
    """The primal and dual steps that go this share of the way to the boundary, but at most 1."""
    moves = zip(point.pairs, direction.moves, strict=True)
    return share / np.max([pairs.fall(move) for pairs, move in moves], axis=0, initial=share)


def _gap_after(point: Point, direction: Direction, steps: Vector) -> float:
    """The duality gap after these primal and dual steps."""
    moves = zip(point.pairs, direction.moves, strict=True)
    return sum(pairs.moved(move, *steps).gap for pairs, move in moves)


def _descent(point: Point, standing: Standing, direction: Direction, mu: float) -> float:
    """The slope along the direction of the Lagrangian with the new multipliers and the barrier."""
    gradient = standing.force + direction.on_rows @ point.form.smooth_rows @ standing.gradients
    free = point.beamlets.free
    gradient[free] += mu - point.beamlets.repulsion(mu, mu)
    return abs(gradient @ direction.v)


def _advance(point: Point, direction: Direction, v: Vector, primal: float, dual: float) -> None:
    for pairs, move in zip(point.pairs, direction.moves, strict=True):
        moved = pairs.moved(move, primal, dual)
        pairs.slack, pairs.multiplier = moved.slack, moved.multiplier
    count = point.form.inequalities
    point.v = v
    point.on_equations = point.on_equations + dual * direction.on_rows[count:]
    for extreme, changes in zip(point.extremes, direction.of_levels, strict=True):
        extreme.advance(changes, primal, dual)
    if point.form.has_t:
        point.t += primal * direction.extra[-1]
    # A row that has bent only a little has its true slack, and so no residual.
    true = -point.excess()[:count]
    point.rows.slack = np.where(true > point.rows.slack / 2, true, point.rows.slack)
