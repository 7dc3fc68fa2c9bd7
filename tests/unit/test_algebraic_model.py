import numpy as np
import pytest
from scipy import sparse

from paretoq.core.errors import InputError
from paretoq.workers.models.algebraic import functions, smoothing
from paretoq.workers.models.algebraic.model import AlgebraicFamily
from tests.support.expressions import numpy_value, problem, random_expression, random_point

SWITCHED = [{"name": "x", "size": 2, "lower": 0}, {"name": "on", "size": 2, "type": "binary"}]


def model_of(*objectives, configuration=(2,), **parts):
    return AlgebraicFamily(problem(*objectives, **parts), None).model(configuration)


def differences(function, v, step=1e-6):
    shifts = step * np.eye(len(v))
    return np.array([function(v + shift) - function(v - shift) for shift in shifts]).T / (2 * step)


def jacobian(model, v):
    shape = (len(model.constraint_lower), len(v))
    return sparse.coo_array((model.jacobian(v), model.jacobian_structure), shape).toarray()


def assert_derivatives(model, v, note=""):
    weights = np.array([0.7, 1.3])
    multipliers = np.linspace(-1, 2, len(model.constraint_lower))
    rows, columns = model.hessian_structure
    assert (rows >= columns).all()
    hessian = np.zeros((len(v), len(v)))
    hessian[rows, columns] = hessian[columns, rows] = model.hessian(v, weights, multipliers)

    def gradient(v):
        return weights @ model.gradients(v) + multipliers @ jacobian(model, v)

    for exact, function in [
        (model.gradients(v), model.objectives),
        (jacobian(model, v), model.constraints),
        (hessian, gradient),
    ]:
        noise = 1e-4 * (1 + np.abs(exact).max(initial=0))
        np.testing.assert_allclose(exact, differences(function, v), atol=noise, err_msg=note)


@pytest.mark.parametrize("unrolled", [True, False])
def test_random_problems_against_numpy_and_finite_differences(unrolled, monkeypatch):
    if not unrolled:
        monkeypatch.setattr(smoothing, "MATRIX_ENTRIES", -1)
        monkeypatch.setattr(functions, "LONG_ROW", 1)
    random = np.random.default_rng(2)
    checked = lifted = 0
    for _ in range(150):
        texts = [random_expression(random, 3) for _ in range(3)]
        x = random_point(random)
        expected = [numpy_value(text, x) for text in texts]
        if not np.abs(expected).sum() < 1e3:
            continue
        try:
            model = model_of(*texts[:2], constraints=[f"{texts[2]} + p*u <= 1"])
        except InputError:  # an undefined constant
            continue
        v = model.lift(x)
        assert model.objectives(v) == pytest.approx(expected[:2]), texts
        assert model.constraints(v)[0] == pytest.approx(expected[2] + x["p"] * x["u"]), texts
        assert (model.constraints(v)[1:] <= 1e-9).all(), texts
        assert (model.lower - 1e-9 <= v).all() and (v <= model.upper + 1e-9).all(), texts

        # No auxiliary may gain anything by rising above its kink.
        raised = v.copy()
        raised[5:] = np.minimum(v[5:] + random.uniform(0, 0.5, len(v) - 5), model.upper[5:])
        assert not (model.objectives(raised) < model.objectives(v) - 1e-9).any(), texts
        assert not model.constraints(raised)[0] < model.constraints(v)[0] - 1e-9, texts
        if np.isfinite(model.gradients(raised)).all() and np.isfinite(model.jacobian(raised)).all():
            assert_derivatives(model, raised, str(texts))
            checked += 1
            lifted += len(v) > 5
    assert checked > 30 and lifted > 10


