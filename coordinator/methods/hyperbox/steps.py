"""The search region of objectives that move in whole steps, in which all is counted exactly."""

import numpy as np

from paretoq.coordinator.methods.checkpointed import Checkpointed
from paretoq.core.geometry.local_bounds import LocalBounds
from paretoq.core.geometry.table import Table, batches
from paretoq.core.subproblem import Matrix, Vector


class OpenBoxes(LocalBounds, Checkpointed):
    """The local upper bounds u of the points, while an outcome may still lie strictly below them.

    No outcome lies strictly below a support, so a bound that is nowhere above one is dropped. The
    table holds the bounds negated, each with its gap: how far it has to fall for that, in y.
    """

    def __init__(self, start: Vector, step_in_y: Vector) -> None:
        super().__init__(-start, notes=1)
        self._step = step_in_y
        self.supports = Table.empty(len(start))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def uppers(self) -> Matrix:
        """A column per bound."""
        return -self.corners

    @property
    def gaps(self) -> Vector:
        return self.table.values[-1]

    def add_point(self, point: Vector) -> None:
        children = self.split(-point)
        children[-1] = self._gaps(-children[:-1], self.supports.values)
        self.table.extend(children[:, children[-1] > 0])

    def add_support(self, support: Vector) -> None:
        self.supports.append(support)
        np.minimum(self.gaps, self._gaps(self.uppers, support[:, None]), out=self.gaps)
        self.table.remove(np.flatnonzero(self.gaps <= 0))

    def _gaps(self, uppers: Matrix, supports: Matrix) -> Vector:
        gaps = np.empty(uppers.shape[1])
        for batch in batches(len(gaps), supports.shape[1]):
            heights = np.full((supports.shape[1], len(gaps[batch])), -np.inf)
            with np.errstate(invalid="ignore"):  # ∞ − ∞: the support has no limit there
                for step, upper, support in zip(
                    self._step, uppers[:, batch], supports, strict=True
                ):
                    np.fmax(heights, step * (upper - support[:, None]), out=heights)
            gaps[batch] = heights.min(axis=0, initial=np.inf)
        return gaps
