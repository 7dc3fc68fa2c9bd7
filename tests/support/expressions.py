"""Small algebraic problems, random expressions, and their values by Python's own evaluation."""

from functools import reduce

import numpy as np

from paretoq.problems.algebraic.problem import AlgebraicProblem

PARAMETERS = {
    "c": [1.0, -2.0, 0.0],
    "w": [0.5, 1.0, 2.0],
    "A": [[1.0, 0.0, -1.0], [2.0, 1.0, 0.0], [0.0, 0.0, 3.0]],
    "Q": [[2.0, 1.0, 0.0], [1.0, 2.0, 0.0], [0.0, 0.0, 0.0]],
}
VARIABLES = [
    {"name": "x", "size": 3, "lower": [-2, 0, -3], "upper": [2, 3, -0.5]},
    {"name": "p", "lower": 0.25, "upper": 1.5},
    {"name": "u", "lower": -1, "upper": 1},
    {"name": "z", "type": "integer", "lower": 1, "upper": 3},
]

_SCALAR_LEAVES = ["p", "u", "x[0]", "x[1]", "x[-1]", "z", "2", "0.5", "(-1)"]
_VECTOR_LEAVES = ["x", "x", "c", "w", "x[::-1]"]
_ELEMENTWISE = [
    *("({e} + {e})", "({e} - {s})", "({s} * {e})", "({e} / {e})", "(-{e})", "(3 * {e})"),
    *(f"({{e}})^{p}" for p in (2, 2, 3, 4, -1, -2, -3, 0.5, 1.5, -0.5, "z")),
    *(f"{name}({{e}})" for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan")),
    *("abs({e})", "abs({e})", "max({e}, {s})", "min({s}, {e})", "2^({e})"),
]
_TO_SCALAR = ["sum({v})", "max({v})", "min({v})", "norm({v})", "dot(c, {v})", "({v})[1]"]
_TO_SCALAR += ["(x @ Q @ x)", "(x @ A @ x)", "(x @ x)", "sqrt(u^2 + 4*({s})^2)", "(u^2 / {s})"]
_TO_VECTOR = ["(A @ {v})", "({v} @ A)", "(w * {v})", "(c * {v})", "max([{s}, {s}, {s}], x)"]


def problem(*objectives, variables=VARIABLES, constraints=(), parameters=PARAMETERS):
    texts = [*objectives, "0"][: max(2, len(objectives))]
    return AlgebraicProblem(
        variables=variables,
        parameters=parameters,
        objectives=[{"name": f"f{i}", "minimize": text} for i, text in enumerate(texts)],
        constraints=list(constraints),
    )


def random_expression(random, depth, vector=False):
    if depth == 0:
        return str(random.choice(_VECTOR_LEAVES if vector else _SCALAR_LEAVES))
    text = str(random.choice(_ELEMENTWISE + (_TO_VECTOR if vector else _TO_SCALAR)))
    for hole, is_vector in (("{e}", vector), ("{s}", False), ("{v}", True)):
        while hole in text:
            inner = depth - 1 if random.random() < 0.7 else 0
            text = text.replace(hole, random_expression(random, inner, is_vector), 1)
    return text


def random_point(random, z=2):
    point = {v["name"]: np.array(random.uniform(v["lower"], v["upper"])) for v in VARIABLES}
    return point | {"z": np.array(float(z))}


def numpy_value(text, point):
    """NaN if any step is undefined."""
    names = {
        name: getattr(np, name)
        for name in ["exp", "log", "sqrt", "sin", "cos", "tan", "atan", "abs"]
    }
    names |= {"sum": np.sum, "dot": np.dot, "norm": np.linalg.norm, "pi": np.pi}
    names["max"] = lambda *values: reduce(np.maximum, values) if values[1:] else np.max(values)
    names["min"] = lambda *values: reduce(np.minimum, values) if values[1:] else np.min(values)
    names |= {name: np.array(value) for name, value in PARAMETERS.items()}
    try:
        with np.errstate(all="raise", under="ignore"):
            value = eval(text.replace("^", "**"), names, point)
    except (ArithmeticError, TypeError, ValueError):
        return np.nan
    return np.nan if np.iscomplexobj(value) else float(value)
