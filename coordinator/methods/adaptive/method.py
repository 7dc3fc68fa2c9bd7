"""The adaptive method as a state machine."""

from collections.abc import Collection, Iterator
from itertools import islice
from typing import Literal

import numpy as np

from paretoq.coordinator.methods.adaptive.evidence import Evidence, Kind
from paretoq.coordinator.methods.adaptive.order import NOISE, Order
from paretoq.coordinator.methods.adaptive.spacing import Spacing
from paretoq.coordinator.methods.adaptive.spreading import Spreading
from paretoq.coordinator.methods.adaptive.stepping import Stepping
from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.errors import InputError
from paretoq.core.subproblem import RESOLUTION, Lexicographic, Matrix, Subproblem
from paretoq.study.method_checks.adaptive import FINEST_SPACING

SPACINGS = {2: 0.05, 3: 0.1, 4: 0.25, 5: 0.4}
COARSEST_SPACING = 0.7
"""The default, in ranges over the anchors: by the number of objectives, and for more than those."""
END_TRIES = 4
"""The most solves for an end of the front that later points keep beating."""
RESTARTS, THOROUGH_RESTARTS = 2, 8
"""Without convexity: of any solve, and of one whose merely local optimum would mislead."""
SHOWN = 2000
"""The most entries in each list of the reported state."""


