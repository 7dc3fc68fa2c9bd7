"""That the bound covers every configuration, and that none was pruned where it could have won."""

from collections import Counter
from typing import Any

import numpy as np
from pydantic import BaseModel

from paretoq.core import codec
from paretoq.core.subproblem import Configuration, Lexicographic, Matrix, Vector, WeightedSum
from paretoq.verification.bounds import finite_ideal, judge, oldest_first, scope
from paretoq.verification.hulls import Hull, Polyhedron
from paretoq.verification.methods.base import Claims, Step
from paretoq.verification.points import beyond_worst
from paretoq.verification.quality import anchored
from paretoq.verification.record import Record, Refuted, Solve, are_close, counted
from paretoq.verification.region import hole_among_points
from paretoq.verification.space import CONTRADICTION, Space


class _Entry(BaseModel):
    configuration: Any
    points: int
    status: str
    tried: bool = True


class _Search(BaseModel):
    tried: int
    error_bound_over_all: float | None = None


class _Details(BaseModel):
    configurations: list[_Entry]
    epsilon: list[float] | None = None
    search: _Search | None = None


class ConfigurationsClaims(Claims):
    moves_frame = True
    withdraws_solves = False

    def steps(self) -> dict[str, Step]:
        return {
            "configurations": check_listing,
            "pruning": check_pruning,
            "all beams": check_over_all,
        }

    def check_infeasible(self, record: Record) -> None:
        if record.returned or (candidates(record) and not record.options.range):
            raise Refuted("it is infeasible, but not every configuration was found to be")

    def check_bound(self, record: Record, space: Space, bound: float) -> str:
        untried = [e.configuration for e in record.details(_Details).configurations if not e.tried]
        named = {c: codec.plain(record.problem.in_user_terms(c)) for c in candidates(record)}
        rivals = [each for each, shown in named.items() if shown not in untried]
        points, beaten = space.y(oldest_first(record)), _check_cover(record, space, bound, rivals)
        if not _mixes(record, space):
            _check_known(record, space, points, bound)
        against = counted(len(rivals), "configuration")
        if beaten:
            against += f", but it rests on {counted(beaten, 'solve')} that stored solutions beat"
        return f"{bound:.6g} holds for {counted(len(points), 'point')} against {against}"


def check_over_all(record: Record) -> str | None:
    """A plan with some of the beams is one with all of them, so their cuts hold for any set."""
    if record.problem.local_search is None or record.result.quality.scale is None:
        return None
    search = record.details(_Details).search
    if search is None or (bound := search.error_bound_over_all) is None:
        return None
    if record.result.quality.guarantee != "global" or not (record.returned and bound >= 0):
        raise Refuted(f"this result cannot have a bound of {bound:g} over all sets")
    _check_cover(record, Space(record), bound, [tuple(record.plan.angles)])
    return f"{bound:.6g} holds against every set of the {len(record.plan.angles)} beams"


def _mixes(record: Record, space: Space) -> bool:
    return space.count > 2 and record.plan.can_mix and not record.problem.is_discrete


def _check_cover(
    record: Record, space: Space, bound: float, rivals: list[Configuration | None]
) -> int:
    """Returns the number of solves that it rests on, and that stored solutions beat."""
    returned, mixes, beaten = oldest_first(record), _mixes(record, space), 0
    by_owner: dict[Configuration | None, list[Solve]] = {}
    for solve in returned:
        by_owner.setdefault(solve.asked.configuration, []).append(solve)
    hulls = [Hull.of(space.y(own)) for own in by_owner.values()] if mixes else []
    points, within = space.y(returned), scope(record, space)
    for configuration in rivals:
        region, limit = space.region(configuration), bound + space.slack
        where = f" with {name(record, configuration)}"
        if mixes:
            hole = Polyhedron(region, finite_ideal(region, bound, where)).hole(hulls, limit)
        else:
            hole = hole_among_points(region, points, within, limit)
        judge(space, bound, hole, where)
        beaten += int(space.contradicted(region.tips, configuration).sum())
    return beaten