@pytest.mark.parametrize(
    ("objective", "constraint", "auxiliaries"),
    [
        ("sum(abs(x))", None, 3),
        ("c @ abs(x)", None, 1),
        ("-abs(u)", None, 0),
        ("-min(x)", None, 1),
        ("max(abs(x))^3", None, 4),
        ("norm(x)^2", None, 0),
        ("sqrt(sum(x^2))", None, 1),
        ("abs(z - 2) + u", None, 0),
        ("sqrt(abs(u) - 0.5)", None, 0),
        ("u", "min(u, p) >= 0", 1),
        ("u", "norm(x) <= p", 1),
        ("u", "1 <= norm(x) <= 2", 0),
        ("u", "abs(u) == p", 0),
    ],
)
def test_only_kinks_in_convex_position_get_auxiliaries(objective, constraint, auxiliaries):
    model = model_of(objective, constraints=[constraint] if constraint else [])
    assert len(model.start) == 5 + auxiliaries


@pytest.mark.parametrize("objective", ["norm(x)", "-norm(x)"])
def test_a_norm_is_defined_at_the_origin(objective):
    model = model_of(objective, variables=[{"name": "x", "size": 2}], configuration=None)
    v = model.lift({"x": np.zeros(2)})
    assert not model.objectives(v).any() and not model.constraints(v).any()
    multipliers = np.ones(len(model.constraint_lower))
    for values in (model.gradients(v), model.jacobian(v), model.hessian(v, [1, 1], multipliers)):
        assert np.isfinite(values).all()


def test_a_switch_fixes_its_variable_exactly():
    constraints = ["x <= 2*on", "sum(on) == 1", "x[0] + x[1] >= 0.5"]
    family = AlgebraicFamily(
        problem("-sum(sqrt(x))", variables=SWITCHED, constraints=constraints), None
    )
    model = family.model((0, 1))
    assert (model.lower.tolist(), model.upper.tolist()) == ([0, 0.5], [0, 2])
    assert not len(model.constraint_lower)
    assert np.isfinite(model.gradients(model.start)).all()
    assert model.variables(model.start)["on"].tolist() == [0, 1]
    assert family.model((0, 1)) is model

    both = family.model((1, 1))
    assert both.constraints(np.array([1.0, 0.5])).tolist() == [2, 1.5]
    assert both.constraint_lower.tolist() == [1, 0.5]
    assert jacobian(both, both.start).tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize("constraints", [["x[0] >= 2", "x[0] <= on[0]"], ["2 <= x[0] <= 1"]])
def test_bounds_that_cross_stay_rows(constraints):
    model = model_of("x[0]", variables=SWITCHED, constraints=constraints, configuration=(1, 0))
    assert (model.lower <= model.upper).all()
    assert len(model.constraint_lower) == 2
    assert (model.constraint_lower <= model.constraint_upper).all()


def test_no_continuous_variable():
    variables = [{"name": "b", "size": 2, "type": "binary"}]
    rounded = ["0.1*b[0] + 0.2*b[1] == 0.3"]
    model = model_of("max(b)", variables=variables, constraints=rounded, configuration=(1, 1))
    v = model.lift({"b": np.ones(2)})
    assert v.shape == model.start.shape == model.constraints(v).shape == (0,)
    assert model.objectives(v).tolist() == [1, 0]
    assert model.gradients(v).shape == (2, 0)


def test_start_and_shapes():
    variables = [
        {"name": "t", "lower": 0, "upper": 1, "start": 3},
        {"name": "e", "size": 4, "lower": [0, None, 2, 0], "upper": [None, None, 4, 1e9]},
    ]
    model = model_of("t + sum(e)", variables=variables, configuration=None)
    x = model.variables(model.start)
    assert x["t"].shape == () and x["t"] == 1
    assert x["e"].tolist() == [1, 0, 3, 1]


def test_derivatives_stay_sparse():
    size = 2000
    model = model_of(
        "sum((x[1:] - x[:-1])^2)",
        "norm(x) + max(x)",
        variables=[{"name": "x", "size": size}],
        constraints=["sum(x) == 1"],
        configuration=None,
    )
    assert len(model.jacobian_structure[0]) == 4 * size + 1
    assert len(model.hessian_structure[0]) == 3 * size
