"""One branch-and-bound search for the optimum of a program. Its answer is checked elsewhere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyscipopt

from paretoq.core.subproblem import Vector
from paretoq.workers.solvers.program import Program
from paretoq.workers.solvers.scip import running
from paretoq.workers.solvers.scip.model import FormulaModel
from paretoq.workers.solvers.scip.translation import Space, Sum, Translation

_ENDLESS = 1e15
_GAIN = 16.0  # on y, so that SCIP's tolerance is well below the resolution
_PATIENCE = 5000  # nodes
_CREEPING = 2e-3  # of the gap: a bound that twice the nodes raise by less will not close it
_ENDED = ("optimal", "gaplimit", "infeasible")

_OPTIONS = {
    "misc/catchctrlc": False,
    # By default SCIP leaves out the last 1e-9 before a pole, where an optimum may lie.
    "expr/log/minzerodistance": 0.0,
    "expr/pow/minzerodistance": 0.0,
    "expr/pow/expandmaxexponent": 1,  # multiplied out, a square no longer shows its sign
    "constraints/nonlinear/tightenlpfeastol": False,  # it ends in LPs that cannot be solved
    "misc/allowstrongdualreds": False,  # beside products of integers they have cut off an optimum
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
}
_STRICT = {"numerics/feastol": 1e-7, "presolving/maxrounds": 0}


@dataclass(frozen=True)
class Ending:
    x: Vector | None
    """The best point, if there is one."""
    bound: float
    """inf if the program is infeasible."""
    is_stopped: bool
    """By the clock or a limit on nodes."""


class Search:
    """A context manager. Each `run` goes on where the one before has ended."""

    def __init__(
        self,
        model: FormulaModel,
        program: Program,
        space: Space,
        excluded: Sequence[Vector] = (),
        seed: int = 0,
        is_strict: bool = False,
        floor: float = -np.inf,
    ) -> None:
        """It looks no further down than the `floor`, and gives no bound if it gets there."""
        self._floor, self._has_integers, self._has_failed = floor, model.has_free_integers, False
        self._scip = scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParams(_OPTIONS | (_STRICT if is_strict else {}))
        scip.setParam("randomization/randomseedshift", seed)
        self._problem = problem = Translation(scip, model.family, space)
        for x in excluded:
            problem.exclude(x)
        for f, worst in zip(problem.objectives, model.worst, strict=True):
            if worst < np.inf:
                problem.require(f, -np.inf, worst)

        frame = program.frame
        rows, limits, steps = program.rows, program.limits, program.steps
        if steps is None:
            rows, limits = np.vstack([rows, program.cost]), np.append(limits, 0.0)
            steps = np.eye(len(limits))[-1]
        self._gain = _GAIN * steps[steps > 0].min(initial=1.0)
        self._value = problem.variable(floor * self._gain, np.inf)
        value = Sum(0.0, {self._value: 1 / self._gain})
        for row, limit, step in zip(rows, limits, steps, strict=True):
            weights = row / frame.scale
            body = Sum.of([*(weights @ model.sums), -step], [*problem.objectives, value])
            problem.require(body, -np.inf, limit + weights @ frame.origin, 1 / _GAIN)
        scip.setObjective(self._value.expression)

    def __enter__(self) -> "Search":
        return self

    def __exit__(self, *_: object) -> None:
        running.free(self._scip)

    @property
    def nodes(self) -> int:
        return int(self._scip.getNTotalNodes()) if self._has_begun() else 0

    def start_from(self, x: Vector, value: float) -> None:
        solution = self._problem.solution(x)
        solution[self._value.expression] = value * self._gain
        self._scip.addSol(solution)

    def run(self, gap: float, should_stop: Callable[[], bool], nodes: int | None = None) -> Ending:
        """Until the gap in the program's value is closed, or for so many further nodes."""
        scip = self._scip
        if self._problem.is_infeasible or self._has_failed:
            return Ending(None, -np.inf if self._has_failed else np.inf, False)
        scip.setParam("limits/absgap", gap * self._gain)
        try:
            self._advance(should_stop, nodes)
        except Exception as error:  # PySCIPOpt has no class of its own
            if "LP solver" not in str(error):
                raise
            self._has_failed = True
        x = self._problem.point(scip.getBestSol()) if scip.getNSols() else None
        return Ending(x, self._bound(), not self._has_failed and scip.getStatus() not in _ENDED)

    def _advance(self, should_stop: Callable[[], bool], nodes: int | None) -> None:
        """Beside a pole, or far out, a search may branch for ever and barely raise its bound."""
        scip, before = self._scip, -np.inf
        while True:
            scip.setParam("limits/totalnodes", self.nodes + (nodes or max(self.nodes, _PATIENCE)))
            running.optimize(scip, should_stop)
            bound = self._bound()
            gap = scip.getPrimalbound() / self._gain - bound if scip.getNSols() else 0.0
            has_risen = bound > -np.inf and bound > before + _CREEPING * gap
            is_hopeful = has_risen or (self._has_integers and bound > -np.inf)
            if nodes or scip.getStatus() != "totalnodelimit" or not is_hopeful:
                return
            before = bound

    def _bound(self) -> float:
        if self._has_failed:
            return -np.inf
        if self._scip.getStatus() == "infeasible":
            return np.inf
        bound = self._scip.getDualbound() / self._gain if self._has_begun() else -np.inf
        return bound if bound > max(self._floor / 2, -_ENDLESS) else -np.inf

    def _has_begun(self) -> bool:
        return self._scip.getStage() > pyscipopt.SCIP_STAGE.PROBLEM
