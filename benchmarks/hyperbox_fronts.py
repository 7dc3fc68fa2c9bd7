"""The true fronts of the papers' test problems, as dense samples from their closed forms."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from benchmarks.oracles import Ellipsoid
from paretoq.core.subproblem import Matrix

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"

PATCHES = ((0.0, 0.2514), (0.6316, 0.8594))
"""The intervals in which each variable of the patched problem is efficient."""


def sphere() -> Matrix:
    return Ellipsoid(np.ones(3)).sample(5000)


def ellipsoid() -> Matrix:
    return Ellipsoid(np.array([3.0, 1.0, 1.0])).sample(5000)


def nonconvex() -> Matrix:
    x1, share = _grid((0, np.arccos(0.2)), (0, 1))
    x2 = -share * np.log(1.2 - np.cos(x1))
    return np.column_stack([-x1, -x2, -((np.cos(x1) + np.exp(-x2)) ** 2)])


def comet() -> Matrix:
    """The image of set (14) in Dächert and Teichert."""
    x1, product = _grid((1, 3.5), (-2, 2))
    x2, x3 = _grid((-2, 2), (0, 1))
    x1, x2, x3 = np.hstack([[x1, product / x1**3, np.ones_like(x1)], [np.ones_like(x2), x2, x3]])
    common = x1**3 * x2**2 - 10 * x1
    return ((1 + x3) * np.array([common - 4 * x2, common + 4 * x2, 3 * x1**2])).T


def patched() -> Matrix:
    x = np.hstack([_grid(first, second, 40) for first in PATCHES for second in PATCHES])
    return np.column_stack([*x, 6 - (x * (1 + np.sin(3 * np.pi * x))).sum(axis=0)])


def tanaka() -> Matrix:
    """The non-dominated part of the wavy circle, within the disc."""
    angle = np.linspace(0, np.pi / 2, 5000)
    curve = (np.sqrt(1 + 0.1 * np.cos(16 * angle)) * np.array([np.sin(angle), np.cos(angle)])).T
    curve = curve[((curve - 0.5) ** 2).sum(axis=1) <= 0.5]
    curve = curve[curve[:, 0].argsort()]
    return curve[curve[:, 1] == np.minimum.accumulate(curve[:, 1])]


def equidistant() -> Matrix:
    """Eichfelder's test problem 1."""
    x = np.linspace(2 - np.sqrt(2.5), 2, 5000)
    return np.column_stack([np.sqrt(1 + x**2), x**2 - 4 * x + 5])


def van_veldhuizen() -> Matrix:
    """Eichfelder's test problem 2, for any number of variables."""
    along = np.linspace(-1, 1, 5000)
    return 1 - np.exp(-(np.column_stack([along - 1, along + 1]) ** 2))


def zdt3() -> Matrix:
    """Five pieces of a curve."""
    x = np.linspace(0, 1, 5000)
    curve = np.column_stack([x, 1 - np.sqrt(x) - x * np.sin(10 * np.pi * x)])
    return curve[curve[:, 1] == np.minimum.accumulate(curve[:, 1])]


def zdt3_study() -> dict[str, Any]:
    g = "(1 + sum(z))"
    wavy = f"{g} - sqrt(x * {g}) - x * sin(10 * pi * x)"
    variables = [
        {"name": "x", "lower": 0, "upper": 1},
        {"name": "z", "size": 9, "lower": 0, "upper": 1},
    ]
    return _study(variables, ["x", wavy], tolerance=0.02)


def dtlz7_study() -> dict[str, Any]:
    """The patched problem with DTLZ7's further variables, and each variable in another unit."""
    variables = [
        {"name": "a", "lower": 0, "upper": 1000},
        {"name": "b", "lower": 0, "upper": 0.1},
        {"name": "z", "size": 10, "lower": 0, "upper": 1},
    ]
    first, second = "(a / 1000)", "(10 * b)"
    waves = " - ".join(f"{x} * (1 + sin(3 * pi * {x}))" for x in (first, second))
    return _study(variables, [first, second, f"6 + 2.7 * sum(z) - {waves}"], tolerance=0.1)


