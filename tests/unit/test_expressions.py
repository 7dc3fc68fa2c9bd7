import numpy as np
import pytest

from paretoq.core.errors import InputError
from paretoq.problems.algebraic.expressions.terms import evaluate
from paretoq.problems.algebraic.program import compile_problem
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError
from paretoq.problems.syntax.parser import MAX_NESTING, parse, parse_constraint
from tests.support.expressions import numpy_value, problem, random_expression, random_point

POINT = {"x": np.array([1.0, 2.0, -3.0]), "p": 0.5, "u": -1.0, "z": 2}


def value(text):
    return float(evaluate(compile_problem(problem(text)).objectives, POINT)[0])


def curvature(text):
    program = compile_problem(problem(text))
    facts = program.analyse().facts[program.objectives[0]]
    return ["unknown", "concave", "convex", "affine"][2 * facts.convex[0] + facts.concave[0]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3**2", 512),
        ("2^-1 * 4", 2),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("2 × 3 − 1e-1", 5.9),
        ("sum(x[1:]) + x[-1] + sum(x[::2])", -6),
        ("sum(x[[0, 0, 1]])", 4),
        ("A[1, 0] + A[1] @ x + A[:, 2] @ x + sum(A[:2, 1:] @ x[:2])", 2 + 4 - 10 - 1),
        ("norm(x, 1) + norm(x, inf) + norm([3, 4*u])", 14),
        ("cos(pi) * 'p'", -0.5),
        ("0.5 * x @ Q @ x", 7),
        ("-3*u*u + 2*x @ x", 25),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause", "marked"),
    [
        ("2p", "operator is missing", "p"),
        ("1 + (p", "never closed", "("),
        ("p <= 1", "belongs under 'constraints'", "<="),
        ("p + xx", "unknown name 'xx'; did you mean 'x'", "xx"),
        ("1 + ln(p)", "did you mean 'log'", "ln(p)"),
        ("__import__('p').system", "expected an operator", "."),
        ("1 + x[3]", "from 0 to 2", "x[3]"),
        ("sum(x[1:4])", "out of range", "x[1:4]"),
        ("x[z]", "cannot depend on a variable", "x[z]"),
        ("x[0.5]", "whole number", "x[0.5]"),
        ("x[1e300]", "out of range", "x[1e300]"),
        ("p[0]", "a scalar cannot be indexed", "p[0]"),
        ("sum(x + x[:2])", "length 3 with a vector of length 2", "x + x[:2]"),
        ("sum(A * x)", "only by @", "A * x"),
        ("x^2", "must be a scalar", "x^2"),
        ("p + log(0)", "undefined", "log(0)"),
        ("p + 9^9^9", "too large", "9^9^9"),
        ("sum(x / c)", "divides by zero", "x / c"),
        ("sum(sum(A, axis=2))", "has axis 0", "sum(A, axis=2)"),
        ("exp(p, axis=0)", "only sum, min and max", "exp(p, axis=0)"),
        ("quad_form(x[:2], Q)", "a square matrix of its size", "quad_form(x[:2], Q)"),
        ("c[z]", "runs from 1 to 3", "c[z]"),
        ("c[p]", "one integer variable", "c[p]"),
        ("exp(p, u)", "takes 1 argument, not 2", "exp(p, u)"),
    ],
)
def test_faults_point_into_the_expression(text, cause, marked):
    with pytest.raises(InputError) as error:
        compile_problem(problem(text))
    message, shown, carets = error.value.faults[0].message.splitlines()
    assert cause in message
    assert shown[carets.index("^") : len(carets)] == marked


@pytest.mark.parametrize("text", ["x < 1", "x = 1", "x + 1", "0 <= x >= 1", "a <= b == c >= d"])
def test_malformed_constraints(text):
    with pytest.raises(ExpressionError):
        parse_constraint(text)


def test_quoted_and_accented_names():
    assert parse('mean("Left Parotid")').arguments[0].name == "Left Parotid"
    assert parse("cou\u0302t").name == "co\u00fbt"
    assert isinstance(parse("λ_1"), nodes.Name)


