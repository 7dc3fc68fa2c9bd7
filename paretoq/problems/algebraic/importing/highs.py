"""HiGHS reads the text of an LP or an MPS file, with its first objective alone."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from paretoq.core.errors import Fault, InputError
from paretoq.problems.algebraic.importing.dialects import unescaped
from paretoq.problems.algebraic.importing.formulas import Columns, check_size

_OPTIONS = {"log_to_console": False, "small_matrix_value": 1e-12, "large_matrix_value": np.inf}
_ALTERS = re.compile(r"ignored|same name")
_CUSTOMARY = re.compile(r"duplicate value|(RHS|RANGES|BOUNDS) section: |less than or equal|no rows")
_MOST_WARNINGS = 3


@dataclass
class Read:
    columns: Columns
    row_names: list[str]
    matrix: Any
    limits: np.ndarray
    is_maximized: bool
    cost: np.ndarray
    offset: float
    quadratic: Any
    """Q in the objective's x @ Q @ x, or None."""


def read(text: str, suffix: str, warn: Callable[[str], None]) -> Read:
    """Raises InputError, also where HiGHS would go on without some part of the file."""
    import highspy

    with tempfile.TemporaryDirectory(prefix="paretoq-") as folder:
        path, log = Path(folder, f"model{suffix}"), Path(folder, "log")
        path.write_text(text, encoding="utf-8")
        highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        highs.setOptionValue("log_file", str(log))
        status = highs.readModel(str(path))
        highs.setOptionValue("log_file", "")
        said = _messages(
            unescaped(log.read_text("utf-8", "replace")).replace(str(path), "the file")
        )
    for is_error, fault in said:
        if is_error or (_ALTERS.search(fault.message) and not _CUSTOMARY.search(fault.message)):
            raise InputError(fault)
    if status == highspy.HighsStatus.kError:
        raise InputError(f"HiGHS cannot read this as an {suffix[1:].upper()} file")
    for _, fault in said[:_MOST_WARNINGS]:
        warn(str(fault))
    return _converted(highs.getModel())


def _messages(log: str) -> list[tuple[bool, Fault]]:
    """Each error and warning. One about an LP file goes on with the line, and marks a place."""
    found = []
    for kind, head, rest in re.findall(r"^(ERROR|WARNING): *(.*)((?:\n[ \d].*)*)", log, re.M):
        line = re.search(r"--> the file:(\d+)", rest)
        notes = re.findall(r"\^ (.*)|= help: (.*)", rest)
        more = [mark or advice for mark, advice in notes if kind == "ERROR" or advice]
        message = "; ".join([head.replace("ignored", "ignored by HiGHS"), *more])
        found.append((kind == "ERROR", Fault(message, line=int(line[1]) if line else None)))
    return found


def _converted(model: Any) -> Read:
    lp, hessian = model.lp_, model.hessian_
    size, entries = lp.num_col_, lp.a_matrix_
    check_size(size, entries.start_[-1])
    names = list(map(unescaped, lp.col_names_))
    kinds = np.array([int(kind) for kind in lp.integrality_] or [0] * size)
    if len(names) != size:
        raise InputError("two columns have the same name")
    lower, upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    for i in np.flatnonzero(kinds > 1)[:1]:
        cause = "write lower * on <= x <= upper * on instead, with a binary variable on"
        raise InputError(f"'{names[i]}' is semi-continuous, which is not supported; {cause}")
    for i in np.flatnonzero(lower > upper)[:1]:
        hint = "; a negative upper bound needs a lower one, or MI" if lower[i] == 0 else ""
        raise InputError(f"'{names[i]}' has the bounds {lower[i]:g} and {upper[i]:g}{hint}")
    parts = entries.value_, entries.index_, entries.start_
    matrix = sparse.csc_array(parts, shape=(lp.num_row_, size), dtype=float).tocsr()
    quadratic = None
    if hessian.dim_:  # its lower triangle
        triangle = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (size, size))
        quadratic = triangle - sparse.diags_array(triangle.diagonal() / 2)
    return Read(
        Columns(names, {}, lower, upper, kinds == 1),
        list(map(unescaped, lp.row_names_)) or [f"row {i + 1}" for i in range(lp.num_row_)],
        matrix,
        np.column_stack([lp.row_lower_, lp.row_upper_]),
        int(lp.sense_) < 0,
        np.array(lp.col_cost_),
        lp.offset_,
        quadratic,
    )
