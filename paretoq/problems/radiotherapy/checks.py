"""Checks of a radiotherapy problem against its case. No dose matrix is read."""

from collections.abc import Iterable, Iterator, Sequence

from paretoq.core.errors import Fault, InputError, suggestion
from paretoq.problems.base import Beam, Search, Traits
from paretoq.problems.radiotherapy.base import VOLUME, DoseFunction
from paretoq.problems.radiotherapy.cases.case import Angles, Case
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.expressions import DoseSum, parse_constraints, parse_objective
from paretoq.problems.radiotherapy.goals import parse_goals
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem
from paretoq.problems.syntax.nodes import ExpressionError

LISTED_STRUCTURES = 20
"""The most names that a message lists."""

SEARCH_STEP = 10
"""The degrees between the beams that are taken for all of a case that has every angle."""

_ROUNDED = 1.001  # a whole structure's volume may be given so much too large


def check_radiotherapy(
    problem: RadiotherapyProblem, cases: CaseStore
) -> tuple[list[Fault], Traits]:
    """Every fault of the problem, and its traits for each set of beams."""
    faults: list[Fault] = []
    case = None
    try:
        case = cases.open(problem.case)
    except InputError as error:
        faults.append(Fault(str(error), "problem.case"))
    faults += _check_beam_sets(problem, case)

    convex = True
    sums: list[tuple[str, DoseSum]] = []
    for i, objective in enumerate(problem.objectives):
        field = f"problem.objectives[{i}].{objective.sense}"
        try:
            minimized = parse_objective(objective.expression).times(objective.sign)
        except ExpressionError as error:
            faults.append(_syntax_fault(error, field, case))
            continue
        sums.append((field, minimized))
        convex &= minimized.is_convex
    for i, text in enumerate(problem.constraints):
        field = f"problem.constraints[{i}]"
        try:
            constraints = parse_constraints(text)
        except ExpressionError as error:
            faults.append(_syntax_fault(error, field, case))
            continue
        sums += [(field, constraint.body) for constraint in constraints]
        convex &= all(constraint.is_convex for constraint in constraints)
    reported: list[tuple[str, DoseSum]] = []
    for i, text in enumerate(problem.report or ()):
        try:
            reported += [(f"problem.report[{i}]", goal.figure) for goal in parse_goals(text)]
        except ExpressionError as error:
            faults.append(_syntax_fault(error, f"problem.report[{i}]", case))

    if case is not None:
        for field, dose_sum in sums + reported:
            for term in dose_sum.weights:
                faults += [Fault(str(error), field) for error in _check_voxels(term, case)]
            if any(term.region is None for term in dose_sum.weights):
                faults += _check_layouts(problem, case, field)
        if sums and not faults and not any(dose_sum.regions for _, dose_sum in sums):
            faults.append(Fault("nothing depends on the dose in a structure", "problem.objectives"))
    has_steps = any(dose_sum.has_dose_volume for _, dose_sum in sums)
    has_kinks = any(term.has_level for _, dose_sum in sums for term in dose_sum.weights)
    smooth = not (has_steps or has_kinks)
    traits = Traits(convex=convex and not faults, smooth=smooth, dose=True, dose_volume=has_steps)
    return list(dict.fromkeys(faults)), traits


def search_angles(search: Search, case: Case) -> list[Beam]:
    """The beams that a search chooses from, ascending: those given, and those of its starts."""
    given = search.angles or all_beams(case)
    return _as_beams({Angles.of(beam) for beams in (given, *search.starts) for beam in beams})


def all_beams(case: Case) -> list[Beam]:
    return _as_beams(case.beams or map(Angles.of, range(0, 360, SEARCH_STEP)))


def _as_beams(angles: Iterable[Angles]) -> list[Beam]:
    return [(gantry, couch) if couch else gantry for gantry, couch in sorted(angles)]


