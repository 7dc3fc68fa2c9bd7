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


def record(folder, archive):
    os.environ["PARETOQ_CASES"] = str(folder / "cases")
    url, cases = f"sqlite:///{folder}/paretoq.db", CaseStore()
    write_cort(folder / "source")
    case = cases.add(folder / "source")
    with (folder / "packed-case").open("wb") as file:
        cases.pack(case, file)
    for study in studies(case):
        out = folder / "runs" / study["name"]
        assert paretoq.solve(study, workers=0, out=out, db=url).status == "limit_reached"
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
