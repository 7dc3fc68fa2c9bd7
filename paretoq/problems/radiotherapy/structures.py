"""Structure names in another letter case than the dose case's own."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from paretoq.core.errors import InputError
from paretoq.problems.base import RadiotherapyProblem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.syntax import ExpressionError, Node, nodes, parse, parse_constraint


def with_exact_names(problem: RadiotherapyProblem, cases: CaseStore) -> RadiotherapyProblem:
    """The problem in the case's spelling. A name that fits none, or several, stays as it is."""
    try:
        structures = cases.open(problem.case).structures
    except InputError:
        return problem
    by_folded = defaultdict(list)
    for name in structures:
        by_folded[name.casefold()].append(name)

    def respelt(text: str, roots: Callable[[str], Sequence[Node]]) -> str:
        try:
            found = [node for root in roots(text) for node in nodes.walk(root)]
        except ExpressionError:
            return text
        names = [node for node in found if isinstance(node, nodes.Name | nodes.Quoted)]
        pieces, end = [], 0
        for node in sorted(names, key=lambda node: node.span.start):
            if node.name not in structures and len(fits := by_folded[node.name.casefold()]) == 1:
                quotes = int(isinstance(node, nodes.Quoted))
                pieces += [text[end : node.span.start + quotes], fits[0]]
                end = node.span.end - quotes
        return "".join([*pieces, text[end:]])

    objectives = [
        each.model_copy(update={each.sense: respelt(each.expression, lambda text: [parse(text)])})
        for each in problem.objectives
    ]
    constraints = [
        respelt(each, lambda text: parse_constraint(text).sides) for each in problem.constraints
    ]
    return problem.model_copy(update={"objectives": objectives, "constraints": constraints})
