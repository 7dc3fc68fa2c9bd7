"""A MATLAB value, whichever version of file it is in, with accessors that name what is wrong."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases import checks
from paretoq.problems.radiotherapy.cases.checks import damage_refused, refusal

Lazy = Callable[[], "Content"]


@dataclass(frozen=True)
class Sparse:
    """Unchecked compressed sparse columns. `values` and `rows` are only ever sliced."""

    height: int
    values: Any
    rows: Any
    starts: np.ndarray


@dataclass(frozen=True)
class Cells:
    """A cell array, or an array of structs that is not 1 × 1. Items run down the columns."""

    shape: tuple[int, ...]
    items: Sequence[Lazy]


Content = np.ndarray | str | Sparse | Cells | dict[str, Lazy] | None
"""Real numbers, text, a sparse matrix, cells, or a struct. None: anything else, as an object."""


@dataclass(frozen=True)
class Value:
    content: Content
    name: str
    """As MATLAB would write it, such as dij.doseGrid.x. Empty for a whole file."""
    place: str

    def refusal(self, cause: str) -> InputError:
        return refusal(self.place, f"'{self.name}' {cause}")

    def names(self) -> list[str]:
        """A struct's fields."""
        return list(self.content) if isinstance(self.content, dict) else []

    def __contains__(self, field: str) -> bool:
        return field in self.names()

    def __getitem__(self, field: str) -> "Value":
        if isinstance(self.content, dict) and field in self.content:
            return self._load(self.content[field], f"{self.name}.{field}".lstrip("."))
        if self.name:
            raise self.refusal(f"must be a struct with the field '{field}'")
        found = ", ".join(self.names()) or "nothing"
        raise refusal(self.place, f"it has no variable '{field}'; it holds {found:.200}")

    def __len__(self) -> int:
        """The number of cells or structs. Anything else that is not empty counts as one."""
        if isinstance(self.content, Cells):
            return len(self.content.items)
        return int(not isinstance(self.content, np.ndarray) or self.content.size > 0)

    def item(self, index: int, label: str = "") -> "Value":
        """One of the cells or structs, from 0. Anything else is its own item 0."""
        if not 0 <= index < len(self):
            raise self.refusal(f"has {len(self)} elements, but element {index + 1} is needed")
        if not isinstance(self.content, Cells):
            return self
        return self._load(self.content.items[index], f"{self.name}{{{label or index + 1}}}")

    def table_shape(self) -> tuple[int, int]:
        if not isinstance(self.content, Cells) or len(self.content.shape) != 2:
            raise self.refusal("must be a cell array with rows and columns")
        return self.content.shape[0], self.content.shape[1]

    def cell(self, row: int, column: int) -> "Value":
        return self.item(row + column * self.table_shape()[0], f"{row + 1},{column + 1}")

    def text(self) -> str:
        if not isinstance(self.content, str):
            raise self.refusal("must be text in single quotes")
        return self.content

    def vector(self) -> np.ndarray:
        if not isinstance(array := self.content, np.ndarray):
            raise self.refusal("must be a full vector of real numbers")
        if array.size not in (0, max(array.shape, default=1)):
            raise self.refusal("must be a full vector")
        return array.astype(float).ravel()

    def finite(self, length: int | None = None) -> np.ndarray:
        vector = self.vector()
        if length is not None and len(vector) != length:
            raise self.refusal(f"has {len(vector)} numbers instead of {length}")
        if not np.isfinite(vector).all():
            raise self.refusal("holds NaN or infinite numbers")
        return vector

    def number(self) -> float:
        return float(self.finite(1)[0])

    def indices(self, count: int, what: str, first: int = 1) -> np.ndarray:
        """The numbers of `count` things that begin at `first`, returned as counted from 0."""
        numbers, last = self.vector(), first + count - 1
        wrong = (numbers != np.floor(numbers)) | (numbers < first) | (numbers > last)
        if wrong.any():
            found = numbers[wrong][0]
            raise self.refusal(f"must hold {what} from {first} to {last}, but holds {found:.10g}")
        return numbers.astype(np.int64) - first

    def has_nonzero(self) -> bool:
        """Whether this is a full or sparse matrix with an entry other than 0."""
        if isinstance(self.content, Sparse):
            return bool(self.content.starts[-1])
        return isinstance(self.content, np.ndarray) and bool(self.content.any())

    def matrix_shape(self) -> tuple[int, int]:
        """The voxels and beamlets of a dose matrix."""
        if isinstance(self.content, Sparse):
            shape: tuple[int, ...] = self.content.height, len(self.content.starts) - 1
        elif isinstance(self.content, np.ndarray):
            shape = self.content.shape
        else:
            raise self.refusal("must be a matrix of real numbers")
        checks.check_shape(shape, self.place)
        return shape[0], shape[1]

    def columns(self, first: int, stop: int, place: str) -> csc_array:
        """These columns of a dose matrix, checked. Of a sparse one, no others are read."""
        height, _ = self.matrix_shape()
        with damage_refused(place):
            if isinstance(matrix := self.content, Sparse):
                starts = matrix.starts[first : stop + 1].astype(np.int64)
                entries = slice(int(starts[0]), int(starts[-1]))
                doses = np.asarray(matrix.values[entries], dtype=float)
                rows = np.asarray(matrix.rows[entries], dtype=np.int64)
                starts -= starts[0]
            else:
                dense = csc_array(np.asarray(matrix)[:, first:stop].astype(float))
                doses, rows, starts = dense.data, dense.indices, dense.indptr
        checks.check_matrix(doses, rows, starts, height, place)
        return csc_array((doses, rows, starts), shape=(height, stop - first))

    def _load(self, lazy: Lazy, name: str) -> "Value":
        with damage_refused(self.place):
            return Value(lazy(), name, self.place)
