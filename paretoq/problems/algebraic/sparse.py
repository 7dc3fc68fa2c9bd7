"""A sparse matrix among a study's parameters."""

from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveInt, model_validator

MAX_LENGTH = 10_000_000


class SparseMatrix(BaseModel):
    """The entries that are not 0, each with its row and its column. Repeated ones add up."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    shape: tuple[PositiveInt, PositiveInt]
    rows: list[NonNegativeInt]
    columns: list[NonNegativeInt]
    values: list[float]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if max(self.shape) > MAX_LENGTH:
            raise ValueError(f"a sparse matrix may have {MAX_LENGTH:,} rows and columns")
        if not len(self.rows) == len(self.columns) == len(self.values):
            raise ValueError("'rows', 'columns' and 'values' must be equally long")
        for key, length in zip(("rows", "columns"), self.shape, strict=True):
            if (last := max(getattr(self, key), default=0)) >= length:
                raise ValueError(f"'{key}' holds {last}, but they run from 0 to {length - 1}")
        return self

    @staticmethod
    def fields_of(matrix: Any) -> dict[str, Any]:
        """Of a SciPy matrix."""
        entries = matrix.tocoo()
        rows, columns = entries.row.tolist(), entries.col.tolist()
        values = entries.data.tolist()
        return {"shape": list(entries.shape), "rows": rows, "columns": columns, "values": values}

    def array(self) -> Any:
        from scipy import sparse

        places = np.array(self.rows, int), np.array(self.columns, int)
        return sparse.csr_array((np.array(self.values), places), shape=self.shape)
