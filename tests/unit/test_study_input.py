"""Input as people write it, all faults at once, convexity, and the published schema."""

import json

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from paretoq.core.document import read_document
from paretoq.core.errors import InputError
from paretoq.problems.algebraic.program import compile_problem
from paretoq.problems.algebraic.tables.files import read_table
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.json_schema import study_schema
from paretoq.study.reading import load_study, plan_from_text
from paretoq.workers.models import build_family
from tests.support import ROOT, expressions, shared

STUDY = """\
problem:
  variables:
    - {name: x, size: 2, lower: -1, upper: 1}
    - {name: y, type: continuous}
  objectives:
    - {name: a, minimize: "x @ x"}
    - {name: b, minimize: "(y - 1)^2"}
  constraints: ["y <= x[0]"]
method: sandwich
"""


def read(text):
    return plan_from_text(text, CaseStore())


def table(tmp_path, text, warn=pytest.fail):
    (tmp_path / "t.csv").write_bytes(text.encode())
    return read_table(tmp_path / "t.csv", warn).values.tolist()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("cost\n１．５\n2", [1.5, 2]),
        ("1.000,5;2;3", [1000.5, 2, 3]),
        ('"1,200.5","3,400",7', [1200.5, 3400, 7]),
        ("1\xa0200,75;3", [1200.75, 3]),
        ("1,250;2,500", [1.25, 2.5]),
        ("asset,mean,risk,note\nbonds,1,2,ok\ngold,3,4,checked", [[1, 2], [3, 4]]),
        (",a,b\n0,1.5,2\n1,3,4", [[1.5, 2], [3, 4]]),
        ("Plant 1,Plant 2\n-,kg\n1.5,2", [1.5, 2]),
        ('Costs in 2024\n""\ncost\n1\n2', [1, 2]),
        ("```csv\n1.5,2\n```\n", [1.5, 2]),
        ("1\r\r\n2\r\r\n", [1, 2]),
    ],
)
def test_tables(tmp_path, text, values):
    assert table(tmp_path, text) == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cost\nabout 1.5\n2\n3", "line 2: 'about 1.5' is not a number"),
        ("cost\n#DIV/0!\n2\n3", "line 2: column 1 holds '#DIV/0!'"),
        ("cost\n-\n2\n3", "line 2: '-' is not a number"),
        ('cost\n""\n2\n3', "line 2: column 1 is empty"),
        ("$1,$2\n3.5,4", "line 1"),
        ('"1,200",3\n"2,500",4', "may have thousands"),
        ("1.200;3\n2.500;4", "may have thousands"),
        ("a,b,c\n1.5,2,\n3,4,", "column 3 is empty"),
        ("1.5,EUR 2\n3,EUR 4", "holds 'EUR 2'"),
        ("0,1\n1.5,2.0\n3.0,4.0", "may number the columns"),
    ],
)
def test_tables_that_could_be_misread(tmp_path, text, cause):
    with pytest.raises(InputError) as error:
        table(tmp_path, text)
    assert cause in str(error.value)


def test_a_gap_in_a_column_is_pointed_out(tmp_path):
    warnings = []
    assert table(tmp_path, "1\n\n3\n", warnings.append) == [1, 3]
    assert "line 2 is empty" in warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        f"```yaml\n{STUDY}```\n",
        STUDY.replace(": ", ":\xa0").replace("  ", "\xa0\xa0"),
        STUDY.replace("continuous", "' Ｃontinuous '"),
        STUDY.replace("sandwich", "{name: sandwich}") + "$schema: study.schema.json",
    ],
)
def test_the_same_study(text):
    assert read(text) == read(STUDY)


@pytest.mark.parametrize("numbers", ["[1,5, 2,5]", "[1,000]", "'0,5'"])
def test_commas_inside_numbers_are_named(numbers):
    with pytest.raises(InputError, match=r"inside a number|decimal point"):
        read(STUDY.replace("upper: 1", f"upper: {numbers}"))


def test_structure_names_take_any_letter_case():
    def plan(first, constraint):
        objectives = [{"name": "a", "minimize": first}, {"name": "b", "minimize": "mean(BODY)"}]
        problem = {"kind": "radiotherapy", "case": "phantom:prostate?voxel=10", "beams": [0]}
        return read(
            json.dumps(
                {"problem": problem | {"objectives": objectives, "constraints": [constraint]}}
            )
        )

    exact = plan("deviation(PTV - Boost, 50)", "mean('Rectum') <= 30")
    assert plan("deviation(ptv - BOOST, 50)", "mean('rectum') <= 30") == exact


