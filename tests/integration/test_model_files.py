"""LP and MPS files, against their published fronts and against the same model in formulas."""

import gzip

import numpy as np
import pytest

import paretoq
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study, plan_from_text
from paretoq.verification import verify
from tests.support import ROOT, shared

WORKSHOP = ROOT / "examples" / "files" / "workshop.mps"
FORMULAS = {
    "variables": [
        {"name": "SHIFTS", "type": "integer", "lower": 0, "upper": 3},
        {"name": "TABLES", "lower": 0.5},
        {"name": "CHAIRS", "lower": 0, "upper": 4.5},
    ],
    "objectives": [
        {"name": "COST", "minimize": "30*SHIFTS + 5*TABLES + 2*CHAIRS"},
        {"name": "WASTE", "minimize": "TABLES + 3*CHAIRS"},
        {"name": "DELAY", "minimize": "20 - 4*SHIFTS + CHAIRS"},
    ],
    "constraints": [
        "2*TABLES + CHAIRS - 6*SHIFTS <= 4",
        "6 <= TABLES + CHAIRS <= 9",
        "-4 <= TABLES - CHAIRS <= 0",
    ],
}
REST = "Subject To\n c: x + y <= 4 \\ min: x\nBounds\n y <= 3\nEnd\n"


def read(path, **more):
    return load_study({"problem": {"kind": "file", "path": path, **more}}, CaseStore())


