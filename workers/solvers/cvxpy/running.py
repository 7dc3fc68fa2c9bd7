"""Clarabel and HiGHS on the data that CVXPY has compiled, so that they can be stopped.

CVXPY's own call gives no hold on a solver. The answers here have the form that it reads back.
"""

from collections.abc import Callable
from typing import Any, cast

import highspy
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
from scipy import sparse

from paretoq.workers.solvers.highs.session import run_polling


def clarabel(data: dict[str, Any], options: dict[str, Any], should_stop: Callable[[], bool]) -> Any:
    from clarabel import DefaultSolver

    size = len(data["c"])
    squares = sparse.triu(data.get("P", sparse.csc_array((size, size)))).tocsc()
    cones, settings = dims_to_solver_cones(data["dims"]), CLARABEL.parse_solver_opts(False, options)
    solver = DefaultSolver(squares, data["c"], data["A"], data["b"], cones, settings)
    if hasattr(solver, "set_termination_callback"):  # older versions have none
        solver.set_termination_callback(lambda _: bool(should_stop()))
    return solver.solve()


def highs(
    data: dict[str, Any],
    options: dict[str, Any],
    should_stop: Callable[[], bool],
    seconds_left: Callable[[], float],
) -> dict[str, Any]:
    """A mixed-integer linear program, in which every variable has its bounds."""
    solver, matrix = cast(Any, highspy.Highs()), sparse.csc_array(data["A"])
    for name, value in ({"output_flag": False} | options).items():
        solver.setOptionValue(name, value)
    height, width = matrix.shape
    is_integer = np.isin(np.arange(width), [*data["bool_vars_idx"], *data["int_vars_idx"]])
    solver.passModel(
        width,
        height,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        data["c"],
        data["lower_bounds"],
        data["upper_bounds"],
        np.where(np.arange(height) < data["dims"].zero, data["b"], -np.inf),
        data["b"],
        matrix.indptr,
        matrix.indices,
        matrix.data,
        is_integer.astype(np.int32),
    )
    run_polling(solver, solver.cbMipInterrupt, should_stop, seconds_left)
    return {
        "model_status": solver.getModelStatus().name,
        "solution": solver.getSolution(),
        "info": solver.getInfo(),
        "run_time": solver.getRunTime(),
        "dual_ray": (None, False, np.zeros(height)),  # with integers there is none
    }
