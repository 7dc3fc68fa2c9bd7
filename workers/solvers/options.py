"""A study's `solver` section: its back end, and Ipopt's options. None names a file or a library."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from paretoq.core.errors import Findings, suggestion

Value = float | int | str


class _Real(NamedTuple):
    """A number above 0 and below `limit`."""

    limit: float = math.inf
    zero_allowed: bool = False


_INT_LIMIT = 2**31
_COUNT = range(_INT_LIMIT)
_YES_NO = ("yes", "no")

BACKEND = "backend"
DOSE_SOLVER = "dose_solver"
"""Which solver takes convex radiotherapy problems."""

_Allowed = dict[str, _Real | range | tuple[str, ...]]

_VALUES: _Allowed = {
    DOSE_SOLVER: ("newton", "ipopt"),
    "tol": _Real(),
    "max_iter": _COUNT,
    "dual_inf_tol": _Real(),
    "constr_viol_tol": _Real(),
    "compl_inf_tol": _Real(),
    "acceptable_tol": _Real(),
    "acceptable_iter": _COUNT,
    "acceptable_dual_inf_tol": _Real(),
    "acceptable_constr_viol_tol": _Real(),
    "acceptable_compl_inf_tol": _Real(),
    "diverging_iterates_tol": _Real(),
    "max_cpu_time": _Real(),
    "max_wall_time": _Real(),
    "mu_strategy": ("monotone", "adaptive"),
    "mu_oracle": ("probing", "loqo", "quality-function"),
    "mu_init": _Real(),
    "mu_min": _Real(),
    "bound_push": _Real(),
    "bound_frac": _Real(limit=0.5),
    "bound_relax_factor": _Real(zero_allowed=True),
    "nlp_scaling_method": ("none", "gradient-based"),
    "nlp_scaling_max_gradient": _Real(),
    "hessian_approximation": ("exact", "limited-memory"),
    "limited_memory_max_history": range(1001),
    "limited_memory_update_type": ("bfgs", "sr1"),
    "max_soc": _COUNT,
    "expect_infeasible_problem": _YES_NO,
    "least_square_init_primal": _YES_NO,
    "mumps_pivtol": _Real(limit=0.1, zero_allowed=True),
    "mumps_mem_percent": range(100_001),
}


def named_backend(options: Mapping[str, Any]) -> str | None:
    return None if (name := options.get(BACKEND, "auto")) == "auto" else name


def ipopt_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in (BACKEND, DOSE_SOLVER)}


def options_schema(backends: Collection[str]) -> dict[str, Any]:
    """Each option's JSON Schema."""

    def schema(values: _Real | range | tuple[str, ...]) -> dict[str, Any]:
        if isinstance(values, _Real):
            return {"type": "number", "minimum" if values.zero_allowed else "exclusiveMinimum": 0}
        if isinstance(values, range):
            return {"type": "integer", "minimum": 0, "maximum": values[-1]}
        return {"enum": list(values)}

    return {name: schema(values) for name, values in _allowed(backends).items()}


def check_solver(
    options: dict[str, Value], backends: Collection[str], findings: Findings
) -> dict[str, Value]:
    """The options that pass, each in its exact type."""
    checked = {}
    for name, value in options.items():
        try:
            checked[name] = _coerce(name, value, _allowed(backends))
        except ValueError as error:
            findings.refuse(f"solver.{name}", str(error))
    return checked


def _allowed(backends: Collection[str]) -> _Allowed:
    return {BACKEND: ("auto", *backends), **_VALUES}


def _coerce(name: str, value: Value, allowed: _Allowed) -> Value:
    if name not in allowed:
        hint = suggestion(name, allowed) or f"; those are {', '.join(sorted(_VALUES))}"
        raise ValueError(f"not one of the Ipopt options that a study may set{hint}")
    values = allowed[name]
    try:
        number = float(value)
    except (ValueError, OverflowError):
        number = math.nan
    if isinstance(values, _Real):
        if 0 < number < values.limit or (number == 0 and values.zero_allowed):
            return number
        wanted = "a number of at least 0" if values.zero_allowed else "a number above 0"
        wanted += f" and below {values.limit}" if math.isfinite(values.limit) else ""
    elif isinstance(values, range):
        if number.is_integer() and int(number) in values:
            return int(number)
        wanted = f"a whole number from 0 to {values[-1]}"
    else:
        if str(value).lower() in values:
            return str(value).lower()
        wanted = f"one of {', '.join(values)}"
    raise ValueError(f"must be {wanted}, not {value!r}")
