"""Every finding as one row of a table. It is all that the method has to store."""

from enum import IntEnum

import numpy as np

from paretoq.coordinator.methods.adaptive.order import Order
from paretoq.coordinator.methods.base import Finding
from paretoq.core.geometry.table import Table
from paretoq.core.subproblem import PascolettiSerafini


class Kind(IntEnum):
    """Of a solve. Those before `ANCHOR` give points of the front."""

    END = 0
    """The least value of one row of the cone. For the orthant, an anchor."""
    CELL = 1
    """A parameter of the coarse grid."""
    STEP = 2
    """A parameter at which the front was predicted to be."""
    ANCHOR = 3
    """An anchor of an order other than the user's, which need not be efficient."""
    TAIL = 4
    """An anchor at the end of a tail. The useful end takes its place."""


class SolveTable(Table):
    """The columns, NaN where they do not apply:

    `index` numbers an end or a cell. `target` is the parameter a, `normal` the multiplier μ and
    `corner` a + t·r, below which the solve saw no feasible point. `floor` is that corner's z, taken
    back by the duality gap; for an end it is infinite except in the row that was minimized.
    """

    def __init__(self, order: Order) -> None:
        self._order = order
        rows, count = order.rows.shape
        fields: list[tuple] = [(name, np.int64) for name in ("id", "kind", "index")]
        fields += [(name, bool) for name in ("solved", "failed", "unbounded")]
        fields += [(name, float, (count,)) for name in ("target", "y", "normal", "corner")]
        fields += [(name, float, (rows,)) for name in ("z", "floor")]
        super().__init__(np.empty(0, fields))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def add(self, finding: Finding) -> None:
        kind, index = self._classify(finding)
        entry: dict[str, object] = {"id": finding.subproblem.id, "kind": kind, "index": index}
        entry |= {status: finding.status == status for status in ("solved", "unbounded")}
        entry["failed"] = finding.status not in ("solved", "infeasible")
        asked = finding.subproblem.scalarization
        if isinstance(asked, PascolettiSerafini):
            entry["target"] = asked.point
        if finding.y is not None:
            entry |= {"y": finding.y, "z": self._order.z(finding.y)}
            if finding.normal is not None:
                entry["normal"] = finding.normal
            if kind in (Kind.END, Kind.TAIL):
                is_own = np.arange(len(self._order.rows)) == index
                if "useful" not in finding.subproblem.tag:
                    entry["floor"] = np.where(is_own, finding.bound, np.inf)
            elif isinstance(asked, PascolettiSerafini):
                entry["corner"] = self._order.corner(asked, finding.y)
                if np.isfinite(finding.bound):
                    entry["floor"] = self._order.z(asked.point + finding.bound * asked.direction)
        self.append(tuple(entry.get(name, np.nan) for name in self.values.dtype.names or ()))

    def candidates(self) -> np.ndarray:
        """The rows whose points are efficient, as far as their own solves can tell."""
        return np.flatnonzero(self["solved"] & (self["kind"] < Kind.ANCHOR))

    def has_tail(self, index: int) -> bool:
        return bool(((self["kind"] == Kind.TAIL) & (self["index"] == index)).any())

    def _classify(self, finding: Finding) -> tuple[Kind, int]:
        tag = finding.subproblem.tag
        if "anchor" in tag and finding.y is not None and self._order.is_on_tail(finding.y):
            return Kind.TAIL, tag["anchor"]
        if "useful" in tag:
            return Kind.END, tag["useful"]
        if "anchor" in tag:
            return Kind.END if self._order.is_orthant else Kind.ANCHOR, tag["anchor"]
        if "end" in tag:
            return Kind.END, tag["end"]
        return (Kind.CELL, tag["cell"]) if "cell" in tag else (Kind.STEP, 0)
