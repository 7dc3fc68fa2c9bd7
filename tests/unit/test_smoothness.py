"""Which models lose their guarantee when they are checked, and which keep it."""

import json
import math
import sys
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from pymoo.problems import get_problem

from paretoq import Model
from paretoq.coordinator.web import checking
from paretoq.problems.python import premises
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support import shared


def checked(model, **sections):
    return load_study(model, CaseStore(), sections)


def model_of(term, count=2, index=1, unit=1.0, bounded=True, **options):
    """A smooth model of variables between 0 and `unit`, with a term in one of them."""

    def objectives(x):
        u = x / unit
        return [u @ u, ((u - 1) ** 2).sum() + term(u[index])]

    bounds = ([0] * count, [unit] * count) if bounded else (None, None, [0] * count)
    return Model(objectives, *bounds, **options)


def hashed(u):
    return zlib.crc32(np.float64(u).tobytes()) / 2**32


ROUGH = {
    "rounding": (lambda u: np.round(4 * u), "jumps by 1 "),
    "steps as fine as the grid": (lambda u: -np.floor(32 * u) / 32, "jumps by 0.031"),
    "one jump": (lambda u: 0.01 * (u > 0.7), "jumps by 0.01 "),
    "a jump among waves": (lambda u: np.sin(12 * u) + 0.01 * (u > 0.43), "jumps by 0.01 "),
    "a fixed charge": (lambda u: 0.2 * (u > 0), "jumps by 0.2 "),
    "a table": (lambda u: [3, 1, 4, 1.5][int(np.clip(3.9 * u, 0, 3))], "jumps"),
    "tiny steps": (lambda u: np.round(u, 5), "jumps by 1e-05 "),
    "noise": (lambda u: 1e-4 * hashed(u), "noise"),
}
SMOOTH = {
    "root": lambda u: -np.sqrt(u),
    "tenth root": lambda u: u**0.1,
    "cube root": lambda u: np.cbrt(u - 0.4),
    "tanh": lambda u: np.tanh(50 * (u - 0.3)),
    "steep tanh": lambda u: np.tanh(1e6 * (u - 0.3)),
    "exp": lambda u: np.exp(60 * u),
    "waves": lambda u: np.sin(200 * u),
    "pole": lambda u: 1 / (u - 0.37),
    "guarded pole": lambda u: 1 / (u + 1e-20),
    "guarded logarithm": lambda u: np.log(u + 1e-300),
    "entropy": lambda u: u * np.log(u + 1e-300),
    "undefined in places": lambda u: math.sqrt((u - 0.2) * (u - 0.4)),
    "large constant": lambda u: 1e9,
    "kink": lambda u: abs(u - 0.3),
    "interpolation": lambda u: np.interp(u, [0, 0.2, 0.5, 1], [1, 0.9, 0.1, 0]),
    "squared hinge": lambda u: max(0, u - 0.3) ** 2,
}
UNITS = [(1.0, True), (1e-8, True), (1e12, True), (1.0, False), (1e-8, False), (1e9, False)]


@pytest.mark.parametrize(("unit", "bounded"), UNITS)
@pytest.mark.parametrize("name", ROUGH)
def test_a_rough_term_is_named_in_any_units(name, unit, bounded):
    term, words = ROUGH[name]
    plan = checked(model_of(term, unit=unit, bounded=bounded))
    assert "'f2'" in plan.withdrawal and plan.withdrawal.endswith("in x[1].")
    assert words in plan.warnings[-1]


@pytest.mark.parametrize(("unit", "bounded"), UNITS)
@pytest.mark.parametrize("name", SMOOTH)
def test_a_harmless_term_raises_no_alarm(name, unit, bounded):
    plan = checked(model_of(SMOOTH[name], unit=unit, bounded=bounded))
    assert not plan.withdrawal, plan.warnings


