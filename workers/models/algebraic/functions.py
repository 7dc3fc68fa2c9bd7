"""A smooth program's values and derivatives as functions from NumPy arrays to NumPy arrays."""

from collections.abc import Sequence

import casadi
import numpy as np

from paretoq.workers.models.algebraic.smoothing import SmoothProgram, Symbolic

LONG_ROW = 100
"""Rows with more entries are differentiated apart: beside a long column, no colouring is cheap."""


class Kernel:
    """A CasADi function that works in buffers of its own, so it serves one thread at a time.

    A call returns the output's nonzeros, whose places are `rows` and `columns`.
    """

    def __init__(self, inputs: Sequence[Symbolic], output: Symbolic) -> None:
        self.rows, self.columns = (np.array(i, int) for i in output.sparsity().get_triplet())
        self._function = casadi.Function("kernel", list(inputs), [output])
        self._buffer, self._run = self._function.buffer()
        self._inputs = [np.zeros(symbol.numel()) for symbol in inputs]
        self._output = np.zeros(output.nnz())
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return self._output.copy()


class Functions:
    """Each takes v and the integers, but for `tight`, which takes x for v."""

    def __init__(self, program: SmoothProgram) -> None:
        v, rows, objectives = program.v.expression, program.rows.expression, program.objectives
        inputs = [v, program.integers]
        weights = program.symbols.sym("weights", objectives.numel())
        multipliers = program.symbols.sym("multipliers", rows.numel())
        lagrangian = casadi.dot(weights, objectives) + casadi.dot(multipliers, rows)
        self.objectives = Kernel(inputs, objectives)
        self.gradients = Kernel(inputs, casadi.jacobian(objectives, v))
        self.constraints = Kernel(inputs, rows)
        self.jacobian = Kernel(inputs, _jacobian(rows, v))
        # casadi.hessian uses the symmetry, but its colouring takes minutes on a dense matrix.
        hessian = program.symbols(v.numel(), v.numel())
        if program.has_hessian:
            hessian = casadi.tril(_jacobian(casadi.gradient(lagrangian, v), v))
        self.hessian = Kernel([*inputs, weights, multipliers], hessian)
        self.tight = Kernel([program.x, program.integers], program.tight)


def _jacobian(rows: Symbolic, v: Symbolic) -> Symbolic:
    if v.numel() <= LONG_ROW or rows.numel() <= LONG_ROW:
        return casadi.jacobian(rows, v)
    lengths = np.bincount(casadi.jacobian_sparsity(rows, v).row(), minlength=rows.numel())
    if lengths.min() > LONG_ROW or lengths.max() <= LONG_ROW:
        return casadi.jacobian(rows, v)
    groups = [np.flatnonzero(lengths > LONG_ROW), np.flatnonzero(lengths <= LONG_ROW)]
    parts = [casadi.jacobian(rows[group.tolist()], v) for group in groups]
    return casadi.vcat(parts)[np.argsort(np.concatenate(groups)).tolist(), :]
