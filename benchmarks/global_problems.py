"""Non-convex and mixed-integer nonlinear problems, with fronts that are found without a solver."""

import itertools
from functools import reduce
from typing import Any

import numpy as np

from benchmarks import hyperbox_fronts as fronts
from benchmarks import linear_problems
from paretoq.core.subproblem import Matrix

Study = dict[str, Any]

_NUMPY = {name: getattr(np, name) for name in ("sin", "cos", "exp", "log", "sqrt", "abs")} | {
    "atan": np.arctan,
    "max": lambda *pieces: reduce(np.maximum, pieces),
    "min": lambda *pieces: reduce(np.minimum, pieces),
}
_TERMS = (
    "{a}", "{a} * {b}", "({a} - {c})^2", "{a}^3 / 4", "sin(2 * {a} + {b})", "cos({a} * {b})",
    "exp({a} / 2)", "log(3 + {a})", "sqrt(2 + {a})", "abs({a} - {b} / 2)", "1 / (3 + {a})",
    "max({a}, {b} + {c})", "min({a}, {c}, -{b})", "atan({a} + {b})", "(3 + {a})^({b} / 3)",
    "sqrt({a}^2 + ({b} - {c})^2)",
)  # fmt: skip
_WHOLE_TERMS = (
    "{a}", "{a} * {b}", "({a} - 1)^2", "{a}^3", "abs({a} * {b} - 2)", "max({a}, {b}^2)",
    "min({a} * {b}, 1)", "{a} * {b}^2", "({a} + {b})^2",
)  # fmt: skip


def non_dominated(f: Matrix) -> Matrix:
    """Of two objectives."""
    f = f[np.lexsort(f.T[::-1])]
    return f[np.append(True, f[1:, 1] < np.minimum.accumulate(f[:-1, 1]))]


def tanaka_study() -> Study:
    """The example, with x[1] kept off the pole of its quotient."""
    study = fronts.example("tanaka", tolerance=0.02)
    study["problem"]["variables"][0]["lower"] = 0.01
    return study


def two_discs_study() -> Study:
    """De Santis, Eichfelder, Niebling and Rocktäschel, "Solving multiobjective mixed integer convex
    optimization problems"."""
    wide = {"size": 4, "lower": -20, "upper": 20}
    problem = {
        "variables": [{"name": "x", **wide}, {"name": "z", "type": "integer", **wide}],
        "objectives": [
            {"name": "a", "minimize": "sum(x[::2]) + sum(z[::2])"},
            {"name": "b", "minimize": "sum(x[1::2]) + sum(z[1::2])"},
        ],
        "constraints": [
            "sum(x[:2]^2) <= 1",
            "sum(x[2:]^2) <= 1",
            "(z[0] - 2)^2 + (z[1] - 5)^2 <= 10",
            "(z[2] - 3)^2 + (z[3] - 8)^2 <= 10",
        ],
    }
    return {"problem": problem, "method": {"tolerance": 0.02}}


def two_discs() -> Matrix:
    """Arcs of radius 2 around the sums of the integers."""
    disc = np.array([z for z in itertools.product(range(-3, 4), repeat=2) if np.dot(z, z) <= 10])
    centres = non_dominated((disc[:, None] + disc).reshape(-1, 2) + np.array([5, 13]))
    angle = np.linspace(0, np.pi / 2, 500)
    arc = -2 * np.column_stack([np.cos(angle), np.sin(angle)])
    return non_dominated((centres[:, None] + arc).reshape(-1, 2))


def market(assets: int) -> tuple[np.ndarray, Matrix]:
    """Returns, and their covariance from three factors."""
    random = np.random.default_rng(0)
    loadings = random.normal([0.12, 0, 0], 0.06, (assets, 3))
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.05, 0.25, assets) ** 2)
    return 0.3 * np.sqrt(covariance.diagonal()) + random.normal(0, 0.02, assets), covariance


def few_assets_study(held: int, assets: int) -> Study:
    mu, covariance = market(assets)
    problem = {
        "variables": [
            {"name": "w", "size": assets, "lower": 0, "upper": 1},
            {"name": "held", "size": assets, "type": "binary"},
        ],
        "parameters": {"mu": mu.tolist(), "S": covariance.tolist()},
        "objectives": [
            {"name": "risk", "minimize": "w @ S @ w"},
            {"name": "loss", "minimize": "-mu @ w"},
        ],
        "constraints": ["sum(w) == 1", "w <= held", f"sum(held) <= {held}"],
    }
    return {"problem": problem, "method": {"tolerance": 0.02}}


def few_assets(held: int, assets: int) -> Matrix:
    """For every set of assets, the portfolios of the two-fund theorem that sell nothing short."""
    mu, covariance = market(assets)
    front = np.column_stack([covariance.diagonal(), -mu])
    for count in range(2, held + 1):
        choices = itertools.combinations(range(assets), count)
        while len(sets := np.array(list(itertools.islice(choices, 50_000)))):
            sides = np.stack([np.ones(sets.shape), mu[sets]], axis=2)
            solved = np.linalg.solve(covariance[sets[:, :, None], sets[:, None]], sides)
            first, second = solved[..., 0], solved[..., 1]
            least = first / first.sum(axis=1, keepdims=True)
            tilt = second - least * second.sum(axis=1, keepdims=True)
            ends = -least / tilt
            low = np.where(tilt > 0, ends, 0).max(axis=1, initial=0)
            high = np.where(tilt < 0, ends, np.inf).min(axis=1)
            kept = low <= high
            steps = np.linspace(low[kept], high[kept], 40)
            slope = (tilt * mu[sets]).sum(axis=1)[kept]
            risk = 1 / first.sum(axis=1)[kept] + steps**2 * slope
            gain = (least * mu[sets]).sum(axis=1)[kept] + steps * slope
            front = non_dominated(
                np.vstack([front, np.column_stack([risk.ravel(), -gain.ravel()])])
            )
    return front


