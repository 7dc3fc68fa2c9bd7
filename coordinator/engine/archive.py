"""Every feasible point of a study: the dominance filter, warm starts, and the convexity check."""

from collections.abc import Iterable

import numpy as np

from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.dominance import REFUTATION_MARGIN, depth_below_cut, filter_all, filter_last
from paretoq.core.subproblem import (
    RESOLUTION,
    Configuration,
    EpsilonConstraint,
    Frame,
    Lexicographic,
    Matrix,
    Outcome,
    PascolettiSerafini,
    Scalarization,
    Subproblem,
    Vector,
    WeightedSum,
)

_GAPS = 10
_ROUNDING = 1e-12
_EXCESS_PENALTY = 10.0  # what a unit of y above an upper bound weighs in choosing a neighbour


class Archive:
    """Points are columns, so that each test against all of them is a few long vector operations."""

    def __init__(self, count: int) -> None:
        self.frame = Frame(np.zeros(count), np.ones(count))
        self._size = self._examined = 0
        self._configurations: dict[Configuration | None, int] = {}
        self._columns: Arrays = {
            "id": np.empty(0, np.int64),
            "configuration": np.empty(0, np.int64),
            "f": np.empty((count, 0)),
            "y": np.empty((count, 0)),
            "normal": np.empty((count, 0)),
            "offset": np.empty(0),
            "on_front": np.empty(0, bool),
            "loss": np.empty(0),
        }

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name][..., : self._size]

    def add(self, subproblem: Subproblem, outcome: Outcome) -> None:
        assert outcome.f is not None
        if self._size == len(self._columns["id"]):
            for name, column in self._columns.items():
                room = np.empty((*column.shape[:-1], max(self._size, 16)), column.dtype)
                self._columns[name] = np.concatenate([column, room], axis=-1)
        normal = outcome.normal
        if normal is None or (normal < 0).any():  # rewarding a worse objective gives no cut
            normal = np.zeros_like(outcome.f)
        known = self._configurations
        entry = {
            "id": subproblem.id,
            "configuration": known.setdefault(subproblem.configuration, len(known)),
            "f": outcome.f,
            "y": self.frame.to_y(outcome.f),
            "normal": normal,
            "offset": normal @ outcome.f - outcome.gap,
        }
        for name, value in entry.items():
            self._columns[name][..., self._size] = value
        self._size += 1
        filter_last(self["y"].T, self["on_front"], self["loss"])

    def set_frame(self, frame: Frame) -> None:
        self.frame = frame
        self["y"][:] = frame.to_y(self["f"].T).T
        self["on_front"][:], self["loss"][:] = filter_all(self["y"].T)

    def retire(self, ids: Iterable[int]) -> None:
        """Take points off the front for good. They stay as warm starts, and their cuts count."""
        staying = ~np.isin(self["id"], list(ids))
        points = np.asfortranarray(self["y"].T[staying])
        self["on_front"][~staying] = False
        self["on_front"][staying], self["loss"][staying] = filter_all(points)

    def front(self, among: Iterable[int] | None = None) -> list[int]:
        """The ids of the non-dominated points, of all or of some, sorted by their objectives."""
        columns = np.arange(self._size) if among is None else self._find(among)
        on_front = self["on_front"][columns]
        if among is not None and not on_front.all():
            on_front, _ = filter_all(np.take(self["y"], columns, axis=1).T)
        columns = columns[on_front]
        return self["id"][columns[np.lexsort(self["y"][::-1, columns])]].tolist()

    def twin_loss(self) -> float:
        """What merging twins adds to an error bound."""
        return float(self["loss"].max(where=self["on_front"], initial=0.0))

    def points(self, ids: Iterable[int]) -> Matrix:
        """The y of those of these subproblems that gave a point, a row each."""
        return self["y"][:, self._find(ids)].T

    def contradiction(self) -> tuple[int, int] | None:
        """Two subproblems whose outcomes no convex problem can have. Each is examined once."""
        f, normal, offset = self["f"], self["normal"], self["offset"]
        unexamined, self._examined = range(self._examined, self._size), self._size
        for new in unexamined:
            margin = REFUTATION_MARGIN * self.frame.scale + _ROUNDING * np.abs(f[:, new])
            depths = depth_below_cut(f.T, normal[:, new], offset[new], margin)
            own_depths = depth_below_cut(f[:, new], normal.T, offset, margin)
            same = self["configuration"] == self["configuration"][new]
            for other in np.flatnonzero(((depths > 0) | (own_depths > 0)) & same).tolist():
                is_below = depths[other] > self._allowance(other, new)
                if is_below or own_depths[other] > self._allowance(new, other):
                    return int(self["id"][other]), int(self["id"][new])
        return None

    def neighbour(self, subproblem: Subproblem) -> int | None:
        """The solved subproblem of the same configuration whose point suits this one best."""
        same = self["configuration"] == self._configurations.get(subproblem.configuration, -1)
        if not same.any():
            return None
        merit = np.where(same, _merit(subproblem.scalarization, self["y"]), np.inf)
        return int(self["id"][merit.argmin()])

    def checkpoint(self) -> Arrays:
        arrays = {name: self[name] for name in self._columns}
        arrays["examined"] = np.array(self._examined)
        return {**arrays, "configurations": codec.to_array(list(self._configurations))}

    def restore(self, arrays: Arrays) -> None:
        self._columns = {name: np.array(arrays[name]) for name in self._columns}
        self._size = len(arrays["id"])
        self._examined = int(arrays["examined"])
        known = codec.from_array(arrays["configurations"])
        self._configurations = {configuration: i for i, configuration in enumerate(known)}

    def _allowance(self, point: int, cut: int) -> float:
        """How far an inexact point may lie under a cut. Its gap includes what its misses buy."""
        normal, scale = self["normal"][:, point], self.frame.scale
        if not normal.any():
            return 0.0
        gap = max(normal @ self["f"][:, point] - self["offset"][point], 0.0) / (normal @ scale)
        return float(_GAPS * gap * self["normal"][:, cut] @ scale)

    def _find(self, ids: Iterable[int]) -> np.ndarray:
        return np.flatnonzero(np.isin(self["id"], list(ids)))


def _merit(scalarization: Scalarization, y: Matrix) -> Vector:
    match scalarization:
        case WeightedSum(weights, upper):
            return weights @ y + _EXCESS_PENALTY * _excess(y, upper)
        case EpsilonConstraint(objective, upper):
            bounded = np.isfinite(upper)
            if not bounded.any():
                return y[objective]
            return np.abs(y[bounded] - upper[bounded, None]).max(axis=0)
        case PascolettiSerafini(point, direction, cone, upper):
            rows = np.eye(len(point)) if cone is None else cone
            rates = np.maximum(rows @ direction, RESOLUTION)
            steps = (rows / rates[:, None]) @ (y - point[:, None])
            return steps.max(axis=0) + _EXCESS_PENALTY * _excess(y, upper)
        case Lexicographic(first, _):
            return first @ y
        case _:
            raise ValueError(f"a {type(scalarization).__name__} has no neighbour")


def _excess(y: Matrix, upper: Vector | None) -> Vector | float:
    return 0.0 if upper is None else (y - upper[:, None]).max(axis=0, initial=0.0)
