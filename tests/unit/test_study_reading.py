import json
from pathlib import Path

import numpy as np
import pytest

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study, plan_from_text
from paretoq.study.schema import Plan
from paretoq.workers.solvers import BACKENDS
from paretoq.workers.solvers.options import options_schema

STUDY = """\
name: bracket
problem:
  variables:
    - {name: x, size: 3, lower: 0, upper: [1, 1, 5]}
  parameters: {c: [1.5, 2, 3]}
  objectives:
    - {name: coût, minimize: "c @ x"}
    - {name: gain, maximize: "sum(sqrt(1 + x))"}
  constraints: ["1 <= sum(x) <= 4"]
method: {tolerance: 1e-2}
solver: {tol: 1e-8}
"""
FROM_FILE = STUDY.replace("[1.5, 2, 3]", "{file: c.csv}")


@pytest.fixture
def cases(tmp_path):
    return CaseStore(tmp_path / "cases")


@pytest.fixture
def load(tmp_path, cases):
    def load(text, name="study.yaml"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_study(tmp_path / name, cases)

    return load


def faults(load, *arguments):
    with pytest.raises(InputError) as error:
        load(*arguments)
    return error.value.faults


def test_every_source_gives_the_same_plan(load, cases):
    plan = load(STUDY)
    assert (plan.method, plan.convex, plan.warnings) == ("sandwich", True, [])
    data = plan.study.model_dump(mode="json")
    assert load(json.dumps(data, indent="\t"), "study.json") == plan
    assert plan_from_text(STUDY, cases) == plan
    assert load_study(plan.study, cases) == plan
    data["problem"]["parameters"]["c"] = np.array([1.5, 2, 3])
    assert load_study(data, cases) == plan
    assert Plan.model_validate_json(plan.model_dump_json()) == plan


@pytest.mark.parametrize(
    "variant",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("minimize", "Minimise").replace("problem:", "PROBLEM:"),
        STUDY.replace("size: 3", 'size: "3"').replace("1e-8", '"1e-8"'),
        STUDY.replace("lower: 0", "<<: {lower: 0, size: 9}"),
        STUDY.replace("[1, 1, 5]", "[&one 1, *one, 5]"),
        f"%YAML 1.2\n---\n{STUDY}limits:\n---\n",
    ],
    ids=range(8),
)
def test_other_ways_to_write_the_same_study(load, variant):
    assert load(variant) == load(STUDY)


