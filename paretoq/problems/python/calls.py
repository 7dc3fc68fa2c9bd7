"""Calling a model's functions, which may raise, return the wrong thing, or fail now and then.

A call that keeps failing gives NaN, from which a solver backs away, and leaves a mishap.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from paretoq.core.errors import ModelError
from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems import counting
from paretoq.problems.python import interruption
from paretoq.problems.python.model import Model
from paretoq.problems.python.tracebacks import definition, own_traceback
from paretoq.problems.variables import Layout

TRIES = 3
"""How often a function is called at one point before it counts as undefined there."""

_UNNOTICED, _NOTICED = 1e-11, 1e-5  # in single precision, as shares of a long move of x
_SINGLE = float(np.finfo(np.float32).eps) / 2

Kind = Literal["passing", "undefined", "raised", "malformed"]
Counts = tuple[int | None, int | None]


@dataclass(frozen=True)
class Mishap:
    kind: Kind
    """`passing`: the same call succeeded when it was repeated."""
    text: str


class _Unusable(Exception):
    """What a function returned, as the end of a sentence."""


class Call:
    """One function of the user's. A length of None in its shape is learnt from the first answer."""

    def __init__(
        self,
        label: str,
        function: Any,
        shape: tuple[int | None, ...],
        mishaps: dict[Kind, Mishap],
        layout: Layout,
        vectorized: bool = False,
    ) -> None:
        if not callable(function):
            raise ModelError(f"'{label}' must be a function, not {type(function).__name__}")
        self.shape = shape
        self.is_coarse = False
        """It has answered in single precision."""
        self.tries = TRIES
        self._label, self._function, self._mishaps = label, function, mishaps
        self._layout, self._vectorized = layout, vectorized

    def __call__(self, x: Vector, *more: Vector) -> np.ndarray:
        failures: list[BaseException | None] = []  # None stands for a value that is not finite
        while len(failures) < self.tries:
            try:
                values = self._once(x, more)
            except (MemoryError, interruption.Interrupted, counting.OutOfEvaluations):
                raise
            except (Exception, SystemExit) as error:
                failures.append(error)
                values = np.full([length or 0 for length in self.shape], np.nan)
                continue
            if self._is_defined(values):
                if failures:
                    self._note("passing", x, more, failures[0])
                return values
            failures.append(None)
        self._note(_kind_of(failures[-1]), x, more, failures[-1])
        return values

    def many(self, points: Matrix) -> Matrix:
        """A row for each point."""
        if self._vectorized and len(points) > 1:
            try:
                values = self._fitted(self._ask(points), (len(points), *self.shape))
            except Exception:  # the calls for single points will tell
                values = None
            if values is not None and self._is_defined(values):
                return values
        return np.array([self(x) for x in points])

    def _ask(self, x: np.ndarray, *more: np.ndarray) -> Any:
        if len(self.shape) == 1:  # values, and not derivatives
            counting.take(self._label, len(x) if self._vectorized else 1)
        return interruption.call(self._function, self._layout.chosen(x), *map(np.copy, more))

    def _once(self, x: Vector, more: tuple[Vector, ...]) -> np.ndarray:
        if self._vectorized:
            values = self._fitted(self._ask(x[None]), (1, *self.shape))[0]
        else:
            values = self._fitted(self._ask(x, *more), self.shape)
        self.shape = values.shape
        return values

    def _fitted(self, answer: Any, shape: tuple[int | None, ...]) -> np.ndarray:
        try:
            values = np.asarray(answer.toarray() if sparse.issparse(answer) else answer)
        except (ValueError, TypeError, RuntimeError):
            raise _Unusable("entries of different shapes, or that are no numbers") from None
        if values.dtype.kind not in "biuf":
            found = "complex numbers" if values.dtype.kind == "c" else repr(answer)[:60]
            raise _Unusable(f"{found} instead of real numbers")
        self.is_coarse |= values.dtype.kind == "f" and values.itemsize < 8
        if values.shape != shape:
            # Axes of length 1 may be missing or spare.
            wanted = [length for length in shape if length != 1]
            found_shape = list(values.squeeze().shape)
            is_open = wanted == [None] and len(found_shape) <= 1 and values.size > 0
            if found_shape != wanted and not is_open:
                expected = "a flat list" if None in shape else f"the shape {shape}"
                raise _Unusable(f"the shape {values.shape} instead of {expected}")
            values = values.reshape([length or -1 for length in shape])
        return values.astype(float)

    def _is_defined(self, values: np.ndarray) -> bool:
        """An infinite derivative, as of √0, is no fault of the function's."""
        if len(self.shape) == 2:
            return not np.isnan(values).any()
        return bool(np.isfinite(values).all())

    def _note(
        self, kind: Kind, x: Vector, more: tuple[Vector, ...], failure: BaseException | None
    ) -> None:
        if kind in self._mishaps:
            return
        x_given = self._layout.chosen(x)
        shown = np.array2string(x_given, separator=", ", threshold=12, max_line_width=1000)
        at = f"at x = {shown}{', but not when called again' if kind == 'passing' else ''}"
        if isinstance(failure, _Unusable):
            text = f"returned {failure} {at}{definition(self._function)}"
        elif failure is not None:
            text = f"raised an exception {at}\n{own_traceback(failure)}"
        else:
            text = f"returned NaN or infinity {at}{self._origin_of_nan(x, more)}"
        self._mishaps[kind] = Mishap(kind, f"the model's '{self._label}' {text}")

    def _origin_of_nan(self, x: Vector, more: tuple[Vector, ...]) -> str:
        """NumPy can be told to raise where it would make one."""
        if self.tries == 1:
            return definition(self._function)
        try:
            with np.errstate(invalid="raise", divide="raise", over="raise"):
                self._once(x, more)
        except FloatingPointError as error:
            return f"\n{own_traceback(error)}"
        except (Exception, SystemExit):
            pass
        return definition(self._function)