@pytest.mark.parametrize("wrap", ["({})", "-{}", "1^{}", "abs(0 + 1*{})^1", "[{}][0]"])
def test_nesting_has_a_limit_and_no_recursion_error(wrap):
    text = "p"
    for _ in range(MAX_NESTING):
        text = wrap.format(text)
    assert value(text) in (0.5, 1)
    with pytest.raises(ExpressionError, match="nested"):
        parse(wrap.format(text))


def test_long_sums_and_products_do_not_nest():
    assert value(" + ".join(["p"] * 5000)) == 2500
    assert curvature("p" + " * 1" * 2000) == "affine"


def test_work_is_limited():
    variables = [{"name": "x", "size": 100_000}]
    with pytest.raises(InputError, match="more than 50,000,000"):
        compile_problem(problem(f"sum([{'x, ' * 1000}x])", variables=variables))


def test_scrambled_text_is_compiled_or_refused():
    random = np.random.default_rng(0)
    pieces = [*"()[],:+-*/@^xpcA01'", "sum(", "norm(", "max(", "inf", "1e300", "[:]", "[0]"]
    compiled = 0
    for _ in range(1500):
        text = random_expression(random, 2)
        cut = random.integers(len(text) + 1)
        text = text[:cut] + random.choice(pieces) + text[cut + random.integers(2) :]
        try:
            compile_problem(problem(text)).analyse()
            compiled += 1
        except InputError as error:
            assert "^" in str(error)
    assert 50 < compiled < 1000


@pytest.mark.parametrize(
    ("expected", "texts"),
    [
        ("affine", ["c @ x + z^3", "z * u", "u / z", "sum(A @ x)", "sin(z)"]),
        ("convex", ["u * u", "x @ x", "0.5 * x @ Q @ x", "norm(A @ x - c)^2", "1 / p", "x[1]^3"]),
        ("convex", ["sqrt(1 + u^2)", "sqrt(x @ Q @ x)", "log(sum(exp(x)))", "p * log(p)"]),
        ("convex", ["u^2 / p", "z * abs(u)", "max(0, u)^2", "2^u", "c[:1] @ x[:1]^2", "p^z"]),
        ("concave", ["sum(sqrt(3 + x))", "min(x)", "x[2]^3", "1 / x[2]", "sin(p)", "log(p)"]),
        ("unknown", ["u^3", "1 / u", "u * p", "c @ x^2", "(u^2 - 1)^2", "sqrt(abs(u))"]),
        ("unknown", ["sqrt(u^2 - 0.1)", "(u^2 - 0.1)^1.5", "x[:2] @ (Q[:2, :2] - 1.6) @ x[:2]"]),
    ],
)
def test_curvature(expected, texts):
    assert {text: curvature(text) for text in texts} == dict.fromkeys(texts, expected)


def test_values_ranges_and_curvature_of_random_expressions():
    random = np.random.default_rng(1)
    curved = 0
    for _ in range(600):
        text = random_expression(random, random.integers(1, 5))
        try:
            program = compile_problem(problem(text))
        except InputError:  # an undefined constant
            continue
        facts = program.analyse().facts[program.objectives[0]]
        curved += facts.convex[0] != facts.concave[0]
        for _ in range(6):
            z = random.integers(1, 4)
            a, b = random_point(random, z), random_point(random, z)
            middle = {name: (a[name] + b[name]) / 2 for name in a}
            fa, fb, fm = (numpy_value(text, point) for point in (a, b, middle))
            if not abs(fa) + abs(fb) < 1e8:
                continue
            noise = 1e-7 * (1 + abs(fa) + abs(fb))
            assert evaluate(program.objectives, a)[0] == pytest.approx(fa, abs=noise), text
            assert facts.lower[0] - noise <= fa <= facts.upper[0] + noise, text
            assert not facts.convex[0] or fm <= (fa + fb) / 2 + noise, text
            assert not facts.concave[0] or fm >= (fa + fb) / 2 - noise, text
    assert curved > 100
