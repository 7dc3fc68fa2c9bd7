"""A problem as SCIP needs it: its terms, beside the models that evaluate and finish its points."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from paretoq.core.subproblem import Configuration, Matrix, Variables, Vector
from paretoq.problems.algebraic.enumeration import hold_exactly
from paretoq.problems.algebraic.expressions.curvature import Analysis, Pull
from paretoq.problems.algebraic.expressions.terms import Term
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import compile_problem
from paretoq.problems.algebraic.steps import objective_steps
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.variables import Layout
from paretoq.workers.models.algebraic.model import AlgebraicFamily
from paretoq.workers.models.base import Family, Model
from paretoq.workers.models.derived import Derived
from paretoq.workers.solvers.scip.squares import Squares, as_squares


class FormulaFamily(Family):
    def __init__(self, problem: AlgebraicProblem, cases: CaseStore) -> None:
        self.program = program = compile_problem(problem)
        self.layout, self._cases = Layout(program.unknowns), cases
        self.local = AlgebraicFamily(program, cases)
        self._relaxed = replace(
            program, unknowns=[replace(unknown, integer=False) for unknown in program.unknowns]
        )
        self._squares: dict[Term, Squares | None] = {}
        self.steps = np.array(objective_steps(program))
        self._exact = program.on_integers() if self.layout.is_integer.any() else []

    def model(self, configuration: Configuration | None) -> "FormulaModel":
        if configuration is None and self.layout.is_integer.any():
            return FormulaModel(self, self._relaxation, has_free_integers=True)
        return FormulaModel(self, self.local.model(configuration), has_free_integers=False)

    def allows(self, x: Variables) -> bool:
        """Whether the constraints on the integers alone hold."""
        return not self._exact or hold_exactly(self._exact, x)

    def squares(self, term: Term) -> Squares | None:
        """Of a quadratic term."""
        if term not in self._squares:
            self._squares[term] = as_squares(term.data)
        return self._squares[term]

    @cached_property
    def analysis(self) -> Analysis:
        return self._relaxed.analyse()

    @cached_property
    def pulls(self) -> dict[Term, Pull]:
        roots = dict.fromkeys(self.program.objectives, Pull(np.False_, np.True_))
        return self.analysis.pulls(roots | {rows.term: rows.pull for rows in self.program.rows})

    @cached_property
    def _relaxation(self) -> Model:
        return AlgebraicFamily(self._relaxed, self._cases).model(None)


class FormulaModel(Derived):
    """That of one configuration, or the relaxation in which the integers are continuous."""

    def __init__(self, family: FormulaFamily, model: Model, has_free_integers: bool) -> None:
        super().__init__(model)
        self.family, self.has_free_integers = family, has_free_integers
        self.sums: Matrix = np.eye(len(family.program.objectives))
        self.worst: Vector = np.full(len(self.sums), np.inf)
        """For the study's own objectives."""
        self._changes: list[Callable[[Model], Model]] = []

    def fixed_as(self, x: Variables) -> Model:
        """The model that has the integers of x."""
        layout = self.family.layout
        model: Model = self.family.local.model(tuple(layout.flat(x)[layout.is_integer].tolist()))
        for change in self._changes:
            model = change(model)
        return model

    def summed(self, sums: Matrix) -> "FormulaModel":
        changed = self._changed(lambda model: model.summed(sums))
        changed.sums = sums
        return changed

    def limited(self, worst: Vector) -> "FormulaModel":
        changed = self._changed(lambda model: model.limited(worst))
        changed.worst = worst
        return changed

    def _changed(self, change: Callable[[Model], Model]) -> "FormulaModel":
        changed = copy(self)
        Derived.__init__(changed, change(self._model))
        changed._changes = [*self._changes, change]
        return changed
