"""What a coordinator asks of a worker, and what it gets back.

Three spaces occur. Users see objective values in their own units and signs. Models and outcomes
hold f, the same with maximized objectives negated. Methods and scalarizations work on
y = (f − origin) / scale, as a `Frame` defines it.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from paretoq.core.codec import record

Vector = np.ndarray
Matrix = np.ndarray

Configuration = tuple[Any, ...]
"""The values of the integer variables, flattened in the study's order; or a set of beams."""

Groups = tuple[tuple[int, ...], ...]
"""A partition of the study's objectives, by index, into the sums that a method works on."""

Variables = dict[str, np.ndarray]
"""A solution by variable name, integers included. A scalar variable is a 0-d array."""

OutcomeStatus = Literal["solved", "infeasible", "unbounded", "failed", "cancelled"]

RESOLUTION = 1e-6
"""Differences in y below this are solver noise."""

FEASIBILITY = 1e-6
"""The largest constraint violation, relative to its bound or its unit, of a point that is kept."""

FLAT = 1e3
"""An objective whose sensitivity exceeds this, in y, may improve at no cost to the others."""


def summing(groups: Groups) -> Matrix:
    """The matrix that maps f to the sum of each group."""
    objectives = range(sum(map(len, groups)))
    return np.array([np.isin(objectives, group) for group in groups], dtype=float)


@record
@dataclass(frozen=True, eq=False)
class Frame:
    """The affine map from f to y."""

    origin: Vector
    scale: Vector

    def to_y(self, f: np.ndarray) -> np.ndarray:
        return (f - self.origin) / self.scale

    def to_f(self, y: np.ndarray) -> np.ndarray:
        return self.origin + y * self.scale


@record
@dataclass(frozen=True, eq=False)
class WeightedSum:
    """Minimize weights·y, subject to y ≤ upper if that is given (inf where free)."""

    weights: Vector
    upper: Vector | None = None


@record
@dataclass(frozen=True, eq=False)
class EpsilonConstraint:
    """Minimize y[objective] subject to y ≤ upper (inf where free)."""

    objective: int
    upper: Vector


@record
@dataclass(frozen=True, eq=False)
class PascolettiSerafini:
    """Minimize t subject to cone·(point + t·direction − y) ≥ 0, and y ≤ upper if that is given.

    The rows of `cone` describe the ordering cone; None stands for the identity.
    """

    point: Vector
    direction: Vector
    cone: Matrix | None = None
    upper: Vector | None = None


@record
@dataclass(frozen=True, eq=False)
class Lexicographic:
    """Minimize first·y, and among its minimizers then·y."""

    first: Vector
    then: Vector


@record
@dataclass(frozen=True, eq=False)
class Mixture:
    """Evaluate a convex combination of the solutions of earlier subproblems. Costs no solve."""

    parents: tuple[int, ...]
    weights: Vector


@record
@dataclass(frozen=True, eq=False)
class Recheck:
    """Try an outcome that is not `is_checked` by solving again. That does not count as a solve.

    The answer is `solved` without a point, and has a message if the outcome does not stand.
    """

    id: int
    scalarization: "Scalarization"
    outcome: "Outcome"
    ranges: Vector | None = None
    """For an anchor that the scale rests on: the range of f over all such anchors."""


Scalarization = (
    WeightedSum | EpsilonConstraint | PascolettiSerafini | Lexicographic | Mixture | Recheck
)


@record
@dataclass(frozen=True, eq=False)
class Subproblem:
    """One independent piece of work. The engine fills in `id`, `worst` and a missing `frame`."""

    scalarization: Scalarization
    configuration: Configuration | None = None
    tag: dict[str, Any] = field(default_factory=dict)
    """The proposer's own notes, returned untouched. Anything that the codec encodes."""
    polish: bool = True
    """Add a second stage if the optimum may be only weakly efficient."""
    restarts: int | None = None
    """Further solves from other starts; the best wins. None: the study's default."""
    neighbour: int | None = None
    """The subproblem whose solution to start from. None: the stored one that fits best."""
    is_cold: bool = field(default=False, kw_only=True)
    """It is to start from no stored solution."""
    restart_from: tuple[int, ...] = ()
    """Subproblems from whose solutions the first of the restarts begin."""
    id: int = 0
    frame: Frame | None = None
    """None only before any scale is known: the worker then scales by the model's variation."""
    groups: Groups | None = None
    """If objectives are merged: the scalarization and the frame are for these sums of f.

    So are the outcome's `bound`, `give`, `variation` and `at_start`, but not `f` and `normal`.
    """
    worst: Vector | None = None
    """The model gains the constraints f ≤ worst, in the study's own objectives (inf where free)."""
    is_for_proof: bool = False
    """It was posed after a study of local solves had gone on with global ones."""
    enough_restarts: int | None = None
    """A large model skips the other restarts once so many have ended in its only minimum."""
    evaluations: int | None = None
    """For a back end without derivatives: how often to evaluate the model. None: its default."""
    backend: str | None = None
    """In place of the plan's, once that has given way to another."""
    neighbour_configuration: Configuration | None = None
    """That of `neighbour`, if it is another set of beams."""
    candidates: Configuration = ()
    """The beams whose `promises` the outcome is to give."""

    @property
    def sets_scale(self) -> bool:
        """Whether it is an anchor that the scale may rest on."""
        return self.frame is None or isinstance(self.scalarization, Lexicographic)


