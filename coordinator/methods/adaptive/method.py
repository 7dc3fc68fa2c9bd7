"""The adaptive method as a state machine."""

from collections.abc import Collection, Iterator
from itertools import islice
from typing import Literal

import numpy as np

from paretoq.coordinator.methods.adaptive.biobjective import Biobjective
from paretoq.coordinator.methods.adaptive.multiobjective import Multiobjective
from paretoq.coordinator.methods.adaptive.table import Kind
from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.coordinator.methods.defaults import SHOWN
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.dominance import dominating, refutes
from paretoq.core.errors import InputError
from paretoq.core.subproblem import Lexicographic, Matrix, Subproblem
from paretoq.study.method_checks.adaptive import FINEST_SPACING

END_TRIES = 4
"""The most solves for an end of the front that later points keep beating."""

_UNSEEN = 1.25
_MOST_COUNTED = 5000


class Adaptive(Method):
    """Eichfelder, "An adaptive scalarization method in multiobjective optimization".

    Suits smooth problems, convex or not, with few objectives, when an even picture of the front is
    wanted, or an order other than the usual one. Each Pascoletti–Serafini solve's multipliers tell
    where to aim the next, so that the points are equidistant.

    Options: `spacing` (α), `direction` (r), `cone` (K), `grid` (N).
    """

    version = 2

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._control = control = (Biobjective if setting.count == 2 else Multiobjective)(setting)
        self._order, self._solves, self._spacing = control.order, control.solves, control.spacing
        self._requests: list[tuple[int, Matrix]] = []
        """Each with the number of findings before it."""

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        return list(islice(self._subproblems(in_flight), slots))

    def _subproblems(self, in_flight: Collection[Subproblem]) -> Iterator[Subproblem]:
        """First the ends of the front. Then SP(a, r) for the parameters that are chosen."""
        solves, rows = self._solves, self._order.rows
        restarts = self._control.restarts(thorough=True)
        flying = {subproblem.tag.get("end") for subproblem in in_flight}
        for index, row in enumerate(rows):
            if index not in flying and self._needs_end(index):
                lexicographic = Lexicographic(row, rows.sum(axis=0) - row)
                yield Subproblem(lexicographic, tag={"end": index}, restarts=restarts)
        ends = np.unique(solves["index"][solves["kind"] == Kind.END])
        if len(ends) == len(rows) and self._has_points():
            yield from self._control.subproblems(in_flight)

    def absorb(self, finding: Finding) -> None:
        end = finding.subproblem.tag.get("useful")
        if end is not None and not self._solves.has_tail(end):
            return  # it is next to the anchor
        self._solves.add(finding)
        self._control.update()

    def refine(self, points: Matrix) -> None:
        if not len(points) or not self._has_points():
            raise InputError("there is no such point to refine around")
        if self._spacing.at(points).min() / 2 < FINEST_SPACING:
            raise InputError(f"the spacing cannot be refined below {FINEST_SPACING:g}")
        self._refine(points)

    def verdict(self) -> Verdict | None:
        solves = self._solves
        is_end = solves["kind"] == Kind.END
        if (is_end & solves["unbounded"]).any():
            return Verdict("unbounded", "The front has no end in the order that `cone` gives.")
        if next(self._subproblems([]), None) is not None:
            return None
        if len(np.unique(solves["index"][is_end & solves["solved"]])) < len(self._order.rows):
            return Verdict("incomplete", "The solves for an end of the front kept failing.")
        if len(places := self._control.open_places()):
            others = f", and in {len(places) - 1} more places" if len(places) > 1 else ""
            return Verdict(
                "incomplete",
                "Solves kept failing or ended at local optima, so the front is open near "
                f"{self.setting.describe(places[0])}{others}.",
            )
        if (count := len(self._control.kept())) == 1:
            return Verdict("converged", "The front is one point at this spacing.")
        return Verdict("converged", f"{count} points at a spacing of {self._spacing.base:g}.")

    def error_bound(self) -> float | None:
        return self._control.error_bound() if self._has_points() else None

    def solves_left(self, done: int) -> float | None:
        """Those that it would send now, and a share for the places that their points will show."""
        known = list(islice(self._subproblems([]), _MOST_COUNTED))
        if len(known) == _MOST_COUNTED:
            return None
        planned = sum(1 + (subproblem.restarts or 0) for subproblem in known)
        as_so_far = len(known) * done / max(len(self._solves), 1)  # gaps take many restarts
        return _UNSEEN * float(np.sqrt(planned * as_so_far))

    def guarantee(self) -> Literal["global", "local", "none"]:
        return "global" if self._order.is_global else "local"

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        if not self._has_points():
            return Report(details={"spacing": self._spacing.base})
        solves, setting = self._solves, self.setting
        kept = self._control.kept()
        details = {"spacing": self._spacing.base, **self._control.details()}
        spare = np.setdiff1d(solves.candidates(), kept)
        unsolved = solves["target"][~solves["solved"] & (solves["kind"] != Kind.END)]
        picks = np.reshape([centre for centre, _ in self._spacing.picks], (-1, setting.count))
        places = {
            "points": solves["y"][kept],
            "spare": solves["y"][spare],
            "unsolved": unsolved,
            "picks": picks,
        }
        per_unit = setting.plan.signs / setting.frame.scale
        state = {
            **{name: setting.to_user(_thinned(y)) for name, y in places.items()},
            "ids": _thinned(solves["id"][kept]),
            "normals": _thinned(solves["normal"][kept]) * per_unit,
            "gaps": [[gap["from"], gap["to"]] for gap in details.get("gaps", [])[:SHOWN]],
            "direction": self._order.direction / per_unit,
            "cone": self._order.rows * per_unit,
            "truncated": max(map(len, places.values())) > SHOWN,
        }
        ids = solves["id"][self._with_tails(kept)].tolist()
        points: dict[int, dict] = {key: {} for key in ids}
        return Report(points, details, state, filtered=True)

    def checkpoint(self) -> Arrays:
        return {"solves": self._solves.values.copy(), "requests": codec.to_array(self._requests)}

    def restore(self, arrays: Arrays) -> None:
        requests = codec.from_array(arrays["requests"])
        for row in arrays["solves"]:
            self._solves.append(row)
            self._control.update()
            while requests and requests[0][0] == len(self._solves):
                self._refine(requests.pop(0)[1])

    def _refine(self, points: Matrix) -> None:
        self._requests.append((len(self._solves), points))
        self._control.refine(points)

    def _with_tails(self, kept: np.ndarray) -> np.ndarray:
        """These rows, and the tails' ends that add something to them."""
        y, rows = self._solves["y"], kept
        for row in np.flatnonzero(self._solves["kind"] == Kind.TAIL):
            if not dominating(y[rows], y[row]).any():
                rows = np.append(rows, row)
        return kept if len(rows) == len(kept) else rows[np.lexsort(y[rows].T[::-1])]

    def _has_points(self) -> bool:
        return bool(len(self._solves.candidates()))

    def _needs_end(self, index: int) -> bool:
        """Whether the least value of this row of the cone is unknown, or proved to be local."""
        solves = self._solves
        own = (solves["kind"] == Kind.END) & (solves["index"] == index)
        if not own.any():
            return True
        if own.sum() >= END_TRIES or not solves["solved"][own].all() or solves.has_tail(index):
            return False
        values = solves["z"][:, [index]]
        return bool(refutes(values, values[own].min(axis=0)).any())


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + (len(rows) - 1) // SHOWN] if len(rows) else rows
