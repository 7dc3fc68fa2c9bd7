"""The linear system of a Newton step: a large definite block with a narrow border."""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs, lu_solve
from scipy.linalg.lapack import dgetrf

from paretoq.core.subproblem import Matrix, Vector

_SHIFTS = (4, 1e2, 1e4)
"""What is added to the diagonal, in units of its rounding, until the block has a factor."""


class Singular(Exception):
    """The system has no factors in this precision."""


class System:
    """[[H + diag(diagonal), borderᵀ], [border, corner]], of which only H needs a large factor.

    The equations of the border hold to double precision even if H is single.
    """

    def __init__(self, hessian: Matrix, diagonal: Vector, border: Matrix, corner: Matrix) -> None:
        """Only the lower triangle of `hessian` is read."""
        whole = hessian.diagonal() + diagonal
        if not (np.isfinite(whole).all() and np.all(whole > 0)):
            raise Singular
        self._factor = _cholesky(hessian, whole)
        self.least_pivot = float((self._factor.diagonal() ** 2 / whole).min())
        """Relative to the diagonal: if it is near rounding, the solutions are noise."""
        self._border = border
        self._solved_border = np.reshape([self._solve_block(row) for row in border], border.shape)
        schur = corner - border @ self._solved_border.T
        if not np.isfinite(schur).all():
            raise Singular
        if len(schur):
            *self._schur, singular = dgetrf(schur)
            if singular:
                raise Singular

    def solve(self, rhs: Vector, border_rhs: Vector) -> tuple[Vector, Vector]:
        main = self._solve_block(rhs)
        if not len(border_rhs):
            return main, border_rhs
        rest = lu_solve(self._schur, border_rhs - self._border @ main, check_finite=False)
        return main - rest @ self._solved_border, rest

    def _solve_block(self, rhs: Vector) -> Vector:
        trsv = get_blas_funcs("trsv", (self._factor,))
        return trsv(self._factor, trsv(self._factor, rhs, trans=True)).astype(np.float64)


def _cholesky(hessian: Matrix, diagonal: Vector) -> Matrix:
    """The upper factor, in Fortran order, of the matrix with this diagonal in place of its own."""
    potrf = get_lapack_funcs("potrf", (hessian,))
    for shift in _SHIFTS:
        block = hessian.copy()
        np.fill_diagonal(block, diagonal * (1 + shift * float(np.finfo(block.dtype).eps)))
        factor, failed = potrf(block.T, lower=False, clean=False, overwrite_a=True)
        if not failed and np.isfinite(factor.diagonal()).all():
            return factor
    raise Singular