def _is_tried(record: Record, configuration: Configuration | None) -> bool:
    """False for a set whose anchors a search that was stopped had not all solved."""
    if record.problem.local_search is None or record.result.status == "converged":
        return True
    own = [s.asked.tag for s in record.solves if s.asked.configuration == configuration]
    solved = {tag["objective"] for tag in own if tag.get("role") == "anchor"}
    return len(solved) == len(record.plan.names)


def candidates(record: Record) -> list[Configuration | None]:
    """The configurations that the result speaks for, less those that were found infeasible."""
    infeasible = _infeasible(record)
    return [each for each in _all(record) if each not in infeasible]


def name(record: Record, configuration: Configuration | None) -> str:
    named = record.problem.in_user_terms(configuration)
    if isinstance(named, dict):
        return ", ".join(f"{variable} = {value}" for variable, value in named.items())
    return "the only configuration" if named is None else f"the beams {named}"


def check_listing(record: Record) -> str | None:
    if record.result.quality.scale is None:
        return None
    problem, details = record.problem, record.details(_Details)
    entries = {repr(entry.configuration): entry for entry in details.configurations}
    wins = Counter(solve.asked.configuration for solve in record.returned if not solve.requested)
    everything, infeasible = _all(record), _infeasible(record)
    for configuration in everything:
        entry = entries.pop(repr(codec.plain(problem.in_user_terms(configuration))), None)
        if entry is None:
            raise Refuted(f"details.configurations leaves out {name(record, configuration)}")
        possible = ["dominated", "out_of_range"]
        if wins[configuration] or configuration in infeasible:
            possible = ["contributes" if wins[configuration] else "infeasible"]
        elif record.result.status != "converged":
            possible.append("open")
        if not entry.tried and _is_tried(record, configuration):
            raise Refuted(f"{name(record, configuration)} is listed as not tried, but was")
        if entry.status not in possible or entry.points != wins[configuration]:
            raise Refuted(
                f"{name(record, configuration)} is listed as {entry.status} with "
                f"{counted(entry.points, 'point')}, but has {wins[configuration]} and must be "
                f"{' or '.join(possible)}"
            )
    for entry in entries.values():
        if entry.status != "open":
            raise Refuted(
                f"{entry.configuration} is listed as {entry.status}, but was never solved"
            )
    if details.search and details.search.tried != sum(e.tried for e in details.configurations):
        raise Refuted("details.search.tried is not the number of configurations")
    if problem.is_discrete:
        _check_refusals(record, infeasible)
    which = "that the search tried" if details.search else "of the study"
    listed = f"{counted(len(everything), 'configuration')} {which}"
    return f"{listed}: {len(wins):,} with points, {len(infeasible):,} infeasible"


def check_pruning(record: Record) -> str | None:
    """Each ε's winner against every configuration's solves, taken as exact."""
    result = record.result
    if result.quality.guarantee == "none":
        return None
    space, epsilon = Space(record), record.details(_Details).epsilon
    options = record.options
    is_listing = record.problem.is_discrete and not (options.points or options.range)
    if space.count != 2 or is_listing or result.status not in ("converged", "infeasible"):
        return None
    rivals = candidates(record)
    if not epsilon:
        if rivals:
            raise Refuted("details.epsilon is missing")
        return None
    levels = space.from_user(np.column_stack([epsilon, epsilon]))[:, 1]
    _check_levels(record, space, levels)
    best = _best(space.y(record.returned), levels + space.slack)
    found = _best(space.y(space.own), levels)
    second = record.plan.names[1]
    for column in np.flatnonzero(found < best - space.slack):
        raise Refuted(f"at {second} = {epsilon[column]:.6g}, a stored solution beats all returned")
    places = np.column_stack([best, levels]) - space.slack
    for configuration in rivals:
        for column in np.flatnonzero(~space.region(configuration, exact=True).excludes(places)):
            raise Refuted(
                f"at {second} = {epsilon[column]:.6g}, no solve shows that "
                f"{name(record, configuration)} cannot beat the returned points"
            )
    beaten = counted(len(rivals), "configuration")
    return f"at each of {counted(len(levels), 'ε value')}, none of {beaten} can beat the winner"