def random_problem(seed: int, in_any_units: bool = False) -> tuple[Study, Matrix]:
    """Three variables within ±2, of which up to three are integers, and a grid's feasible f."""
    random = np.random.default_rng(seed)
    integers = (2, 1, 3, 2, 0)[seed % 5]
    names = ["p", "q", "r"][: 2 + bool(integers)]

    def formula(terms: int) -> str:
        parts = []
        for text in random.choice(_TERMS, terms):
            a, b = random.choice(names, 2, replace=False)
            factor, c = random.choice([-1, 1]) * random.uniform(0.3, 1), random.uniform(-1, 1)
            parts.append(f"{factor:.2f} * " + text.format(a=f"<{a}>", b=f"<{b}>", c=f"{c:.2f}"))
        return " + ".join(parts)

    texts = [f"{formula(3)} + {sign}(<{'> + <'.join(names)}>) / 2" for sign in ("", "-")]
    texts.append(formula(2))
    fine = np.linspace(-2, 2, 4001 if integers == 2 else 301)
    axes = [np.arange(-2.0, 3) if i < integers else fine for i in range(len(names))]
    grid = dict(zip(names, np.reshape(np.meshgrid(*axes), (len(names), -1)), strict=True))
    plain = [text.replace("<", "").replace(">", "").replace("^", "**") for text in texts]
    *f, g = (eval(text, _NUMPY | grid) for text in plain)
    limit = round(float(np.quantile(g, 0.7)), 2) + 0.00537

    sizes = 10.0 ** random.integers(-7, 8, 6) if in_any_units else np.ones(6)
    shifts = random.choice([0, 0, 1e2, 1e5], 6) * sizes * in_any_units
    variables = []
    for i, (name, size, shift) in enumerate(zip(names, sizes, shifts, strict=False)):
        size, shift = (1, 0) if i < integers else (size, shift)
        variables.append({"name": name, "lower": shift - 2 * size, "upper": shift + 2 * size})
        variables[-1]["type"] = "integer" if i < integers else "continuous"
        own = name if (size, shift) == (1, 0) else f"(({name} - {shift}) / {size})"
        texts = [text.replace(f"<{name}>", own) for text in texts]
    objectives = [
        {"name": f"f{i}", "minimize": f"{shifts[3 + i]} + {sizes[3 + i]} * ({texts[i]})"}
        for i in range(2)
    ]
    problem = {"variables": variables, "objectives": objectives}
    problem["constraints"] = [f"{sizes[5]} * ({texts[2]}) <= {sizes[5] * limit}"]
    front = non_dominated(np.transpose(f)[g <= limit]) * sizes[3:5] + shifts[3:5]
    return {"problem": problem, "method": {"name": "hyperbox", "tolerance": 0.05}}, front


def random_polynomials(seed: int) -> tuple[Study, Matrix]:
    """Two or three objectives in four integers, with steps of any size, and their exact front."""
    random, names = np.random.default_rng(seed), list("pqrs")
    count, shift = 2 + seed % 2, int(random.choice([0, 0, 50, 10**4]))
    grid = dict(zip(names, np.reshape(np.meshgrid(*[range(-2, 4)] * 4), (4, -1)), strict=True))

    def formula() -> str:
        factors = random.choice([-1, 1], 3) * random.integers(1, 10, 3)
        pairs = (random.choice(names, 2, replace=False) for _ in factors)
        terms = zip(factors, random.choice(_WHOLE_TERMS, 3), pairs, strict=True)
        return " + ".join(f"{c} * {t.format(a=f'<{a}>', b=f'<{b}>')}" for c, t, (a, b) in terms)

    def stated(text: str) -> str:
        return text.replace("<", "(").replace(">", f" - {shift})")

    texts = [formula() for _ in range(count + 1)]
    plain = [text.replace("<", "").replace(">", "").replace("^", "**") for text in texts]
    *f, g = (eval(text, _NUMPY | grid) for text in plain)
    limit, is_equation = int(np.sort(g)[len(g) // 2]), seed % 3 == 0
    *steps, unit = random.choice([1.0, 0.01, 0.05, 1e6, 1e-7], count + 1)
    domain = {"type": "integer", "lower": shift - 2, "upper": shift + 3}
    problem = {
        "variables": [{"name": name, **domain} for name in names],
        "objectives": [
            {"name": f"f{i}", "minimize": f"0.123 + {step} * ({stated(texts[i])})"}
            for i, step in enumerate(steps)
        ],
        "constraints": [
            f"{unit} * ({stated(texts[-1])}) {'==' if is_equation else '<='} {unit} * {limit}"
        ],
    }
    front = linear_problems.non_dominated(
        np.transpose(f)[g == limit if is_equation else g <= limit]
    )
    return {"problem": problem, "method": {"tolerance": 0}}, 0.123 + front * steps
