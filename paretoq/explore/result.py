"""A study's result with all that a user can do with it."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, ValidationError

from paretoq.core.errors import Fault, InputError, ParetoqError
from paretoq.core.result import Point, ResultData
from paretoq.explore.export import beam_names, csv_text, entries, entry_names, export, goal_cells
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
        """Set a Pyomo or CVXPY model's variables to a point, the point of an id, or a choice."""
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

    def export(self, solution: Point | Choice | int, to: str | Path) -> None:
        """Write a point, the point with an id, or a choice from `navigate`, to a file.

        Its ending chooses the format: .csv or .json, and for radiotherapy also .mat, .npz, .nrrd,
        .nii or .nii.gz.
        """
        export(self, self._origin, solution, Path(to))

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
        """A row per point: its id, objectives, categories, and its variables or beams and goals."""
        header, rows = self._table()
        return csv_text([header, *rows])

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        names = [objective.name for objective in self.objectives]
        header = ["id", *names]
        rows: list[list[Any]] = [[point.id, *point.f] for point in self.points]
        if any(point.categories for point in self.points):
            header += [f"category({name})" for name in names]
            for row, point in zip(rows, self.points, strict=True):
                row += point.categories or [None] * len(names)
        for row, point in zip(rows, self.points, strict=True):
            row += _cells(point)
        if self.points:
            is_plan = isinstance(self.points[0].configuration, list)
            header += ["beams"] if is_plan else entry_names(self, self.points[0].x)
        goals = [goal_cells(point.goals) for point in self.points]
        columns = list(dict.fromkeys(name for cells in goals for name in cells))
        for row, cells in zip(rows, goals, strict=True):
            row += map(cells.get, columns)
        return header + columns, rows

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
        return [beam_names(point.configuration)]
    return entries(point.x)
