"""Convex problems with closed-form fronts, each stated in random units.

A family is written in natural variables u. Its study has x = s·u for a random s per variable, and
each constraint and objective is multiplied by a random factor too.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from paretoq.core.subproblem import Matrix, Vector

T = np.linspace(0, 1, 201)
POWERS = (-8, 12)
"""Each factor is 10 to a power between these."""
NEAR_POWERS = (-2, 2)
"""Or, in a quarter of the studies, between these: near enough to be left as they are."""

_NATURAL = re.compile(r"\bu\b")


@dataclass
class Natural:
    """Expressions in u. A constraint is (left, relation, right), and `front` a row per point."""

    objectives: list[str]
    front: Matrix | None
    constraints: list[tuple[str, str, str]] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    lower: float | None = None
    upper: float | None = None
    status: str = "converged"


Family = Callable[[int, np.random.Generator], Natural]


def _curve(*columns: Vector) -> Matrix:
    return np.column_stack(columns)


def centres(n: int, random: np.random.Generator) -> Natural:
    a, b = random.uniform(0.5, 1.5, n), random.uniform(2, 3, n)
    front = _curve(T**2, (1 - T) ** 2) * np.sum((a - b) ** 2)
    lower, upper = [(None, None), (0, None), (0, 5), (-1e5, 1e5)][random.integers(4)]
    return Natural(["sum((u - a)^2)", "sum((u - b)^2)"], front, [], {"a": a, "b": b}, lower, upper)


def spending(n: int, random: np.random.Generator) -> Natural:
    return Natural(["sum(u)", "sum((u - 1)^2)"], n * _curve(T, (1 - T) ** 2), lower=0)


def ball(n: int, random: np.random.Generator) -> Natural:
    count = 2 if n == 2 else int(random.integers(2, 4))
    directions = np.linalg.qr(random.normal(size=(n, count)))[0].T
    front = _curve(T, 1 - T) if count == 2 else np.abs(random.normal(size=(200, count)))
    front = np.vstack([np.eye(count), front / np.linalg.norm(front, axis=1, keepdims=True)])
    limit = [("sum(u^2)", "<=", "1"), ("norm(u)", "<=", "1"), ("sum(u^2) - 1", "<=", "0")]
    objectives = [f"W[{i}] @ u" for i in range(count)]
    return Natural(objectives, -front, [limit[random.integers(3)]], {"W": directions})


def simplex(n: int, random: np.random.Generator) -> Natural:
    """Its corners lie on a parabola, or behind it."""
    t = np.linspace(0, 1, min(n, 6))
    costs = np.vstack([_curve(t**2, (1 - t) ** 2), random.uniform(1, 2, (n - len(t), 2))]) + 0.5
    front = _curve(*(np.interp(T, t, column[: len(t)]) for column in costs.T))
    relation = str(random.choice(["==", ">="]))
    return Natural(["C[0] @ u", "C[1] @ u"], front, [("sum(u)", relation, "1")], {"C": costs.T}, 0)


def logarithms(n: int, random: np.random.Generator) -> Natural:
    level = 0.2 + 2.8 * T
    front = n * _curve(level, -np.log(level))
    if random.random() < 0.5:
        return Natural(["sum(u)", "-sum(log(u))"], front, lower=0.2, upper=3)
    limits = [("sum(u)", "<=", f"{3 * n}"), ("u", ">=", "0.2")]
    return Natural(["sum(u)", "-sum(log(u))"], front, limits, lower=0)


def exponentials(n: int, random: np.random.Generator) -> Natural:
    front = n * _curve(np.exp(2 * T), -2 * T)
    return Natural(
        ["sum(exp(u))", "-sum(u)"], front, [("u", ">=", "0"), ("sum(u)", "<=", f"{2 * n}")]
    )


def chain(n: int, random: np.random.Generator) -> Natural:
    """Only one variable meets a constant, and equations hand its size on."""
    equal = [("u[1:]", "==", "u[:-1]")] if n > 1 else []
    return Natural(["sum(u^2)", "(u[-1] - 2)^2"], 4 * _curve(n * T**2, (1 - T) ** 2), equal)


def kinks(n: int, random: np.random.Generator) -> Natural:
    if random.random() < 0.5:
        return Natural(["sum(abs(u))", "sum((u - 1)^2)"], n * _curve(T, (1 - T) ** 2))
    return Natural(["max(abs(u))", "sum(max(1 - u, 0))"], _curve(T, n * (1 - T)))


def reciprocals(n: int, random: np.random.Generator) -> Natural:
    level = 0.5 + 1.5 * T
    limits = [("sum(1 / u)", "<=", f"{2 * n}"), ("sum(u)", "<=", f"{2 * n}")]
    return Natural(["sum(u)", "sum(1 / u)"], n * _curve(level, 1 / level), limits, lower=0)


def capacity(n: int, random: np.random.Generator) -> Natural:
    """The last variable is a capacity that is bought, so one anchor has an endless flat face."""
    limits = [("u[:-1]", "<=", "u[-1]"), ("u[:-1]", "<=", "1")]
    return Natural(["u[-1]", "-sum(u[:-1])"], _curve(T, (1 - n) * T), limits, lower=0)


def conflict(n: int, random: np.random.Generator) -> Natural:
    limits = [
        [("sum(u^2)", "<=", "1"), ("sum(u)", ">=", f"{1.01 * n**0.5}")],
        [("sum(u)", "<=", "1"), ("sum(u)", ">=", "1.01")],
        [("sum(u) - 1", "<=", "0"), ("1.01 - sum(u)", "<=", "0")],
    ][random.integers(3)]
    return Natural(["sum(u)", "sum((u - 1)^2)"], None, limits, status="infeasible")


def endless(n: int, random: np.random.Generator) -> Natural:
    falling = str(random.choice(["-sum(u)", "-sum(log(u))", "-sum(sqrt(u))", "-log(1 + u[0])"]))
    equal = [("u[1:]", "<=", "u[:-1]")] if n > 1 and random.random() < 0.5 else []
    return Natural([falling, "sum((u - 1)^2)"], None, equal, lower=0, status="unbounded")


FAMILIES: list[Family] = [
    *(centres, spending, ball, simplex, logarithms, exponentials, chain, kinks, reciprocals),
    *(capacity, conflict, endless),
]


OF_TWO = (ball, simplex, capacity)
"""These need at least two variables."""


def restated(natural: Natural, size: int, random: np.random.Generator) -> tuple[dict, Vector]:
    """A study's problem, and the factors on its objectives."""

    powers = POWERS if random.random() < 0.75 else NEAR_POWERS

    def factors(count: int) -> Vector:
        return 10.0 ** random.uniform(*powers, count)

    units = factors(size) if random.random() < 0.5 else factors(1).repeat(size)
    on_objectives = factors(len(natural.objectives))

    def in_x(text: str, factor: float) -> str:
        return f"{factor!r} * ({_NATURAL.sub('(x / s)', text)})"

    bounds = {"lower": natural.lower, "upper": natural.upper}
    bounds = {key: (value * units).tolist() for key, value in bounds.items() if value is not None}
    pairs = zip(natural.constraints, factors(len(natural.constraints)).tolist(), strict=True)
    problem = {
        "variables": [{"name": "x", "size": size, **bounds}],
        "parameters": {k: v.tolist() for k, v in (natural.parameters | {"s": units}).items()},
        "objectives": [
            {"name": f"f{i}", "minimize": in_x(text, factor)}
            for i, (text, factor) in enumerate(
                zip(natural.objectives, on_objectives.tolist(), strict=True)
            )
        ],
        "constraints": [f"{in_x(a, r)} {sign} {in_x(b, r)}" for (a, sign, b), r in pairs],
    }
    return problem, on_objectives