def test_the_place_of_a_jump_is_given():
    (warning,) = checked(model_of(ROUGH["one jump"][0])).warnings
    assert "as x[1] passes 0.7," in warning and "integer" in warning


def test_an_adaptive_simulation_is_rough():
    study = {"kind": "python", "model": "models:controller", "folder": str(shared("faults"))}
    (warning,) = checked({"problem": study}).warnings
    assert "jumps by" in warning and "give a simulation fixed steps" in warning


def test_one_variable_among_a_thousand_is_found_for_the_price_of_a_few_gradients():
    calls = []
    assert not checked(model_of(lambda u: calls.append(u) or u, 1000, 617)).withdrawal
    assert len(calls) < 2 * 2000
    assert checked(model_of(np.round, 1000, 617)).withdrawal.endswith("in x[617].")


def distances(x):
    return [x @ x, (x - 1) @ (x - 1)]


def box(objectives=distances, **options):
    return Model(objectives, [0, 0, 0], [1, 1, 1], **options)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (
            box(constraints=lambda x: [x[0] - 2, np.ceil(5 * x[2]) - 3]),
            "constraint 1 jumps in x[2]",
        ),
        (
            box(lambda x: np.c_[x.sum(axis=1), np.round(x[:, 1]) - x[:, 0]], vectorized=True),
            "'f2' jumps in x[1]",
        ),
        (
            box(
                lambda x: [x[0], np.round(x[1]) - x[0]],
                gradients=lambda x: np.outer([1, -1], [1, 0, 0]),
            ),
            "'f2' jumps in x[1]",
        ),
        (box(lambda x: np.float32([x[0], np.round(9 * x[1]) / 90 - x[0]])), "'f2' jumps in x[1]"),
        (box(lambda x: [x[0], min(1, 20 * (1 - x[0])) + x[1]]), "'f2' has a plateau in x[0]"),
        (box(lambda x: [x[0], max(0, x[0] - 0.6)], maximize="f2"), "'f2' has a plateau in x[0]"),
        (box(constraints=lambda x: min(1, 9 - 10 * x[1])), "constraint 0 has a plateau in x[1]"),
        (box(lambda x: [x.max() - x.sum() / 2, x @ x]), "'f1' has a kink"),
        (box(lambda x: [x.max(), x @ x + x.min() / 100], convex=True), "'f2' has a kink"),
        (box(lambda x: [x.max() + x.sum(), x @ x], maximize="f1", convex=True), "'f1' has a kink"),
        (box(lambda x: [x.max(), np.round(x[2]) - x[0]], convex=True), "'f2' jumps"),
        (box(lambda x: [x.max(), -x @ x], convex=True), "not convex as claimed"),
        (box(lambda x: [x[0], np.random.default_rng().normal(x[1], 1e-3)]), "'f2' is noisy"),
        (box(lambda x: [x[0], 1e-4 * np.sin(1e8 * x[1]) - x[0]]), "'f2' is noisy in x[1]"),
        (get_problem("truss2d"), "has a kink"),
    ],
)
def test_other_flaws(model, cause):
    assert cause in checked(model).withdrawal


def largest(x):
    return [np.eye(3)[x.argmax()], 2 * (x - 1)]


