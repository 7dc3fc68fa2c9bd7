"""Honest results of every method verify, and each kind of alteration fails with its reason."""

import json
import shutil
import sqlite3
from contextlib import closing
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from paretoq.core import codec
from paretoq.core.errors import InputError
from paretoq.core.subproblem import Frame, Subproblem, WeightedSum
from paretoq.explore.result import Result
from paretoq.verification import verify
from paretoq.verification.methods import sandwich
from tests.support import slow
from tests.support.random_studies import random_study
from tests.support.runs import run


def ball(count, *, shift="", constraints=(), **method):
    """The second objective is maximized, and in other units."""
    objectives = [{"name": f"f{i}", "minimize": f"x[{i}]"} for i in range(count)]
    objectives[1] = {"name": "f1", "maximize": "500 - 100 * x[1]"}
    variables = [{"name": "x", "size": count, "lower": -3, "upper": 3}]
    if shift:
        variables.append({"name": "k", "type": "integer", "lower": 0, "upper": 3})
        variables[0]["start"] = 0
        constraints = [*constraints, "x[0] >= 2 * k - 4.5", "x[0] <= 1"]  # k = 3 is infeasible
    inside = f"sum((x - {shift} * shift)^2) <= 1" if shift else "sum(x^2) <= 1"
    problem = {
        "variables": variables,
        "parameters": {"shift": [0.3, -0.2, 0.0][:count]} if shift else {},
        "objectives": objectives,
        "constraints": [inside, *constraints],
    }
    return {"problem": problem, "method": method}


def graded(study, *thresholds):
    for objective, own in zip(study["problem"]["objectives"], thresholds, strict=True):
        objective["thresholds"] = own
    return study


WAVY = ["x[0] + x[1] >= -1.1 + 0.1 * cos(6 * x[0])"]
DOSE = {
    "kind": "radiotherapy",
    "case": "phantom:c-shape?voxel=12&beamlet=25",
    "objectives": [
        {"name": "target", "minimize": "deviation(PTV, 50)"},
        {"name": "core", "minimize": "max(Core)"},
    ],
    "constraints": ["mean(PTV) >= 48"],
}
DISCRETE = {
    "variables": [{"name": "k", "size": 2, "type": "integer", "lower": 0, "upper": 3}],
    "objectives": [{"name": "a", "minimize": "k[0]"}, {"name": "b", "minimize": "k[1]"}],
    "constraints": ["sum(k^2) >= 5"],
}
STUDIES = {
    "sandwich": ball(3, tolerance=0.05),
    "trade-offs": ball(3, tolerance=0.02, tradeoff_bounds=0.1),
    "merged": ball(3, max_objectives=2),
    "hyperbox": ball(3, name="hyperbox", tolerance=0.2),
    "box": ball(2, name="hyperbox", tolerance=0.05, box={"lower": [-1, 550], "upper": [-0.3, 600]}),
    "local": ball(2, constraints=WAVY, tolerance=0.1, restarts=1),
    "adaptive": ball(2, name="adaptive", spacing=0.2),
    "cone": ball(2, name="adaptive", spacing=0.3, cone=[[1, -0.003], [0, 1]], restarts=0),
    "surface": ball(3, name="adaptive", spacing=0.5, grid=2),
    "categories": graded(ball(2), [-0.9, -0.6, 0], [590, 580, 540]),  # (−0.6, 580) is on the front
    "local cells": graded(ball(2, constraints=WAVY, restarts=1), [-0.9, -0.4], [590, 540]),
    "conflict": graded(ball(2), [-0.9], [590]),
    "grid": ball(2, shift="k", points=9),
    "range": ball(2, shift="k", points=5, range=[560, 620]),
    "hulls": ball(3, shift="k", tolerance=0.1),
    "discrete": {"problem": DISCRETE},
    "limited": ball(3) | {"limits": {"max_solves": 9}},
    "anchors only": ball(2, shift="k") | {"limits": {"max_solves": 3}},
    "infeasible": ball(2, constraints=["x[0] >= 2"]),
    "dose": {"problem": DOSE | {"beams": [0, 120, 240]}, "method": {"tolerance": 0.05}},
    "search": {
        "problem": DOSE | {"search": {"beams": 2, "max_configurations": 3}},
        "method": {"points": 4},
    },
}
BOUNDED = [
    *("sandwich", "trade-offs", "merged", "hyperbox", "box", "local", "adaptive"),
    *("grid", "range", "hulls", "limited", "dose", "search"),
]