def written(tmp_path, text, name="m.lp"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def evaluated(plan, x):
    return plan.study.problem.evaluator(CaseStore()).evaluate(x, None)


def test_an_mps_file_agrees_with_formulas(tmp_path):
    plans = read(WORKSHOP), load_study({"problem": FORMULAS}, CaseStore())
    verdicts = set()
    for row in np.random.default_rng(0).uniform(-0.5, 7, (300, 3)):
        x = {"SHIFTS": round(row[0] / 2), "TABLES": row[1], "CHAIRS": row[2]}
        found, expected = (evaluated(plan, x) for plan in plans)
        assert found.f == pytest.approx(expected.f)
        assert (found.violation > 0) == (expected.violation > 0)
        verdicts.add(found.violation > 0)
    assert verdicts == {True, False}
    method = {"scale": [60, 10, 10]}
    result = paretoq.solve(WORKSHOP, 0, out=tmp_path, method=method)
    expected = paretoq.solve(plans[1].study, 0, method=method)
    assert (result.name, result.status) == ("workshop", "converged")
    assert result.to_csv().partition("\n")[0] == expected.to_csv().partition("\n")[0]
    for ends in (np.min, np.max):
        assert ends(result.f, axis=0) == pytest.approx(ends(expected.f, axis=0), abs=1e-4)
    assert result.navigate().feasible and all(check.passed for check in verify(tmp_path))


def test_other_forms_of_an_mps_file(tmp_path):
    text, clean = WORKSHOP.read_text(), read(WORKSHOP).study
    (tmp_path / "m.mop.gz").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    assert read(tmp_path / "m.mop.gz").study == clean
    free = "\n".join(
        " " * line.startswith(" ") + " ".join(line.split()) for line in text.split("\n")
    )
    assert read(written(tmp_path, free, "free.mps")).study == clean
    spaced = read(written(tmp_path, text.replace("WASTE", "WA TE"), "spaced.mps"))
    assert spaced.study.problem.parameters == clean.problem.parameters
    assert spaced.names == ["COST", "WA TE", "DELAY"]
    senses = text.replace("ROWS", "OBJSENSE\n    MAX\nROWS").replace(
        "N  WASTE", "N  WASTE 1 -1 0 0"
    )
    assert list(read(written(tmp_path, senses, "max.mps")).signs) == [-1, 1, -1]


@pytest.mark.parametrize(
    "head",
    [
        "Maximize\n a: 2 x + 1\nMinimize\n b: 3 y - w\n + [ 2 x^2 + 4 x*y ] / 2\n",
        "Maximize multi-objectives\n a: Priority=2 Weight=1 AbsTol=0 RelTol=0\n 2 x + 1\n"
        " b: Priority=1 Weight=-1\n 3 y - w + [ 2 x^2 + 4 x*y ] / 2\n",
        "\\* Pyomo's comment *\\\nmax a: 2 x + 1\nmin b: 3 y - w + [2 x^2 + 4 y*x]/2\n",
    ],
)
def test_an_lp_file_keeps_every_objective(tmp_path, head):
    plan = read(written(tmp_path, head + REST))
    assert (plan.names, list(plan.signs)) == (["a", "b"], [-1, 1])
    found = evaluated(plan, {"x": 2, "y": 1.5, "w": 7})
    assert (list(found.f), found.violation) == ([5, 4.5 - 7 + 4 + 6], 0)
    for x in ({"x": 2, "y": 2.5, "w": 0}, {"x": 0, "y": 3.5, "w": 0}, {"x": 0, "y": 0, "w": -1}):
        assert evaluated(plan, x).violation > 0


@pytest.mark.parametrize(
    "head",
    [
        "NAME m\nOBJSENSE MAXIMIZE\n",
        "NAME m\nOBJSENS\n* the sense\n  max\n",
        "*SENSE:Maximize\nNAME m\n",
        "NAME m\nOBJSENSE\n  MAX\nOBJNAME\n  WASTE\n",
    ],
)
def test_each_way_to_say_maximize(tmp_path, head):
    body = "ROWS" + WORKSHOP.read_text().partition("\nROWS")[2]
    plan = read(written(tmp_path, head + body.replace("N  WASTE", "N  WASTE  $ in kg"), "m.mps"))
    assert (plan.names, list(plan.signs)) == (["COST", "WASTE", "DELAY"], [-1, -1, -1])


def test_an_lp_file_as_gurobi_and_jump_write_it(tmp_path):
    text = """Maximize multi-objectives
      net-gain: Priority=2 Weight=1 AbsTol=0 RelTol=0
       2 flow[Köln,Los-Angeles] + on[0][1] + [ - 2 flow[Köln,Los-Angeles] ^2 ] / 2
      : Priority=1 Weight=1 AbsTol=0 RelTol=0
       - y
    Subject To:
     band[0]: -1 <= flow[Köln,Los-Angeles] - y <= 2
    Lazy Constraints
     cap[0]: y - 3 on[0][1] <= 1
    Bounds
     yy <= 1
    Binaries
     on[0][1]
    SOS
    End
    """
    plan = read(written(tmp_path, text))
    assert plan.names == ["net-gain", "f2"] and "uses 'yy'" in plan.warnings[0]
    for flow, y, on, violation in ((3, 2, 1, 0), (3, 2, 0, 1), (5, 2, 1, 1), (0, 2, 1, 1)):
        found = evaluated(plan, {"flow[Köln,Los-Angeles]": flow, "y": y, "on[0][1]": on, "yy": 0})
        assert (list(found.f), found.violation > 0) == ([2 * flow + on - flow**2, -y], violation)
    assert read(written(tmp_path, "min\n o: x\nmax\n o: y\n" + REST)).names == ["o", "o_2"]


def test_no_objective_is_dropped_in_silence(tmp_path):
    plan = read(WORKSHOP, objectives=[{"name": "late", "maximize": "DELAY", "worst": 10}])
    assert plan.names == ["late"] and "'COST', 'WASTE'" in plan.warnings[0]
    plan = read(written(tmp_path, "min\n a: x\n b: -y\n" + REST), objective_rows=1)
    assert plan.names == ["a", "b", "c"] and "counts besides" in plan.warnings[0]


@pytest.mark.parametrize("name", ["KP_p-3_n-10_ins-1", "KP_p-4_n-10_ins-1"])
def test_published_fronts(name):
    path, count = shared("data") / "integer" / f"{name}.lp", int(name[5])
    with pytest.raises(paretoq.InputError, match=f"objective_rows: {count}"):
        paretoq.solve(path, 0)
    result = paretoq.solve({"problem": {"kind": "file", "path": path, "objective_rows": count}}, 0)
    lines = [line.split() for line in path.with_suffix(".front").read_text().splitlines()]
    front = {tuple(map(float, line)) for line in lines if len(line) == count and line[0][0] == "-"}
    assert set(map(tuple, result.f.tolist())) == front
    assert list(result.points[0].x) == [f"x{i}" for i in range(10)]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m.lp", "min\n a: x\n b: 2 x y\n" + REST, r"m.lp:3: .*separated by"),
        ("m.lp", "min\n a: x\n" + REST.replace("<= 4", "+ 2 <= 4"), r"m.lp:4: a constant"),
        ("m.lp", "min\n a: x\n" + REST.replace("End", "semi\n y\nEnd"), "'y' is semi-continuous"),
        ("m.lp", "min\n a: x\n" + REST.replace("3", "-3"), "'y' has the bounds 0 and -3"),
        ("m.lp", "", "the file is empty"),
        ("m.lp", "max: 3 x;\nc1: x <= 4;\n", "m.lp:1: this is lp_solve's format"),
        ("m.lp", "min\n a: x\n" + REST.replace("End", "PWLObj\nEnd"), "m.lp:7: .*'PWLObj'"),
        ("m.mps", "OBJSENSE BIG\nROWS\nCOLUMNS\n", "m.mps:1: OBJSENSE must be"),
        ("m.mps", "NAME\nENDATA", "no section ROWS"),
        ("m.mps", WORKSHOP.read_text().replace("RHS       WOOD", "RHS       WODO"), "WODO"),
        ("m.mps", WORKSHOP.read_text().replace("SHIFTS    WOOD", "SHIFTS    WODO"), "COLUMNS"),
        ("m.mps", WORKSHOP.read_text().replace("ENDATA", "SOS\n S1 s\nENDATA"), "SOS"),
    ],
)
def test_faults_are_named(tmp_path, name, text, cause):
    with pytest.raises(paretoq.InputError, match=cause):
        read(written(tmp_path, text, name))


def test_a_server_reads_no_file():
    with pytest.raises(paretoq.InputError, match="cannot name a file"):
        plan_from_text(f"problem: {{kind: file, path: {WORKSHOP}}}", CaseStore())