def patched_large_study() -> dict[str, Any]:
    """The patched problem with so many further variables that its restarts may be cut short."""
    variables = [
        {"name": "x", "size": 2, "lower": 0, "upper": 1},
        {"name": "z", "size": 120, "lower": -1, "upper": 1},
    ]
    third = "6 - sum(x * (1 + sin(3 * pi * x))) + sum((z - x[0])^2) / 100"
    return _study(variables, ["x[0]", "x[1]", third], tolerance=0.1)


def kursawe() -> Matrix:
    """A point and three pieces, from a grid over the part of the box that holds them."""
    x = np.reshape(np.meshgrid(*[np.linspace(-1.2, 0, 81)] * 3), (3, -1))
    first = -10 * np.exp(-0.2 * np.hypot(x[:-1], x[1:])).sum(axis=0)
    f = np.column_stack([first, (np.abs(x) ** 0.8 + 5 * np.sin(x**3)).sum(axis=0)])
    f = f[np.lexsort(f.T[::-1])]
    return f[f[:, 1] == np.minimum.accumulate(f[:, 1])]


def kursawe_study() -> dict[str, Any]:
    objectives = [
        "sum(-10 * exp(-0.2 * sqrt(x[:-1]^2 + x[1:]^2)))",
        "sum(abs(x)^0.8 + 5 * sin(x^3))",
    ]
    return _study([{"name": "x", "size": 3, "lower": -5, "upper": 5}], objectives, tolerance=0.02)


def zdt6() -> Matrix:
    first = np.linspace(0.2807753191, 1, 5000)
    return np.column_stack([first, 1 - first**2])


def zdt6_study() -> dict[str, Any]:
    first, g = "(1 - exp(-4 * x[0]) * sin(6 * pi * x[0])^6)", "(1 + 9 * (sum(x[1:]) / 9)^0.25)"
    variables = [{"name": "x", "size": 10, "lower": 0, "upper": 1}]
    return _study(variables, [first, f"{g} * (1 - ({first} / {g})^2)"], tolerance=0.02)


def pymoo_study(name: str) -> dict[str, Any]:
    problem = {"kind": "python", "model": f"{__name__}:{name}_from_pymoo"}
    return {"problem": problem, "method": {"name": "hyperbox", "tolerance": 0.02}}


def kursawe_from_pymoo() -> Any:
    from pymoo.problems import get_problem

    return get_problem("kursawe")


def zdt6_from_pymoo() -> Any:
    from pymoo.problems import get_problem

    return get_problem("zdt6")


def _study(variables: list[Any], objectives: list[str], tolerance: float) -> dict[str, Any]:
    named = [{"name": f"f{i + 1}", "minimize": text} for i, text in enumerate(objectives)]
    problem = {"variables": variables, "objectives": named}
    return {"problem": problem, "method": {"name": "hyperbox", "tolerance": tolerance}}


def _grid(first: tuple[float, float], second: tuple[float, float], size: int = 70) -> Matrix:
    return np.reshape(np.meshgrid(np.linspace(*first, size), np.linspace(*second, size)), (2, -1))


FRONTS: dict[str, Callable[[], Matrix]] = {
    "sphere": sphere,
    "ellipsoid": ellipsoid,
    "nonconvex": nonconvex,
    "comet": comet,
    "patched": patched,
    "equidistant": equidistant,
    "van-veldhuizen": van_veldhuizen,
    "tanaka": tanaka,
}
"""By the name of the example. Eichfelder's problems 4 and 5 are `nonconvex` and `comet`."""


def example(name: str, **method: Any) -> dict[str, Any]:
    """An example as a study for the hyperbox method, with these options besides its own."""
    study = YAML(typ="safe").load(EXAMPLES / f"{name}.yaml")
    own = study["method"] if study["method"]["name"] == "hyperbox" else {"name": "hyperbox"}
    return study | {"method": own | method}