def test_a_structural_fault_hides_no_other():
    text = STUDY.replace("continuous", "real").replace("name: a, ", "").replace("x @ x", "x @ z")
    text = text.replace('"y <= x[0]"', '[1], "y <= x[5]"')
    with pytest.raises(InputError) as error:
        read(text.replace("sandwich", "{name: sandwich, spacing: 1}\nsolver: {tol: -1}"))
    assert sorted((fault.line, fault.field) for fault in error.value.faults) == [
        (4, "problem.variables[1].type"),
        (6, "problem.objectives[0].minimize"),
        (6, "problem.objectives[0].name"),
        (8, "problem.constraints[0]"),
        (8, "problem.constraints[1]"),
        (9, "method.spacing"),
        (10, "solver.tol"),
    ]


def is_proved(text):
    program = compile_problem(expressions.problem(text))
    return bool(program.analyse().facts[program.objectives[0]].convex.all())


@pytest.mark.parametrize(
    ("text", "convex"),
    [
        ("u^2 + u*p + p^2", True),
        ("u^2 + 3*u*p + p^2", False),
        ("exp(u^2 - 2*u*p + p^2) + u", True),
        ("u^2 + u*p + p^2 - exp(u)", False),
        ("sum(x^2) - x[:2] @ x[1:] + abs(u)", True),
        ("0.5 * x @ Q @ x - c @ x", True),
        ("(w * x) @ Q @ (w * x) + (x - c) @ (Q @ x)", True),
        ("x @ x - sum(x)^2 / 3", True),
        ("x @ x - sum(x)^2 / 2.99", False),
        ("u^2 + (z*u)*p + p^2", False),
    ],
)
def test_quadratics(text, convex):
    assert is_proved(text) == convex


def test_random_quadratics_agree_with_their_eigenvalues():
    random, names, proved = np.random.default_rng(0), ["u", "p", "x[0]", "x[2]"], 0
    for _ in range(20):
        matrix = random.normal(size=(4, 4)) + 2 * np.eye(4)
        terms = [f"({matrix[i, j]})*{names[i]}*{names[j]}" for i, j in np.ndindex(4, 4)]
        proved += (convex := is_proved(" + ".join(terms)))
        assert convex == (np.linalg.eigvalsh(matrix + matrix.T).min() > 0)
    assert 2 < proved < 18


@pytest.mark.parametrize(
    ("objective", "constraints", "field"),
    [
        ("sin(3*x[0]) + x[1]", [], "objectives[0]"),
        ("x[0] * x[1]", ["sum(x) == 1"], "objectives[0]"),
        ("x[0]", ["(x[0] * x[1])^2 <= 0.01"], "constraints[0]"),
        ("-x[0] * x[1]", ["sum(x) == 1"], None),
        ("x[0]^3", ["x[0] >= 0"], None),
    ],
)
def test_a_false_claim_is_refuted_by_feasible_points_only(objective, constraints, field):
    variables = [{"name": "x", "size": 2, "lower": -1, "upper": 1}]
    problem = expressions.problem(objective, "x[1]", variables=variables, constraints=constraints)
    plan = load_study({"problem": problem.model_dump() | {"convex": True}}, CaseStore())
    assert [field in warning for warning in plan.warnings] == ([True] if field else [])


def test_dense_derivatives_are_approximated_or_refused():
    def plan(objective, *constraints):
        variables = [{"name": "x", "size": 4500}]
        problem = expressions.problem(
            objective, "norm(x)", variables=variables, constraints=constraints
        )
        return load_study({"problem": problem}, CaseStore())

    assert plan("sum(x^2)").warnings == []
    dense = plan("(sum(x) - 1)^2")
    assert "approximates" in dense.warnings[0]
    assert build_family(dense.study.problem, CaseStore()).model(None).hessian_structure is None
    with pytest.raises(InputError, match="derivatives"):
        plan("sum(x^2)", "x <= sum(x)")


def test_the_published_schema_is_current():
    published = (ROOT / "docs" / "study.schema.json").read_text()
    assert published == study_schema(), "run: paretoq schema > docs/study.schema.json"
    Draft202012Validator.check_schema(json.loads(published))


@pytest.mark.parametrize("folder", [lambda: ROOT / "examples", lambda: shared("studies")])
def test_studies_fit_the_schema(folder):
    validator = Draft202012Validator(json.loads(study_schema()))
    files = [file for file in folder().iterdir() if file.suffix in (".yaml", ".json")]
    assert files
    for file in files:
        validator.validate(read_document(file.read_text())[0])
    assert not validator.is_valid(read_document(STUDY.replace("minimize", "minimal"))[0])
