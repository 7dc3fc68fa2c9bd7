"""Record what this version stores, as a fixture that all later versions must open.

    python -m tests.migration.record NAME

Run it once for a release that changes a stored format. A fixture is never changed afterwards.
"""

import json
import os
import shutil
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import paretoq
from paretoq.db.store import Store
from paretoq.db.tokens import Tokens
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support import ROOT
from tests.support.cases import dose_problem, write_cort


def studies(case):
    """One for each method, and one on a stored case. Each is stopped half way by its limit."""
    objectives = [
        {"name": "cost", "minimize": "sum(x^2)"},
        {"name": "gain", "maximize": "sum(sqrt(1 + x))"},
    ]
    variables = [{"name": "x", "size": 2, "lower": 0, "upper": 2}]
    plain = {"variables": variables, "objectives": objectives}
    graded = [
        objectives[0] | {"thresholds": [0.5, 2, 4, 6]},
        objectives[1] | {"thresholds": [3.3, 3, 2.6, {"value": None, "label": "low"}]},
    ]
    switched = {
        "variables": [*variables, {"name": "on", "type": "binary"}],
        "constraints": ["x[0] <= 2*on", "x[1] <= 2 - on"],
    }
    dose = dose_problem(case).model_dump(mode="json", exclude_defaults=True)
    for name, problem, method, solves in [
        ("sandwich", plain, {"name": "sandwich", "tolerance": 0.005}, 4),
        ("hyperbox", plain, {"name": "hyperbox", "tolerance": 0.1}, 4),
        ("adaptive", plain, {"name": "adaptive", "spacing": 0.2}, 4),
        ("categories", plain | {"objectives": graded}, {"strategy": "box"}, 2),
        ("configurations", plain | switched, {"points": 8}, 6),
        ("radiotherapy", dose, {"tolerance": 0.01}, 4),
    ]:
        yield {"name": name, "problem": problem, "method": method, "limits": {"max_solves": solves}}


def further_studies(case):
    """One for each back end that converges, and for the fields that only some plans have."""
    gains = [{"name": name, "maximize": f"{name}_of @ w"} for name in ("gain", "fame")]
    shares = {
        "variables": [{"name": "w", "labels": list("abcdef"), "lower": 0, "upper": 1}],
        "parameters": {"gain_of": [9, 7, 6, 4, 2, 1], "fame_of": [1, 3, 5, 6, 8, 9]},
        "objectives": gains,
        "constraints": ["sum(w) <= 2"],
    }
    items = shares | {"variables": [{"name": "w", "labels": list("abcdef"), "type": "binary"}]}
    risky = shares | {"objectives": [gains[0], {"name": "risk", "minimize": "sum(w^2)"}]}
    wavy = {
        "variables": [{"name": "x", "lower": 0, "upper": 1}],
        "objectives": [{"name": "a", "minimize": "x"}, {"name": "b", "minimize": "cos(7*x) - x"}],
    }
    file = load_study(ROOT / "examples/files/workshop.mps", CaseStore()).study.problem
    goals = {"constraints": ["D(PTV, 90) >= 3"], "report": ["V(BODY, 2)"]}
    search = {"beams": None, "search": {"beams": 2, "bound": True}}
    for name, problem, method, solver, solves in [
        ("vertices", shares, {"tolerance": 0}, {}, 4),
        ("knapsack", items, {"tolerance": 0}, {}, 5),
        ("quadratic", risky, {"tolerance": 0.01}, {"backend": "piqp"}, 4),
        ("proved", wavy, {"tolerance": 0.1}, {"backend": "scip"}, 5),
        ("file", file, {}, {}, 4),
        ("goals", dose_problem(case, **goals), {"tolerance": 0.2}, {}, 8),
        ("search", dose_problem(case, **search), {"points": 5}, {}, 8),
    ]:
        if not isinstance(problem, dict):
            problem = problem.model_dump(mode="json", exclude_none=True)
        stated = {"name": name, "problem": problem, "method": method, "solver": solver}
        yield stated | {"limits": {"max_solves": solves}}


def record(folder, archive):
    os.environ["PARETOQ_CASES"] = str(folder / "cases")
    url, cases = f"sqlite:///{folder}/paretoq.db", CaseStore()
    write_cort(folder / "source")
    case = cases.add(folder / "source")
    with (folder / "packed-case").open("wb") as file:
        cases.pack(case, file)
    for study in (*studies(case), *further_studies(case)):
        out = folder / "runs" / study["name"]
        result = paretoq.solve(study, workers=0, out=out, db=url)
        assert result.status == "limit_reached", (result, result.stats.solves, result.message)
        (out / "study.json").write_text(json.dumps(study))
        (out / "report.html").unlink()
    with closing(Store(url)) as store:
        _, secret = Tokens(store.database).create("fixture")
    (folder / "facts.json").write_text(json.dumps({"case": case, "token": secret}))
    shutil.rmtree(folder / "source")
    shutil.rmtree(folder / "cases" / "sources")
    shutil.make_archive(archive, "xztar", folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch), Path(__file__).with_name(sys.argv[1]))