@pytest.mark.parametrize(
    "model",
    [
        box(lambda x: np.float32(distances(x)), convex=True),
        box(lambda x: [float(f) for f in distances(np.float32(x + 3))], convex=True),
        box(lambda x: [1000.3 * float(f) for f in distances(np.float32(x))], convex=True),
        box(lambda x: [np.sqrt((5 * x[0] - x[1]) ** 2 + 1e-6), abs(x[0] - x[2]) ** 1.5]),
        Model(lambda x: [np.tan(x[0] + 7 * x[1]), x @ x], start=[0, 0]),
        box(lambda x: [max(0, x[0] - 0.6) + x[1], -x[0]], convex=True),
        box(lambda x: [np.linalg.norm(x - 0.5), np.linalg.norm(x)], convex=True),
        box(lambda x: [np.logaddexp(300 * x[0], 300 * x[1]), -x[0]], convex=True),
        box(lambda x: [x.max(), (x - 1) @ (x - 1)], gradients=largest, convex=True),
        box(constraints=lambda x: np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2 - 1, convex=True),
        Model(lambda x: [x[0] ** 2, np.sin(x[0])], [-1e12], [1e12]),
        Model(lambda x: distances(x - 1e9), [1e9, 1e9], [1e9 + 1, 1e9 + 1], convex=True),
        *map(get_problem, ["zdt1", "zdt4", "zdt6", "dtlz1", "dtlz4", "osy", "tnk", "welded_beam"]),
    ],
)
def test_other_models_keep_their_guarantee(model):
    plan = checked(model)
    assert not plan.withdrawal, plan.warnings


def test_an_objective_that_the_study_leaves_out_may_jump():
    model = box(lambda x: [*distances(x), x[0] + np.round(x[1])])
    objectives = [{"name": name, "minimize": name} for name in ("f1", "f2")]
    problem = {"kind": "python", "model": model, "objectives": objectives}
    assert not checked({"problem": problem}).withdrawal


def test_a_model_too_slow_for_the_time_limit_gets_no_guarantee(monkeypatch):
    calls = []
    monkeypatch.setattr(premises, "time", SimpleNamespace(monotonic=calls.__len__))  # 1 s a call
    model = model_of(lambda u: calls.append(u) or u, count=6)
    (warning,) = checked(model, limits={"max_seconds": 200}).warnings
    assert "x[5] could not be probed" in warning and "x[0]" not in warning
    assert not checked(model, limits={"max_seconds": 2000}).withdrawal


def test_a_server_takes_a_model_that_it_has_no_time_to_probe(tmp_path, monkeypatch):
    calls = []
    module = SimpleNamespace(model=model_of(lambda u: calls.append(u) or u, count=6))
    monkeypatch.setitem(sys.modules, "slow", module)
    monkeypatch.setenv("PARETOQ_MODELS", "slow:model")
    monkeypatch.setattr(checking, "time", SimpleNamespace(process_time=calls.__len__))
    monkeypatch.setattr(checking.signal, "getitimer", lambda _: (100, 0))
    plan = checking.check_study(b"problem: {kind: python, model: 'slow:model'}", str(tmp_path), [])
    assert "no time to probe" in json.loads(plan)["withdrawal"] and len(calls) < 100


@pytest.mark.parametrize("rows", [1e-9, 1e9])
@pytest.mark.parametrize(("unit", "bounded"), UNITS)
@pytest.mark.parametrize(
    ("objective", "constraint", "is_convex"),
    [
        ("1 - U + 0.15*sin(14*U) + V^2", "R*(U + V) <= 3*R", False),
        ("(U - 1)^2 + (V - 1)^2", "R*((U - 0.4)^2 + (V - 0.4)^2) >= 0.04*R", False),
        ("1 + U*V", "R*(U + V) == R", False),
        ("1 - U*V", "R*(U + V) == R", True),
        ("1 + U^3 + V^2", "R*U >= 0.1*R", True),
        ("(U + V)^3 - 1", "R*(U + V) == R", True),
    ],
)
def test_claims_are_tried_in_any_units(objective, constraint, is_convex, unit, bounded, rows):
    def written(text):
        text = text.replace("U", f"(u/{unit})").replace("V", "v")
        return text.replace("R", repr(rows))

    u = {"name": "u", "lower": 0, "upper": unit} if bounded else {"name": "u"}
    problem = {
        "variables": [u, {"name": "v", "lower": 0, "upper": 1}],
        "objectives": [
            {"name": "a", "minimize": "u"},
            {"name": "b", "minimize": written(objective)},
        ],
        "constraints": [written(constraint)],
        "convex": True,
    }
    assert bool(checked({"problem": problem}).withdrawal) != is_convex
