"""A compiled problem as smooth CasADi expressions.

A kink (abs, max, norm) that is only ever pulled down is replaced by an auxiliary variable t, with
rows that keep t at or above it. That changes neither the front nor, if the problem is convex, its
convexity, so the multipliers still give supporting hyperplanes.
"""

from functools import reduce
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from paretoq.problems.algebraic.checks import MAX_HESSIAN
from paretoq.problems.algebraic.expressions.curvature import KINKS, Pull
from paretoq.problems.algebraic.expressions.density import Density
from paretoq.problems.algebraic.expressions.terms import Term
from paretoq.problems.algebraic.program import Program, TermUnits
from paretoq.problems.variables import MAX_BOUND

Symbolic = Any
"""A CasADi column, of class SX or MX."""

HEADROOM = 0.1
"""How far an auxiliary may rise above its kink's range, so that its rows keep an interior."""

APEX = 1e-100
"""The least divisor in a norm's row, which makes the row 0, not 0/0, where the norm is 0."""

MATRIX_ENTRIES = 5_000
"""With more nonzeros than this in its matrices, a problem is not unrolled into scalars."""

_FUNCTIONS = {
    "multiply": casadi.times,
    "power": casadi.power,
    "exp": casadi.exp,
    "log": casadi.log,
    "sin": casadi.sin,
    "cos": casadi.cos,
    "tan": casadi.tan,
    "atan": casadi.atan,
    "abs": casadi.fabs,
    "total": casadi.sum1,
    "largest": casadi.mmax,
    "stack": casadi.vertcat,
}


class Block(NamedTuple):
    """Some variables or some rows, with their bounds and their units."""

    expression: Symbolic
    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray


class SmoothProgram:
    """The objectives and rows as functions of v = (x, auxiliaries) and of the integers.

    The user's rows come first. `tight` gives the auxiliaries' least values from x and the integers.
    """

    def __init__(self, program: Program) -> None:
        self._analysis = analysis = program.analyse(HEADROOM)
        self._units = units = TermUnits(program)
        matrices = [t.data for t in analysis.terms if t.operation in ("linear", "quadratic")]
        unrolled = sum((matrix != 0).sum() for matrix in matrices) <= MATRIX_ENTRIES
        self.symbols = casadi.SX if unrolled else casadi.MX
        self._variables = {u.name: self.symbols.sym("x", u.term.size) for u in program.unknowns}
        self._auxiliaries: list[Block] = []
        self._epigraphs: list[Block] = []
        self._replaced: set[Term] = set()

        pulls = dict.fromkeys(program.objectives, Pull(np.False_, np.True_))
        pulls |= {rows.term: rows.pull for rows in program.rows}
        has_kinks = any(term.operation in KINKS for term in analysis.terms)
        smooth, tight = self._translate(analysis.pulls(pulls) if has_kinks else {})

        x = [
            Block(self._variables[u.name], u.lower, u.upper, units.of(u.term))
            for u in program.unknowns
            if not u.integer
        ]
        rows = [Block(smooth[r.term], r.lower, r.upper, units.of(r.term)) for r in program.rows]
        self.x = self._join(x).expression
        self.v = self._join(x + self._auxiliaries)
        self.integers = self._stack(
            [self._variables[u.name] for u in program.unknowns if u.integer]
        )
        self.objectives = self._stack([smooth[term] for term in program.objectives])
        self.rows = self._join(rows + self._epigraphs)
        self.tight = self._stack(tight)
        affine = [analysis.facts[r.term].affine for r in program.rows]
        affine += [np.zeros(block.lower.size, bool) for block in self._epigraphs]
        self.affine = np.concatenate([np.zeros(0, bool), *affine])
        """Which rows are the user's own, and affine in x."""
        self.has_hessian = Density(program.roots, self._replaced).hessian <= MAX_HESSIAN

    def _translate(self, pulls: dict[Term, Pull]) -> tuple[dict[Term, Symbolic], list[Symbolic]]:
        """Each term with auxiliaries in place of kinks, and the auxiliaries' tight values."""
        smooth: dict[Term, Symbolic] = {}
        exact: dict[Term, Symbolic] = {}
        tight = []
        for term in self._analysis.terms:
            arguments = [smooth[argument] for argument in term.arguments]
            smooth[term] = exact[term] = self._operate(term, arguments)
            if any(smooth[argument] is not exact[argument] for argument in term.arguments):
                exact[term] = self._operate(term, [exact[argument] for argument in term.arguments])
            if term.operation not in KINKS:
                continue
            pulled_down = pulls[term].down & ~pulls[term].up & ~self._analysis.facts[term].fixed
            if chosen := np.flatnonzero(pulled_down).tolist():
                tight.append(exact[term][chosen])
                smooth[term] = self._replace(term, arguments, smooth[term], chosen)
        return smooth, tight

    def _operate(self, term: Term, arguments: list[Symbolic]) -> Symbolic:
        match term.operation:
            case "variable":
                return self._variables[term.data]
            case "constant":
                return self.symbols(casadi.DM(term.data) if term.shape else float(term.data))
            case "add":
                total = arguments[0]
                for sign, argument in zip(term.data[1:], arguments[1:], strict=True):
                    total = casadi.plus(total, argument) if sign > 0 else total - argument
                return total
            case "take":
                return arguments[0][term.data.tolist()]
            case "linear":
                return casadi.densify(casadi.mtimes(_sparse(term.data), arguments[0]))
            case "quadratic":
                return casadi.dot(arguments[0], casadi.mtimes(_sparse(term.data), arguments[0]))
            case "maximum":
                return reduce(casadi.fmax, arguments)
            case "norm":  # with the subgradient 0 at the origin
                square = casadi.sumsqr(arguments[0])
                return casadi.if_else(square == 0, 0, casadi.sqrt(square))
        return _FUNCTIONS[term.operation](*arguments)

    def _replace(
        self, term: Term, arguments: list[Symbolic], kink: Symbolic, chosen: list[int]
    ) -> Symbolic:
        """The kink with auxiliaries at the chosen elements."""
        t = self.symbols.sym("t", len(chosen))
        facts = self._analysis.facts[term]
        lower, upper = facts.lower[chosen], facts.upper[chosen]
        units = self._units.of(term)[chosen]
        limit = MAX_BOUND * units
        lower[np.abs(lower) >= limit], upper[np.abs(upper) >= limit] = -np.inf, np.inf
        self._auxiliaries.append(Block(t, lower, upper, units))
        if term.operation == "norm":
            # Unlike ‖u‖² − t², this is convex, and its gradient does not vanish at the origin.
            excesses = [casadi.sumsqr(arguments[0]) / casadi.fmax(t, APEX) - t]
        elif term.operation == "largest":
            excesses = [arguments[0] - t]
        else:  # constant arguments are in t's lower bound already
            pieces = [
                piece[chosen] if argument.shape else piece
                for argument, piece in zip(term.arguments, arguments, strict=True)
                if not argument.is_constant
            ]
            pieces += [-pieces[0]] if term.operation == "abs" else []
            excesses = [piece - t for piece in pieces]
        for excess in excesses:
            zeros = np.zeros(excess.numel())
            self._epigraphs.append(Block(excess, zeros - np.inf, zeros, zeros + units))
        if len(chosen) == term.size:
            self._replaced.add(term)
            return t
        mixed = self.symbols(kink)
        mixed[chosen] = t
        return mixed

    def _stack(self, columns: list[Symbolic]) -> Symbolic:
        return casadi.densify(casadi.vcat(columns)) if columns else self.symbols(0, 1)

    def _join(self, blocks: list[Block]) -> Block:
        return Block(
            self._stack([block.expression for block in blocks]),
            np.concatenate([np.zeros(0), *(block.lower for block in blocks)]),
            np.concatenate([np.zeros(0), *(block.upper for block in blocks)]),
            np.concatenate([np.zeros(0), *(block.units for block in blocks)]),
        )


def _sparse(matrix: Any) -> Any:
    columns = sparse.csc_array(matrix)
    pattern = casadi.Sparsity(*matrix.shape, columns.indptr.tolist(), columns.indices.tolist())
    return casadi.DM(pattern, columns.data.tolist())