def _check_search(search: Search, case: Case | None) -> Iterator[Fault]:
    yield from _check_beams(search.angles or [], case, "problem.search.angles")
    for i, beams in enumerate(search.starts):
        field = f"problem.search.starts[{i}]"
        yield from _check_beams(beams, case, field)
        if len(beams) != search.beams:
            yield Fault(f"needs {search.beams} beams, but has {len(beams)}", field)
    if len(search.starts) > search.max_configurations:
        yield Fault("there are more starts than 'max_configurations'", "problem.search.starts")
    if case is not None and search.beams > (count := len(search_angles(search, case))):
        yield Fault(f"there are only {count} beams to choose from", "problem.search.beams")


def _check_beam_sets(problem: RadiotherapyProblem, case: Case | None) -> Iterator[Fault]:
    if [problem.beams, problem.configurations, problem.search].count(None) != 2:
        yield Fault("give exactly one of 'beams', 'configurations' and 'search'", "problem.beams")
    if problem.search:
        yield from _check_search(problem.search, case)
    yield from _check_beams(problem.listed_beams, case, "problem.beams")
    first_seen: dict[frozenset[Angles], int] = {}
    for i, beams in enumerate(problem.configurations or []):
        field = f"problem.configurations[{i}]"
        yield from _check_beams(beams, case, field)
        first = first_seen.setdefault(frozenset(map(Angles.of, beams)), i)
        if first != i:
            yield Fault(f"these are the same beams as configurations[{first}]", field)


def _check_beams(beams: Sequence[Beam], case: Case | None, field: str) -> Iterator[Fault]:
    seen = set()
    for i, angles in enumerate(map(Angles.of, beams)):
        if angles in seen:
            yield Fault(f"the beam at {angles} is listed twice", f"{field}[{i}]")
        elif case is not None and (nearest := case.nearest_beam(angles)) != angles:
            cause = f"the case has no beam at {angles}; the nearest is at {nearest}"
            yield Fault(cause, f"{field}[{i}]")
        seen.add(angles)


def _check_layouts(problem: RadiotherapyProblem, case: Case, field: str) -> Iterator[Fault]:
    """A phantom, which has no list of beams, knows every layout."""
    sets = [problem.listed_beams, *(problem.configurations or [])]
    if problem.search:
        sets.append(search_angles(problem.search, case))
    named = {Angles.of(beam) for beams in sets for beam in beams}
    for angles in case.beams or ():
        if angles in named and case.beam(angles).layout is None:
            cause = f"smoothness() needs the beamlets' positions; the beam at {angles} has none"
            yield Fault(cause, field)
            return


def _check_voxels(term: DoseFunction, case: Case) -> Iterator[ExpressionError]:
    if (region := term.region) is None:
        return
    unknown = [part for part in region.parts() if part.structure not in case.structures]
    for part in unknown:
        listed = ", ".join(case.structures[:LISTED_STRUCTURES])
        more = ", …" if len(case.structures) > LISTED_STRUCTURES else ""
        hint = (
            _quoting_hint(region.span.text, case)
            or suggestion(part.structure, case.structures)
            or f"; it has {listed}{more}"
        )
        yield ExpressionError(f"the case has no structure '{part.structure}'{hint}", part.span)
    if unknown:
        return
    rows, volumes = region.voxels(case)
    if not len(rows):
        yield ExpressionError(f"{region.span.text} has no voxels", region.span)
    elif term.in_cc and volumes.cm3 is None:
        cause = "the case does not say how large its voxels are, so give volumes in % and not in cc"
        yield ExpressionError(cause, region.span)
    elif term.in_cc and term.takes is VOLUME and term.parameter > _ROUNDED * (volumes.cm3 or 0):
        cause = f"{region.span.text} has {volumes.cm3:.6g} cc, less than {term.parameter:g} cc"
        yield ExpressionError(cause, region.span)


def _syntax_fault(error: ExpressionError, field: str, case: Case | None) -> Fault:
    hint = _quoting_hint(error.span.source, case) if case else ""
    return Fault(str(ExpressionError(error.cause + hint, error.span)), field)


def _quoting_hint(text: str, case: Case) -> str:
    """A clause for a structure that stands in the text without the quotes that its name needs."""
    for name in sorted(case.structures, key=len, reverse=True):
        is_quoted = f'"{name}"' in text or f"'{name}'" in text
        if name in text and not name.isidentifier() and not is_quoted:
            return f"; write the structure in quotes, as '{name}'"
    return ""