@record
@dataclass(frozen=True, eq=False)
class Solution:
    """A point in decision space, with the solver's multipliers there for a warm start."""

    x: Variables
    multipliers: dict[str, np.ndarray] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    """Further fields for this point in the result."""


@record
@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of a subproblem.

    `solved`: the point is feasible, `f` was evaluated at the very x returned, and, if the back end
    delivers cuts, every feasible f' of this configuration has normal·f' ≥ normal·f − gap.
    `bound` and `infeasible` are proofs only if it delivers global optima.
    `failed` says nothing about the problem.
    """

    status: OutcomeStatus
    f: Vector | None = None
    at_start: Vector | None = field(default=None, kw_only=True)
    """Without a frame: the objectives at the model's start, inf where they are undefined."""
    normal: Vector | None = None
    """Each objective's total weight in the Lagrangian, per unit of f, if there is one."""
    gap: float = 0.0
    bound: float | None = None
    """A lower bound on the scalarization's optimal value, in the subproblem's frame."""
    give: Vector | None = None
    """Each objective's sensitivity to its own weight, −∂fᵢ/∂normalᵢ. None if unknown."""
    variation: Vector | None = None
    """If the subproblem `sets_scale`: how much each objective changes near the solution."""
    solution: Solution | None = None
    """Stored apart from the journal, so it is None in outcomes that are replayed."""
    message: str = ""
    solves: int = 1
    seconds: float = 0.0
    worker: str = ""
    minima: int = 1
    """How many different optimal values the starts ended in."""
    warning: str = ""
    """What went wrong in a Python model on the way, with the user's traceback."""
    is_checked: bool = field(default=True, metadata={"if absent": False})
    """False in outcomes that version 0.1.0 stored, whose check depended on the user's units."""
    is_smooth: bool = field(default=True, metadata={"if absent": False})
    """False if the solve ended on a kink of a Python model, or if nobody has looked."""
    unfit: Literal["", "lacking", "broken"] = ""
    """Why it `failed`, if the worker is the cause: it lacks something, or its machine is faulty."""
    is_stopped: bool = False
    """Its time limit ended the search. The point is feasible, and `bound` says how good it is."""
    evaluations: int | None = None
    """Of a Python model. None if the attempt has ended without counting them."""
    others: tuple["Outcome", ...] = ()
    """Further feasible points that were evaluated. Each is stored as a subproblem of its own."""
    backend: str | None = None
    """The back end that has stepped in, if the job's own could not solve it."""
    is_tilted: bool = False
    """Its second stage was a weighted sum. That ends at an efficient point, with a wider gap."""
    promises: Vector | None = None
    """Per candidate, by the multipliers: what adding it may gain, or what dropping it may lose."""


@record
@dataclass(frozen=True, eq=False)
class Job:
    """One attempt at a subproblem, with all that a worker needs besides the problem itself."""

    token: str
    """Names this attempt everywhere; unique over all studies."""
    study: str
    subproblem: Subproblem
    convex: bool
    start: Solution | None = None
    """The warm start; for a mixture, the mixed x."""
    options: dict[str, Any] = field(default_factory=dict)
    """The study's `solver` section."""
    seed: int = 0
    attempt: int = 1
    max_solves: int = 1
    """The most nonlinear solves that this attempt may start."""
    seconds: float | None = None
    """The time limit for the whole attempt."""
    restart_from: tuple[Solution, ...] = ()
    """The solutions that the subproblem's `restart_from` names."""
    backend: str | None = None
    """The plan's."""
    max_evaluations: int | None = None
    """Of a Python model, in this attempt."""
