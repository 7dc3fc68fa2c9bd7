"""The configurations method as a state machine."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.coordinator.methods.configurations import workload
from paretoq.coordinator.methods.configurations.all_beams import ROLE, AllBeams, unsent
from paretoq.coordinator.methods.configurations.anchors import ConfigurationAnchors, can_prune
from paretoq.coordinator.methods.configurations.cover import Cover
from paretoq.coordinator.methods.configurations.grid import Grid
from paretoq.coordinator.methods.configurations.interim import Interim
from paretoq.coordinator.methods.configurations.phase import Context, Phase
from paretoq.coordinator.methods.configurations.reporting import Reporter
from paretoq.coordinator.methods.configurations.search import LocalSearch, Neighbourhood
from paretoq.coordinator.methods.configurations.solves import Solve, SolveLog
from paretoq.coordinator.methods.tails import Tails
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import Frame, Subproblem, Vector
from paretoq.study.schema import Plan


class Configurations(Method):
    """Cabrera-Guerrero, Ehrgott, Mason and Raith, "Bi-objective optimisation over a set of convex
    sub-problems".

    Suits problems with integer variables or with sets of beams to choose from. Each configuration
    is a continuous problem. If those are convex, their tangents and chords bound their fronts, and
    a configuration is solved only where the bounds leave it a chance.

    Options: `points`, `range`, `tolerance`.
    """

    version = 5

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        plan, problem = setting.plan, setting.plan.study.problem
        search = problem.local_search
        neighbourhood = Neighbourhood(plan, search) if search else None
        starts = neighbourhood.starts() if neighbourhood else problem.list_configurations()
        self._discrete = problem.is_discrete
        self._has_range = setting.options.range is not None
        self._log = SolveLog(setting.count, starts)
        self._anchors = ConfigurationAnchors(plan, self._log)
        self._search: LocalSearch | None = None
        if neighbourhood:
            self._search = LocalSearch(neighbourhood, self._log, self._anchors)
        self._unbounded: Solve | None = None
        self._all_beams = AllBeams(plan)
        self._bounds_all = bool(search and search.bound and can_prune(plan))

    @classmethod
    def own_frame(cls, plan: Plan) -> Frame:
        """Findings are taken in f. The frame for solving follows the anchors as they come."""
        return Frame(np.zeros(len(plan.names)), np.ones(len(plan.names)))

    def frame(self) -> Frame | None:
        frame = self._anchors.working_frame()
        if frame is None and self._has_range and self._anchors.complete:
            return self._frame_of_range
        return frame

    def absorb(self, finding: Finding) -> None:
        assert finding.outcome is not None
        if finding.subproblem.tag["role"] == ROLE:
            self._all_beams.absorb(finding.subproblem, finding.outcome)
            vars(self).pop("_with_all_beams", None)
            return
        for solve in self._log.read(finding.subproblem, finding.outcome, self._discrete):
            self._add(solve)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        first = unsent(self._with_all_beams, in_flight)[:slots]
        own = [each for each in in_flight if each.tag["role"] != ROLE]
        return first + (self._propose(slots - len(first), own) if len(first) < slots else [])

    def _propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        if self._phase:
            return self._phase.propose(slots, in_flight)
        proposals = self._anchors.propose(slots, in_flight)
        if self._search is None:
            return proposals
        if len(proposals) < slots and self._interim and not self._search.is_spent:
            proposals += filter(None, [self._interim.refinement(in_flight)])
        if len(proposals) < slots:
            proposals += self._search.propose(slots - len(proposals), in_flight)
        return list(map(self._search.screened, proposals))

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        if self._phase:
            screening = [s.id for s in in_flight if s.tag["role"] in ("anchor", "tail", "probe")]
            return screening + self._phase.pointless(in_flight)
        if not self.setting.plan.is_global:
            return []
        numbers, infeasible = self._log.numbers, self._anchors.infeasible
        known = [s for s in in_flight if s.configuration in numbers and s.tag["role"] != ROLE]
        return [s.id for s in known if infeasible[numbers[s.configuration]]]

    def verdict(self) -> Verdict | None:
        if self._unbounded is not None:
            return self._reporter().unbounded(self._unbounded)
        if not self._is_screened() or (self._phase and not self._phase.is_finished):
            return None
        return None if self._with_all_beams else self._reporter().ending()

    def error_bound(self) -> float | None:
        bounded = self._phase or self._interim
        return bounded.error_bound if bounded and self._unbounded is None else None

    def solves_left(self, done: int) -> float | None:
        if self._phase:
            return self._phase.solves_left()
        return workload.of_screening(self.setting, self._log, self._anchors)

    def scale(self) -> Vector:
        if self._phase:
            return self._phase.unit
        frame = self._anchors.frame or self.setting.frame
        return np.array(self.setting.options.scale or frame.scale)

    def tails(self) -> Tails | None:
        return self._anchors.tails

    def guarantee(self) -> Literal["global", "local", "none"]:
        """Without cuts, the grid takes the value of a solve that has no bound as exact."""
        placed = (s for s in self._log.solves if s.place is not None and s.f is not None)
        is_proved = self.setting.plan.has_cuts or self.setting.count != 2
        is_proved = is_proved or all(solve.reached is not None for solve in placed)
        return super().guarantee() if is_proved else "local"

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        return self._reporter().report(in_flight)

    def checkpoint(self) -> Arrays:
        """The solves. All bounds follow from them."""
        return self._log.checkpoint() | {"all_beams": self._all_beams.checkpoint()}

    def restore(self, arrays: Arrays) -> None:
        for solve in self._log.unpack(arrays):
            self._add(solve)
        self._all_beams.restore(arrays["all_beams"])

    def _add(self, solve: Solve) -> None:
        self._log.add(solve)
        for name in ("_interim", "_with_all_beams"):
            vars(self).pop(name, None)
        # A range stands in for the ends of a front that has none.
        if solve.status == "unbounded" and not (self._has_range and solve.place is None):
            self._unbounded = solve
        if solve.role in ("anchor", "tail"):
            self._anchors.add(solve)
        if solve.place is not None and (phase := vars(self).get("_phase")):
            phase.add(solve)
        else:
            vars(self).pop("_phase", None)
        if solve.place is None and self._search:
            self._search.forget()

    def _is_screened(self) -> bool:
        if not self._anchors.complete or (self._search and not self._search.is_finished):
            return False
        return not self._anchors.probes()

    @cached_property
    def _phase(self) -> Phase | None:
        """None until the anchors and the search are done, and if they found no point."""
        if not self._is_screened() or (working := self.frame()) is None:
            return None
        setting = replace(self.setting, frame=self._anchors.frame or working)
        context = Context(setting, self._log, self._anchors, working)
        is_listing = self._discrete and not (setting.options.points or self._has_range)
        return Cover(context) if setting.count != 2 or is_listing else Grid(context)

    @cached_property
    def _interim(self) -> Interim | None:
        """None without a search, and until there is a scale."""
        return (
            Interim(self._in_units)
            if self._search and self.frame() and self._anchors.frame
            else None
        )

    @property
    def _in_units(self) -> Context:
        """In the frame of the error bound."""
        working = self.frame() or self.setting.frame
        setting = replace(self.setting, frame=Frame(working.origin, self.scale()))
        return Context(setting, self._log, self._anchors, working)

    @cached_property
    def _with_all_beams(self) -> list[Subproblem]:
        """A first bound over all sets comes early, and is tightened once the front is known."""
        if not (self._bounds_all and self._interim):
            return []
        if first := self._all_beams.first(self._in_units):
            return first
        if not (self._phase and self._phase.is_finished):
            return []
        further = self._all_beams.next(self._in_units, self._phase.report([], []).points)
        return [further] if further else []

    def _bound_over_all(self, points: list[Solve]) -> float | None:
        return (
            self._all_beams.error_bound(self._in_units, points)
            if self._interim and self._bounds_all
            else None
        )

    @cached_property
    def _frame_of_range(self) -> Frame:
        """For want of any anchor."""
        return Frame(np.zeros(2), np.full(2, np.ptp(self.setting.options.range or (0, 1))))

    def _reporter(self) -> Reporter:
        working = self.frame() or self.setting.frame
        context = Context(self.setting, self._log, self._anchors, working)
        search = self.setting.plan.study.problem.local_search
        over_all = self._bound_over_all if search and search.bound else None
        return Reporter(context, self._search, self._phase, self._interim, over_all)
