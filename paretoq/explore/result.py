"""A study's result with all that a user can do with it."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, ValidationError

from paretoq.core.errors import Fault, InputError, ParetoqError
from paretoq.core.result import Point, ResultData
from paretoq.explore.navigation.mixing import realized
from paretoq.explore.navigation.models import Choice, Wish
from paretoq.explore.navigation.navigator import Navigator
from paretoq.explore.notebook import figure, summary
from paretoq.explore.origin import Origin
from paretoq.problems.kinds import load_into


class Result(ResultData):
    """The points found and how good they are. Its attributes are the keys of `result.json`."""

    _origin: Origin | None = PrivateAttr(None)

    @classmethod
    def load(cls, path: str | Path, study: str | Path | Mapping[str, Any] | None = None) -> Self:
        """Read a `result.json`, or the folder that holds one.

        With the `study` that it came from, `navigate` can evaluate its choices.
        """
        file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
        try:
            result = cls.model_validate_json(file.read_bytes())
        except OSError as error:
            raise InputError(Fault(str(error.strerror), file=str(file))) from error
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"]))
            raise InputError(Fault(f"not a result: {first['msg']}", field, str(file))) from error
        if study is not None:
            result._origin = Origin.of_study(study, result)
        return result

    def navigate(
        self,
        values: Mapping[str, float] | Sequence[float] | None = None,
        *,
        move: Mapping[str, float] | None = None,
        limits: Mapping[str, float] | None = None,
        locks: Iterable[str] | None = None,
        within: int | None = None,
    ) -> Choice:
        """The best solution once one objective is moved from `values`, within limits and locks.

        If the problem is convex, that is a mixture of points, and otherwise the nearest point.
        Without arguments it is a balanced one.
        """
        wish = Wish.of(values=values, move=move, limits=limits, locks=locks, within=within)
        choice = Navigator(self).choose(wish)
        solutions = {point.id: point.x for point in self.points}
        return realized(choice, solutions, self._origin.evaluator if self._origin else None)

    def load_into(self, model: Any, solution: Point | Choice | int) -> None:
        """Give a Pyomo model's variables the values of a point, of its id, or of a choice."""
        if not isinstance(solution, Point | Choice):
            if (point := next((p for p in self.points if p.id == solution), None)) is None:
                raise InputError(f"the result has no point with the id {solution!r}")
            solution = point
        if solution.x is None:
            raise InputError("this choice has no variables; navigate with evaluate=True")
        load_into(model, solution.x, self.labels)

    def plot(self, picture: str | None = None, solution: Point | Choice | None = None) -> Any:
        """A Plotly figure: by default the front, with `solution` marked on it.

        Others are "parallel", "matrix", "state", "grid", "progress", "timeline", and for
        radiotherapy the solution's "dvh", "slice" and "beams".
        """
        return figure(self, self._origin, picture, solution)

    def to_dataframe(self) -> Any:
        """The table of `to_csv` for pandas, indexed by id."""
        try:
            import pandas
        except ImportError:
            raise ParetoqError("a data frame needs pandas: pip install pandas") from None
        header, rows = self._table()
        index = pandas.Index([row[0] for row in rows], name="id")
        return pandas.DataFrame([row[1:] for row in rows], index, header[1:])

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_json(self) -> str:
        return self.model_dump_json()

    def to_csv(self) -> str:
        """A row per point: its id, objectives, categories, and its beams or variables."""
        header, rows = self._table()
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows([_inert(cell) for cell in row] for row in (header, *rows))
        return text.getvalue()

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        names = [objective.name for objective in self.objectives]
        header = ["id", *names]
        rows: list[list[Any]] = [[point.id, *point.f] for point in self.points]
        if any(point.categories for point in self.points):
            header += [f"category({name})" for name in names]
            for row, point in zip(rows, self.points, strict=True):
                row += point.categories or [None] * len(names)
        header += self._columns(self.points[0]) if self.points else []
        return header, [row + _cells(point) for row, point in zip(rows, self.points, strict=True)]

    def _columns(self, point: Point) -> list[str]:
        if isinstance(point.configuration, list):
            return ["beams"]
        columns = []
        for name, value in point.x.items():
            shape = np.shape(value)
            labels = self.labels.get(name) or [None] * len(shape)
            axes = [own or map(str, range(n)) for own, n in zip(labels, shape, strict=False)]
            columns += [f"{name}[{','.join(at)}]" for at in product(*axes)] if shape else [name]
        return columns

    def __repr__(self) -> str:
        return f"<Result {self.name!r}: {self.status}, {len(self.points)} points>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return summary(self)

    def __eq__(self, other: object) -> bool:
        """By content, wherever each came from."""
        return isinstance(other, Result) and vars(self) == vars(other)


def _cells(point: Point) -> list[Any]:
    if isinstance(point.configuration, list):  # fluences are too many for a table
        beams = ("/".join(f"{a:g}" for a in np.atleast_1d(b)) for b in point.configuration)
        return [" ".join(beams)]
    parts = (
        np.ravel(value).tolist() if isinstance(value, list) else [value]
        for value in point.x.values()
    )
    return [entry for part in parts for entry in part]


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
