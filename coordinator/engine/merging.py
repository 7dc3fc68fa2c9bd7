"""`max_objectives`: an engine that merges the most correlated objectives into sums.

It solves the anchors of the study's own objectives, groups them, and from then on is an ordinary
engine for the sums, anchors included. Its subproblems name their `groups`, and their outcomes
come back in the study's own objectives. So the journal and the result hold true values, and only
the method and the archive see sums.
"""

from dataclasses import replace
from typing import Any

from paretoq.coordinator.engine.anchors import Anchors
from paretoq.coordinator.engine.archive import Archive
from paretoq.coordinator.engine.correlation import correlated_groups, rank_correlation
from paretoq.coordinator.engine.engine import Engine, Snapshot
from paretoq.coordinator.engine.requested import RequestedSolves
from paretoq.coordinator.methods.base import Finding
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import Groups, Outcome, Subproblem, summing
from paretoq.problems.base import Objective
from paretoq.study.schema import Plan


def new_engine(plan: Plan) -> Engine:
    most = plan.study.method.max_objectives
    return MergingEngine(plan, most) if most and most < len(plan.names) else Engine(plan)


class MergingEngine(Engine):
    def __init__(self, plan: Plan, count: int) -> None:
        super().__init__(plan)
        self._count = count
        self._groups: Groups | None = None
        self._anchors = Anchors(plan, seeks_tails=False)  # these only decide on the groups
        self.version += f"/{count} sums"

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        if subproblem.groups not in (None, self._groups):
            self._merge(subproblem.groups)  # a journal keeps the groups that it was solved for
        if self._groups is None:
            super().absorb(subproblem, outcome)
        elif subproblem.groups is None:
            self.in_flight.pop(subproblem.id, None)
            self._keep_point(subproblem, outcome)
            if RequestedSolves.owns(subproblem):
                self._requested.absorb(subproblem, outcome)
        else:
            super().absorb(subproblem, _summed(outcome, self._groups))

    def quality(self) -> dict[str, Any]:
        """An objective's scale is that of its sum."""
        quality = super().quality()
        if self._groups is None or quality["scale"] is None:
            return quality
        return quality | {"scale": (quality["scale"] @ summing(self._groups)).tolist()}

    def snapshot(self) -> Snapshot:
        snapshot = super().snapshot()
        if self._groups is None:
            return snapshot
        names, sums = self.plan.names, _sums(self.plan, self._groups)
        merged = [
            {"name": total.name, "sense": total.sense, "objectives": [names[i] for i in group]}
            for total, group in zip(sums, self._groups, strict=True)
        ]
        warning = (
            f"max_objectives merged the {len(names)} objectives into {len(sums)}: "
            f"{'; '.join(total.name for total in sums)}. The error bound and the scale refer to "
            "these, and trade-offs within a sum were not explored."
        )
        details = snapshot.details | {"merged_objectives": merged}
        return replace(snapshot, details=details, warnings=[*snapshot.warnings, warning])

    def checkpoint(self) -> Arrays:
        merging = codec.to_array([self._groups, self._correlation])
        return {**super().checkpoint(), "merging": merging}

    def restore(self, arrays: Arrays) -> None:
        groups, self._correlation = codec.from_array(arrays["merging"])
        if groups is not None:
            self._merge(groups)
        super().restore(arrays)

    def _launch(self, subproblem: Subproblem) -> Subproblem:
        return super()._launch(replace(subproblem, groups=self._groups))

    def _start_from_anchors(self) -> list[Finding]:
        if self._groups is not None:
            return super()._start_from_anchors()
        if (setting := self._anchors.result()) is not None:
            assert setting.anchors is not None
            self._correlation = rank_correlation(setting.anchors)
            f, scale = setting.frame.to_f(setting.anchors), setting.frame.scale
            kept = set(map(self.plan.names.index, self.plan.study.method.unmerged or []))
            self._merge(correlated_groups(f, scale, self._count, kept))
        return []

    def _merge(self, groups: Groups) -> None:
        """Begin again with the sums. The anchors found so far stay as points and warm starts."""
        found, self._groups = self._anchors.history, groups
        self._anchors, self.archive = Anchors(_merged_plan(self.plan, groups)), Archive(len(groups))
        for subproblem, outcome in found:
            self._keep_point(subproblem, outcome)

    def _keep_point(self, subproblem: Subproblem, outcome: Outcome) -> None:
        """Its cut says nothing about the sums."""
        if self._groups is not None and outcome.f is not None:
            self.archive.add(subproblem, Outcome("solved", summing(self._groups) @ outcome.f))


def _merged_plan(plan: Plan, groups: Groups) -> Plan:
    """The plan as a method sees it. A scale that the study gives is summed too."""
    problem, options = plan.study.problem, plan.study.method
    scale = options.scale and (summing(groups) @ options.scale).tolist()
    changes = {
        "problem": problem.model_copy(update={"objectives": _sums(plan, groups)}),
        "method": options.model_copy(
            update={"scale": scale, "max_objectives": None, "unmerged": None}
        ),
    }
    return plan.model_copy(update={"study": plan.study.model_copy(update=changes)})


def _sums(plan: Plan, groups: Groups) -> list[Objective]:
    """Each has the sense of its first member, and those of the other sense are subtracted."""
    sums = []
    for group in groups:
        first, *others = (plan.study.problem.objectives[index] for index in group)
        name, expression = first.name, first.expression
        for other in others:
            sign = "+" if other.sense == first.sense else "-"
            name += f" {sign} {other.name}"
            expression += f" {sign} ({other.expression})"
        sums.append(first.model_copy(update={"name": name, first.sense: expression, "worst": None}))
    return sums


def _summed(outcome: Outcome, groups: Groups) -> Outcome:
    if outcome.f is None:
        return outcome
    normal = None if outcome.normal is None else outcome.normal[[group[0] for group in groups]]
    return replace(outcome, f=summing(groups) @ outcome.f, normal=normal)