def test_all_faults_come_at_once_with_their_places(load):
    text = STUDY.replace("c @ x", "cc @ x").replace("lower: 0", "lower: none")
    text = text.replace("constraints", "constrains").replace("{tol:", "{output_file:")
    found = faults(load, text.replace("1e-2", "-1") + "name: again\n")
    assert [(fault.line, fault.field) for fault in found] == [
        (4, "problem.variables[0].lower"),
        (7, "problem.objectives[0].minimize"),
        (9, "problem.constrains"),
        (10, "method.tolerance"),
        (11, "solver.output_file"),
        (12, "name"),
    ]
    assert all(fault.file.endswith("study.yaml") for fault in found)
    assert "did you mean 'constraints'" in found[2].message


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("[1, 1, 5]", "[1, 1]", 4, "so 3, but has 2"),
        ("[1, 1, 5]", "[1, a, 5]", 4, "upper[1]: must be a number, not 'a'"),
        ("[1, 1, 5]", "[1, -1, 5]", 4, "lower (0) is above upper (-1) at index 1"),
        ("[1, 1, 5]", "1e20", 4, "below 1e19"),
        ("[1, 1, 5]", ".nan", 4, "finite"),
        ("lower: 0", "lower: true", 4, "cannot be true"),
        ("lower: 0", "lower: 0,5", 4, "a comma ends a value"),
        ("size: 3", "size: 1000000000", 3, "the limit is 100,000"),
        ("3]}", "3], x: 1}", 5, "already the name"),
        ("3]}", "3], pi: 3}", 5, "part of the expression language"),
        ("3]}", "3], B: [[1, 2], [3]]}", 5, "rows differ"),
        ("3]}", "3], B: [[1, 2], [3, x]]}", 5, "B[1][1]: must be a number"),
        ("[1.5, 2, 3]", "[1.5, x, 3]", 5, "c[1]: must be a number"),
        ("gain", "coût", 8, "already the name"),
        ("gain", '"a\\0"', 8, "NUL"),
        ("maximize:", "minimize: x, maximize:", 8, "exactly one"),
        ('"c @ x"', "x[0]", 7, "put it in quotes"),
        ("  constraints", "\tconstraints", 9, "not tabs"),
        ("bracket", "!!python/name:os.getcwd", 1, "not supported"),
        ("bracket", "&a [*a]", 1, "refers to nothing"),
        ("bracket", "[" * 2000, 1, "nested"),
        ("tolerance: 1e-2", "name: sandwhich", 10, "did you mean 'sandwich'"),
        ("tolerance", "spacing", 10, "which is for adaptive"),
        ("tol: 1e-8", "max_iter: 1.5", 11, "whole number"),
        ("tol: 1e-8", "tol: 0", 11, "above 0"),
        ("1e-8}", "1e-8}\n---\na: 1", 13, "second document"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_one_fault(load, old, new, line, cause):
    (fault,) = faults(load, STUDY.replace(old, new))
    assert cause in str(fault)
    assert fault.line == line


def test_json_faults_have_lines(load):
    assert faults(load, '{\n"name": "a",\n"name": "b"}', "s.json")[-1].line == 3
    assert faults(load, '{\n\t"name": "a",\n}', "s.json")[0].line == 3


@pytest.mark.parametrize("text", [b"", b"# nothing", b"[1]", b"\xe9t\xe9", b"a: \x07", b"{}"])
def test_files_that_hold_no_study(load, text):
    assert faults(load, text)[0].file.endswith("study.yaml")


def test_an_alias_bomb_is_refused(load):
    levels = [f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]" for i in range(1, 12)]
    assert "aliases expand" in faults(load, "\n".join(["a0: &a0 [1]", *levels]))[0].message


def test_damaged_studies_are_read_or_refused(cases):
    random = np.random.default_rng(0)
    data = plan_from_text(STUDY, cases).study.model_dump(mode="json")
    junk = [None, True, -1, 10**400, "", "x", [], [[]], [None], [1, [2]], {}, {"a": 1}, [{}]]
    refused = 0
    for _ in range(600):
        holder = damaged = json.loads(json.dumps(data))
        while True:
            key = random.choice(list(holder)) if isinstance(holder, dict) else 0
            key = "problem" if holder is damaged and random.random() < 0.5 else key
            if not (isinstance(holder[key], dict | list) and holder[key]) or random.random() < 0.2:
                break
            holder = holder[key]
        holder[key] = junk[random.integers(len(junk))]
        try:
            load_study(damaged, cases)
        except InputError as error:
            assert error.faults and all(fault.field for fault in error.faults)
            refused += 1
    assert refused > 300


@pytest.mark.parametrize(
    "table",
    [
        "1.5,2,3",
        "1.5\n2\n3\n",
        "1.5 2  3",
        "Costs\nc\n1,5\n2\n3",
        "a;b;c\r\n1,5;2;3;\r\n",
        '"1,5","2","3"',
    ],
)
def test_parameter_files(load, tmp_path, table):
    (tmp_path / "c.csv").write_text(table, encoding="utf-16")
    assert load(FROM_FILE) == load(STUDY)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("1,5\n2,0\n3,0", "may be two numbers"),
        ("1.5\n2x\n3", "c.csv:2: problem.parameters.c: column 1 holds '2x'"),
        ("nan\n1\n2\n3", "not a finite number"),
        ("1,2,3\n4,5", "has 2 values"),
        ("1,,3", "column 2 is empty"),
        ("1.5;2,5;3", "one decimal mark"),
        ("", "no numbers"),
    ],
)
def test_faulty_parameter_files(load, tmp_path, table, cause):
    (tmp_path / "c.csv").write_text(table)
    (fault,) = faults(load, FROM_FILE)
    assert cause in str(fault)


def test_a_missing_file_hides_no_other_fault(load):
    found = faults(load, FROM_FILE.replace("<= 4", "< 4"))
    assert [fault.field for fault in found] == ["problem.parameters.c", "problem.constraints[0]"]


def test_npy_parameters(load, tmp_path):
    text = FROM_FILE.replace("csv", "npy")
    assert "no such file" in faults(load, text)[0].message
    np.save(tmp_path / "c.npy", np.array([1.5, 2, 3], np.float32))
    assert load(text) == load(STUDY)
    np.save(tmp_path / "c.npy", np.array([{}, {}]))
    assert "not an NPY file of numbers" in faults(load, text)[0].message


def test_text_can_name_no_path(cases, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.csv").write_text("1,2,3")
    (fault,) = faults(plan_from_text, FROM_FILE, cases)
    assert (fault.line, fault.field) == (5, "problem.parameters.c")
    assert "cannot name a file" in fault.message

    objectives = [{"name": name, "minimize": "mean(BODY)"} for name in "ab"]
    problem = {"kind": "radiotherapy", "case": ".", "beams": [0], "objectives": objectives}
    (fault,) = faults(plan_from_text, json.dumps({"problem": problem}), cases)
    assert "cannot name a path" in fault.message


def test_a_case_path_is_relative_to_the_study(load, tmp_path):
    objectives = [{"name": name, "minimize": "mean(BODY)"} for name in "ab"]
    problem = {"kind": "radiotherapy", "case": "absent", "beams": [0], "objectives": objectives}
    (fault,) = faults(load, json.dumps({"problem": problem}))
    assert fault.field == "problem.case" and str(tmp_path / "absent") in fault.message


def test_the_manual_has_a_valid_example_and_every_solver_option(load):
    manual = (Path(__file__).parents[2] / "docs/study-file.md").read_text()
    assert load(manual.split("```yaml\n")[1].split("```")[0]).convex
    assert [name for name in options_schema(BACKENDS) if f"`{name}`" not in manual] == []