def _check_known(record: Record, space: Space, points: Matrix, bound: float) -> None:
    """Local solves may contradict each other, and so rule out outcomes that are known to exist."""
    within = scope(record, space)
    for solve in space.own:
        y = space.y([solve])[0]
        gap = (points - y).max(axis=1).min()
        if gap > bound + space.slack and np.all((within.lower <= y) & (y <= within.upper)):
            raise Refuted(
                f"{bound:.6g} is claimed, but the returned points miss the stored solution "
                f"{solve.id} by {gap:.6g}"
            )


def _all(record: Record) -> list[Configuration | None]:
    """Those of the study; for a search, those that it has tried."""
    problem = record.problem
    if problem.local_search is None:
        return problem.list_configurations()
    return list(dict.fromkeys(s.asked.configuration for s in record.solves if not s.is_relaxation))


def _infeasible(record: Record) -> set[Configuration | None]:
    """An anchor found no feasible point, and no solve found one. A failure shows nothing."""
    refused, feasible = set(), set()
    for solve in record.solves:
        match solve.outcome.status, solve.asked.scalarization:
            case "infeasible", WeightedSum(_, None) | Lexicographic():
                refused.add(solve.asked.configuration)
            case "solved" | "unbounded", _:
                feasible.add(solve.asked.configuration)
    return refused - feasible


def _check_refusals(record: Record, infeasible: set[Configuration | None]) -> None:
    """Without continuous variables, an evaluation settles feasibility, with no allowance."""
    for configuration in infeasible:
        x = record.problem.in_user_terms(configuration)
        found = record.evaluator.evaluate(x, x)
        miss = max(found.violation, *beyond_worst(record.plan, found.f))
        if miss == 0 and np.isfinite(found.f).all():
            raise Refuted(f"{name(record, configuration)} is called infeasible, but is feasible")


def _check_levels(record: Record, space: Space, levels: Vector) -> None:
    options, noise = record.options, CONTRADICTION * space.slack
    if options.range is not None:
        ends = space.from_user(np.column_stack([options.range] * 2))[:, 1]
    else:  # the anchors that gave the ends may be local or weakly efficient, and not be returned
        anchors = [s for s in record.solved.values() if s.asked.tag.get("role") == "anchor"]
        ends = space.y(anchors)[:, 1]
        ends = ends[np.abs(ends[:, None] - levels[[0, -1]]).min(axis=1) <= noise]
        if record.result.quality.guarantee == "global":
            own = [solve for solve in record.returned if not solve.requested]
            ends = np.append(ends, space.y(own)[:, 1])
    if not len(ends):
        raise Refuted("details.epsilon does not end at any point")
    cut = np.inf if options.range else _cut(record, space)
    if levels[-1] > cut + noise:  # on a tail the steps are not even
        levels, ends = levels[levels <= cut + noise], np.array([ends.min(), cut])
    count = len(levels) if options.points is None or np.ptp(ends) <= noise else options.points
    if not are_close(levels, np.linspace(ends.min(), ends.max(), count), 0.0, noise):
        raise Refuted(f"details.epsilon is not {count} even steps from end to end of the front")


def _cut(record: Record, space: Space) -> float:
    """Where the second objective's tail begins. Like the scale, that is a convention."""
    tails = (method := anchored(record)) and method.tails()
    return space.frame.to_y(tails.cut)[1] if tails else np.inf


def _best(y: np.ndarray, levels: Vector) -> Vector:
    """Per level, the least first objective among the points whose second is no higher."""
    y = y[np.argsort(y[:, 1])]
    records = np.minimum.accumulate(np.append(np.inf, y[:, 0]))
    return records[np.searchsorted(y[:, 1], levels, side="right")]