def _kind_of(failure: BaseException | None) -> Kind:
    if failure is None:
        return "undefined"
    return "malformed" if isinstance(failure, _Unusable) else "raised"


class Calls:
    """All functions of a model. Its outputs are the objectives and then the constraints.

    `counts` is the number of each, if an earlier evaluation has shown it.
    """

    def __init__(self, model: Model, layout: Layout, counts: Counts = (None, None)) -> None:
        self.mishaps: dict[Kind, Mishap] = {}
        """The first of each kind, until the caller clears them."""
        self.model, self.layout = model, layout
        self.objectives = self._group("objectives", counts[0])
        self.constraints = self._group("constraints", counts[1])
        self.functions = [*self.objectives, *self.constraints]

    @property
    def counts(self) -> tuple[int, int]:
        """Complete once every function has answered."""
        return _count(self.objectives), _count(self.constraints)

    @property
    def is_coarse(self) -> bool:
        return any(call.is_coarse for call in self.functions)

    def never_repeat(self) -> None:
        """For a model whose evaluations are dear."""
        for call in self.functions:
            call.tries = 1

    def values(self, x: Vector) -> Vector:
        return self.all_at(x[None])[0]

    def all_at(self, points: Matrix) -> Matrix:
        return self.at(self.functions, points)

    def note_precision(self, points: Matrix, values: Matrix, moves: Matrix) -> None:
        """Recognize single precision inside a function that returns doubles.

        At unrelated points its values have only so many digits, or ignore a slight move of x.
        """
        digits = np.frexp(values)[0]
        is_single = (digits * 2**24 % 1 == 0).all(axis=0) & (digits * 2**16 % 1 != 0).any(axis=0)
        is_single &= (values % 1 != 0).any(axis=0) & (np.ptp(values, axis=0) > 0)
        aside = self.aside()
        if (is_unmoved := (aside.all_at(points + _UNNOTICED * moves) == values).all(axis=0)).any():
            changes = np.abs(aside.all_at(points + _NOTICED * moves) - values)
            is_single |= is_unmoved & (changes > _SINGLE * np.abs(values)).all(axis=0)
        for call in self.functions:
            own, is_single = np.split(is_single, [call.shape[0] or 0])
            call.is_coarse |= bool(own.any())

    def at(self, calls: list[Call], points: Matrix) -> Matrix:
        """A row per point. All are called at one point in a row, so that they can share work."""
        with np.errstate(all="ignore"):
            if self.model.vectorized:
                return np.hstack([call.many(points) for call in calls])
            return np.array([np.concatenate([call(x) for call in calls]) for x in points])

    def derivatives(self) -> tuple[Call | None, Call | None, Call | None]:
        """The model's own gradients, Jacobian and Hessian, once the `counts` are known."""
        (objectives, constraints), size = self.counts, len(self.layout.start)

        def call(label: str, rows: int) -> Call | None:
            if (function := getattr(self.model, label)) is None or not rows:
                return None
            return Call(label, function, (rows, size), self.mishaps, self.layout)

        return call("gradients", objectives), call("jacobian", constraints), call("hessian", size)

    def bounds(self) -> tuple[Vector, Vector]:
        """Of the constraints, once they are counted. Absent ones are ±inf. Raises ModelError."""
        model, count = self.model, self.counts[1]

        def numbers(name: str, absent: float) -> Vector:
            try:
                values = np.full(count, np.array(getattr(model, name), dtype=float))
            except (ValueError, TypeError):
                cause = f"'{name}' must be a number, or one for each of the {count} constraints"
                raise ModelError(cause) from None
            return np.where(np.isnan(values), absent, values)

        lower = numbers("constraint_lower", -np.inf)
        upper = numbers("constraint_upper", 0.0 if model.constraint_lower is None else np.inf)
        if (
            crossed := np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
        ).size:
            raise ModelError(f"no value lies between the bounds of constraint {crossed[0]}")
        return lower, upper

    def aside(self) -> "Calls":
        """For calls far from the front, whose mishaps are worth no warning."""
        return Calls(self.model, self.layout, self.counts)

    def worst_mishap(self) -> Mishap | None:
        kinds: tuple[Kind, ...] = ("malformed", "raised", "undefined", "passing")
        return next((self.mishaps[kind] for kind in kinds if kind in self.mishaps), None)

    def _group(self, label: str, count: int | None) -> list[Call]:
        given = getattr(self.model, label)
        shared = self.mishaps, self.layout, self.model.vectorized
        if isinstance(given, Mapping):
            functions = {str(name): function for name, function in given.items()}
        elif isinstance(given, list | tuple):
            functions = {f"{label}[{i}]": function for i, function in enumerate(given)}
        elif given is None and label == "constraints":
            return []
        else:
            return [Call(label, given, (count,), *shared)]
        return [Call(name, f, (1,), *shared) for name, f in functions.items()]


def _count(calls: list[Call]) -> int:
    return sum(call.shape[0] or 0 for call in calls)