class Folder:
    def __init__(self, path):
        self.path = path
        self.result = json.loads((path / "result.json").read_text())

    def failures(self):
        """Both files are written, as a careful forger would."""
        result = Result.model_validate(self.result)
        (self.path / "result.json").write_text(result.to_json())
        (self.path / "front.csv").write_text(result.to_csv())
        return failures(self.path)

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.path / "study.db")) as connection, connection:
            return connection.execute(statement, values).fetchall()

    def alter(self, table, column, key, change):
        [(text,)] = self.sql(f"SELECT {column} FROM {table} WHERE subproblem_id = ?", key)
        text = codec.dumps(change(codec.loads(text)))
        self.sql(f"UPDATE {table} SET {column} = ? WHERE subproblem_id = ?", text, key)

    @property
    def middle(self):
        return self.result["points"][len(self.result["points"]) // 2]


def failures(path):
    return {check.name: check.message for check in verify(path) if not check.passed}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


@pytest.fixture
def copy_of(originals, tmp_path):
    def copy_of(name):
        if not (originals / name).exists():
            run(STUDIES[name], originals / name)
        return Folder(shutil.copytree(originals / name, tmp_path / name))

    return copy_of


@pytest.mark.parametrize("name", STUDIES)
def test_an_honest_result_verifies_without_its_checkpoint(copy_of, name):
    folder = copy_of(name)
    folder.sql("DROP TABLE checkpoints")
    ends = dict.fromkeys(["limited", "anchors only"], "limit_reached")
    ends |= dict.fromkeys(["infeasible", "conflict"], "infeasible")
    assert folder.result["status"] == ends.get(name, "converged")
    assert folder.failures() == {}


@pytest.mark.parametrize("seed", [1, 3, 5, 10, 11, 13, 16, 18, 24, *map(slow, (9, 17, 29))])
def test_random_studies_verify(tmp_path, seed):
    assert run(random_study(seed), tmp_path).points
    assert failures(tmp_path) == {}


def test_an_anchor_under_its_own_cut_still_ends_the_front(tmp_path):
    """Here the best anchors coincide, and the duality gap of one is just below zero."""
    assert run(random_study(239), tmp_path, workers=8).status == "converged"
    assert failures(tmp_path) == {}


@pytest.mark.parametrize("name", ["sandwich", "hyperbox", "adaptive", "categories", "grid"])
def test_an_incomplete_study_verifies_and_so_does_its_sequel(tmp_path, name):
    study = deepcopy(STUDIES[name])
    last = {"categories": 1, "grid": 10}.get(name, 6)
    assert run(study, tmp_path, fails=lambda asked: asked.id > last).status == "incomplete"
    assert failures(tmp_path) == {}
    finer = {"adaptive": {"spacing": 0.1}, "grid": {"points": 13}, "categories": {}}
    study["method"] |= finer.get(name, {"tolerance": 0.8 * study["method"].get("tolerance", 0)})
    assert run(study, tmp_path).status == "converged"
    assert failures(tmp_path) == {}


@pytest.mark.parametrize("name", ["sandwich", "merged", "categories"])
def test_a_requested_point_verifies(copy_of, name):
    path, count = copy_of(name).path, len(STUDIES[name]["problem"]["objectives"])
    frame = Frame(np.zeros(count), np.array([1.0, 100.0, 1.0])[:count])
    wish = Subproblem(WeightedSum(np.arange(1.0, count + 1)), tag={"requested": "a"}, frame=frame)
    result = run(STUDIES[name], path, requests=[{"solve": wish}])
    assert any(point.model_extra.get("requested") for point in result.points)
    assert failures(path) == {}


def test_a_bound_that_rests_on_a_beaten_anchor_says_so(tmp_path):
    problem = {
        "variables": [
            {"name": "x", "lower": -2, "upper": 2, "start": 1},
            {"name": "k", "type": "binary"},
        ],
        "objectives": [  # from its start, the second ends in the worse of two valleys
            {"name": "a", "minimize": "(x + 1)^2 + k"},
            {"name": "b", "minimize": "(x^2 - 1)^2 + 0.3 * x + k"},
        ],
    }
    run({"problem": problem, "method": {"points": 6, "restarts": 0}}, tmp_path, workers=8)
    assert failures(tmp_path) == {}
    check = next(check for check in verify(tmp_path) if check.name == "error bound")
    assert "that stored solutions beat" in check.message


def test_past_the_memory_budget_the_methods_geometry_stands_in(tmp_path, monkeypatch):
    assert run(ball(4, memory_mb=0.005) | {"limits": {"max_solves": 30}}, tmp_path).details[
        "memory_exceeded"
    ]
    assert failures(tmp_path) == {}
    monkeypatch.setattr(sandwich, "MOST_VERTICES", 10)
    check = next(check for check in verify(tmp_path) if check.name == "error bound")
    assert check.passed and "the method's own geometry" in check.message
    folder = Folder(tmp_path)
    folder.result["quality"]["error_bound"] /= 3
    assert "error bound" in folder.failures()


@pytest.mark.parametrize("name", BOUNDED)
def test_a_lowered_bound_fails(copy_of, name):
    folder = copy_of(name)
    folder.result["quality"]["error_bound"] *= 0.99
    assert "in the database" in folder.failures()["quality"]
    if name in ("adaptive", "grid", "range", "hulls"):  # their bounds are not sharp
        folder.result["quality"]["error_bound"] /= 3
    assert "no solve rules out an outcome" in folder.failures()["error bound"]


@pytest.mark.parametrize("name", ["merged", "box", "local", "adaptive", "grid", "discrete", "dose"])
def test_a_removed_point_that_the_bound_needs_fails(copy_of, name):
    folder = copy_of(name)
    folder.result["points"].remove(folder.middle)
    if name == "local":  # its points are closer than the bound needs
        folder.result["points"].remove(folder.middle)
    assert "which the returned points miss by" in folder.failures()["error bound"]


@pytest.mark.parametrize("name", ["cone", "surface"])
def test_without_a_bound_the_spacing_shows_removed_points(copy_of, name):
    folder = copy_of(name)
    del folder.result["points"][1::2]
    assert "does not fit the points" in folder.failures()["spacing"]


@pytest.mark.parametrize("name", ["sandwich", "merged", "categories", "grid"])
def test_a_changed_scale_fails(copy_of, name):
    folder = copy_of(name)
    folder.result["quality"]["scale"][0] *= 1.01
    assert "anchors give" in folder.failures()["scale"]


@pytest.mark.parametrize("field", ["f", "x", "id"])
def test_an_altered_point_fails(copy_of, field):
    folder = copy_of("sandwich")
    point = folder.middle
    if field == "id":
        point["id"] = 999
    else:
        (point["f"] if field == "f" else point["x"]["x"])[0] -= 1e-5
    assert f"point {point['id']} " in folder.failures()["points"]


@pytest.mark.parametrize(
    ("name", "variable", "change", "reason"),
    [
        ("sandwich", "x", lambda x: 0.999 * x, "but its x gives"),
        ("sandwich", "x", lambda x: 1.001 * x, "misses a bound or a constraint"),
        ("sandwich", "x", lambda x: x[:2], "does not fit"),
        ("sandwich", "x", lambda x: x * np.nan, "misses a bound or a constraint"),
        ("grid", "k", lambda k: np.array(k + 0.4), "solved for the integers"),
        ("dose", "fluence", lambda x: 1.001 * x, "but its x gives"),
    ],
)
def test_an_altered_stored_x_fails(copy_of, name, variable, change, reason):
    folder = copy_of(name)

    def altered(point):
        return point | {"x": point["x"] | {variable: change(point["x"][variable])}}

    folder.alter("solutions", "point", folder.middle["id"], altered)
    assert reason in folder.failures()["solutions"]


def test_an_f_that_is_altered_everywhere_fails(copy_of):
    folder = copy_of("sandwich")
    key, step = folder.middle["id"], np.array([1e-4, 0, 0])
    folder.middle["f"][0] -= step[0]
    folder.alter("solutions", "point", key, lambda point: point | {"f": point["f"] - step})
    folder.alter("journal", "body", key, lambda outcome: replace(outcome, f=outcome.f - step))
    assert "but its x gives" in folder.failures()["solutions"]


@pytest.mark.parametrize(("name", "factor"), [("sandwich", 1.1), ("dose", 1.2)])
def test_a_tilted_cut_fails(copy_of, name, factor):
    folder = copy_of(name)
    points = folder.result["points"]
    f = np.array([point["f"] for point in points])
    middle = ((f - f.min(axis=0)) / np.ptp(f, axis=0)).max(axis=1).argmin()
    key = points[middle]["id"]  # at an end of the front, one weight is all that counts

    def tilt(factor):
        def tilted(outcome):
            return replace(
                outcome, normal=np.append(factor, [1, 1])[: len(outcome.f)] * outcome.normal
            )

        folder.alter("journal", "body", key, tilted)
        return folder.failures()

    slight = tilt(factor)
    assert f"solve {key} do not prove its cut" in slight["multipliers"]
    assert "cuts" not in slight
    assert f"under the cut of solve {key}" in tilt(100)["cuts"]


def test_a_dominated_point_fails(copy_of):
    folder = copy_of("discrete")
    [(key, stored)] = folder.sql("SELECT max(subproblem_id), point FROM solutions")
    k = codec.loads(stored)["x"]["k"].tolist()
    folder.result["points"].append({"id": key, "f": k, "x": {"k": k}, "configuration": {"k": k}})
    assert f"point {key} is dominated" in folder.failures()["dominance"]


@pytest.mark.parametrize(
    ("name", "status", "reason"),
    [
        ("limited", "converged", "not within"),
        ("sandwich", "infeasible", "is feasible"),
        ("sandwich", "unbounded", "no solve was"),
        ("sandwich", "limit_reached", "converged in the database"),
        ("infeasible", "converged", "no points"),
        ("categories", "infeasible", "not every cell"),
        ("grid", "infeasible", "not every configuration"),
    ],
)
def test_a_changed_status_fails(copy_of, name, status, reason):
    folder = copy_of(name)
    folder.result["status"] = status
    assert reason in folder.failures()["status"]


def test_a_raised_guarantee_fails(copy_of):
    folder = copy_of("local")
    folder.result["quality"]["guarantee"] = "global"
    assert "convexity" in folder.failures()["guarantee"]


@pytest.mark.parametrize("name", ["categories", "local cells"])
def test_every_changed_verdict_fails(copy_of, name):
    folder = copy_of(name)
    details = folder.result["details"]
    verdicts = details["verdicts"]
    assert ("A" in verdicts) == (name == "categories")
    for cell, true in enumerate(verdicts):
        for letter in set("adu?") - {true}:
            details["verdicts"] = verdicts[:cell] + letter + verdicts[cell + 1 :]
            found = folder.failures()
            assert (
                "unknown" in found["status"] if letter == "?" else "the cell" in found["verdicts"]
            )


def test_a_verdict_without_its_solve_or_its_point_fails(copy_of):
    folder = copy_of("conflict")
    folder.sql("DELETE FROM journal")
    folder.result["points"] = []
    assert "no stored solve rules it out" in folder.failures()["verdicts"]
    folder = copy_of("categories")
    folder.result["points"].pop()
    assert "no returned point lies in it" in folder.failures()["verdicts"]


def test_a_configuration_that_was_pruned_without_proof_fails(copy_of):
    folder = copy_of("grid")
    rows = folder.sql("SELECT id, body FROM subproblems")
    for key, body in rows:
        if codec.loads(body).configuration == (3,):
            folder.sql("DELETE FROM journal WHERE subproblem_id = ?", key)
    found = folder.failures()
    assert "k = 3 is listed as infeasible" in found["configurations"]
    assert "no solve shows that k = 3 cannot beat" in found["pruning"]
    assert "prove no bound with k = 3" in found["error bound"]


def test_a_changed_table_fails(copy_of):
    table = copy_of("sandwich").path / "front.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:3]))
    assert failures(table.parent) == {"front.csv": "line 4 does not agree with result.json"}


@pytest.mark.parametrize(
    ("file", "content", "reason"),
    [
        ("run.json", None, "no run.json"),
        ("result.json", None, "No such file"),
        ("result.json", b"{}", "not a result"),
        ("study.db", None, "if the run had --db"),
        ("study.db", b"", "not in that database"),
        ("study.db", b"nonsense" * 200, "not a database"),
    ],
)
def test_an_unreadable_folder_is_bad_input(copy_of, file, content, reason):
    path = copy_of("sandwich").path / file
    path.unlink() if content is None else path.write_bytes(content)
    with pytest.raises(InputError, match=reason):
        failures(path.parent)


def test_a_damaged_journal_is_bad_input(copy_of):
    folder = copy_of("sandwich")
    folder.sql("UPDATE journal SET body = '{' WHERE position = 2")
    with pytest.raises(InputError, match="damaged"):
        folder.failures()