class Adaptive(Method):
    """Eichfelder, "An adaptive scalarization method in multiobjective optimization".

    Suits smooth problems, convex or not, with few objectives, when an even picture of the front is
    wanted, or an order other than the usual one. Each Pascoletti–Serafini solve's multipliers tell
    where to aim the next, so that the points are equidistant.

    Options: `spacing` (α), `direction` (r), `cone` (K), `grid` (N).
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._order = Order(setting)
        self._evidence = Evidence(self._order)
        self._spacing = Spacing(setting.options.spacing or _default_spacing(setting))
        strategy = Stepping if setting.count == 2 else Spreading
        self._strategy = strategy(setting, self._order, self._evidence, self._spacing)
        self._requests: list[tuple[int, Matrix]] = []
        """Each with the number of findings before it."""

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        return list(islice(self._work(in_flight), slots))

    def absorb(self, finding: Finding) -> None:
        end = finding.subproblem.tag.get("useful")
        if end is not None and not self._evidence.has_tail(end):
            return  # it is next to the anchor
        self._evidence.add(finding)
        self._strategy.note()

    def refine(self, points: Matrix) -> None:
        if not len(points) or not self._has_points():
            raise InputError("there is no such point to refine around")
        if self._spacing.at(points).min() / 2 < FINEST_SPACING:
            raise InputError(f"the spacing cannot be refined below {FINEST_SPACING:g}")
        self._pick(points)

    def verdict(self) -> Verdict | None:
        evidence = self._evidence
        is_end = evidence["kind"] == Kind.END
        if (is_end & evidence["unbounded"]).any():
            return Verdict("unbounded", "The front has no end in the order that `cone` gives.")
        if next(self._work([]), None) is not None:
            return None
        if len(np.unique(evidence["index"][is_end & evidence["solved"]])) < len(self._order.rows):
            return Verdict("incomplete", "The solves for an end of the front kept failing.")
        if len(places := self._strategy.open_places()):
            others = f", and in {len(places) - 1} more places" if len(places) > 1 else ""
            return Verdict(
                "incomplete",
                "Solves kept failing or ended at local optima, so the front is open near "
                f"{self.setting.describe(places[0])}{others}.",
            )
        if (count := len(self._strategy.kept())) == 1:
            return Verdict("converged", "The front is one point at this spacing.")
        return Verdict("converged", f"{count} points at a spacing of {self._spacing.base:g}.")

    def error_bound(self) -> float | None:
        return self._strategy.error_bound() if self._has_points() else None

    def guarantee(self) -> Literal["global", "local", "none"]:
        return "global" if self.setting.plan.is_global and self._order.is_monotone else "local"

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        if not self._has_points():
            return Report(details={"spacing": self._spacing.base})
        evidence, setting = self._evidence, self.setting
        kept = self._strategy.kept()
        details = {"spacing": self._spacing.base, **self._strategy.details()}
        spare = np.setdiff1d(evidence.candidates(), kept)
        unsolved = evidence["target"][~evidence["solved"] & (evidence["kind"] != Kind.END)]
        picks = np.reshape([centre for centre, _ in self._spacing.picks], (-1, setting.count))
        places = {
            "points": evidence["y"][kept],
            "spare": evidence["y"][spare],
            "unsolved": unsolved,
            "picks": picks,
        }
        per_unit = setting.plan.signs / setting.frame.scale
        state = {
            **{name: setting.to_user(_thinned(y)) for name, y in places.items()},
            "ids": _thinned(evidence["id"][kept]),
            "normals": _thinned(evidence["normal"][kept]) * per_unit,
            "gaps": [[gap["from"], gap["to"]] for gap in details.get("gaps", [])[:SHOWN]],
            "direction": self._order.direction / per_unit,
            "cone": self._order.rows * per_unit,
            "truncated": max(map(len, places.values())) > SHOWN,
        }
        ids = evidence["id"][self._with_tails(kept)].tolist()
        points: dict[int, dict] = {key: {} for key in ids}
        return Report(points, details, state, filtered=True)

    def checkpoint(self) -> Arrays:
        requests = codec.to_array(self._requests)
        return {"requests": requests, **codec.nest("ledger", self._evidence.checkpoint())}

    def restore(self, arrays: Arrays) -> None:
        columns = codec.unnest("ledger", arrays)
        requests = list(codec.from_array(arrays["requests"]))
        for values in zip(*columns.values(), strict=True):
            self._evidence.append(dict(zip(columns, values, strict=True)))
            self._strategy.note()
            while requests and requests[0][0] == len(self._evidence):
                self._pick(requests.pop(0)[1])

    def _pick(self, points: Matrix) -> None:
        self._requests.append((len(self._evidence), points))
        self._strategy.pick(points)

    def _with_tails(self, kept: np.ndarray) -> np.ndarray:
        """These rows, and the tails' ends that add something to them."""
        y, rows = self._evidence["y"], kept
        for row in np.flatnonzero(self._evidence["kind"] == Kind.TAIL):
            if not (y[rows] <= y[row] + RESOLUTION).all(axis=1).any():
                rows = np.append(rows, row)
        return kept if len(rows) == len(kept) else rows[np.lexsort(y[rows].T[::-1])]

    def _has_points(self) -> bool:
        return bool(len(self._evidence.candidates()))

    def _work(self, in_flight: Collection[Subproblem]) -> Iterator[Subproblem]:
        evidence, rows = self._evidence, self._order.rows
        flying = {subproblem.tag.get("end") for subproblem in in_flight}
        for index, row in enumerate(rows):
            if index not in flying and self._needs_end(index):
                lexicographic = Lexicographic(row, rows.sum(axis=0) - row)
                yield Subproblem(lexicographic, tag={"end": index}, restarts=self._restarts(True))
        ends = np.unique(evidence["index"][evidence["kind"] == Kind.END])
        if len(ends) == len(rows) and self._has_points():
            for ask in self._strategy.asks(in_flight):
                scalarization = self._order.scalarization(ask.target, ask.direction)
                yield Subproblem(scalarization, tag=ask.tag, restarts=self._restarts(ask.thorough))

    def _needs_end(self, index: int) -> bool:
        """Whether the least value of this row of the cone is unknown, or proved to be local."""
        evidence = self._evidence
        own = (evidence["kind"] == Kind.END) & (evidence["index"] == index)
        if not own.any():
            return True
        if own.sum() >= END_TRIES or not evidence["solved"][own].all() or evidence.has_tail(index):
            return False
        values = evidence["z"][:, index]
        return bool(np.nanmin(values) < values[own].min() - NOISE)

    def _restarts(self, thorough: bool) -> int | None:
        if self.setting.options.restarts is not None or self.guarantee() == "global":
            return None
        return THOROUGH_RESTARTS if thorough else RESTARTS


def _default_spacing(setting: Setting) -> float:
    """A share of the front's extent, which is 1 unless the user gave a scale."""
    assert setting.anchors is not None
    share = SPACINGS.get(setting.count, COARSEST_SPACING)
    ends = setting.anchors if setting.tails is None else setting.frame.to_y(setting.tails.ends)
    extent = np.ptp(ends, axis=0).max()
    return float(f"{share * extent:.2g}") if share * extent > FINEST_SPACING else share


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + (len(rows) - 1) // SHOWN] if len(rows) else rows
