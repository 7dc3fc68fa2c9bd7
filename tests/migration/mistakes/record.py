"""Record studies that version 0.1.0 got wrong, and one that it got right. It needs that version.

python tests/migration/mistakes/record.py
"""

import json
import shutil
import tempfile
from pathlib import Path

import paretoq


def study(objectives, variables, constraints=(), convex=False, **method):
    problem = {
        "variables": [{"name": name, **fields} for name, fields in variables.items()],
        "objectives": [{"name": f"f{i}", "minimize": text} for i, text in enumerate(objectives)],
        "constraints": list(constraints),
        "convex": convex,
    }
    return {"problem": problem, "method": method}


MANY, BINARY = {"x": {"size": 100, "lower": 0}}, {"type": "binary"}
BUDGET = ["sum(x)", "sum((x - 1e6)^2)"]
STUDIES = {
    "right": study(["x^2", "(x - 1)^2"], {"x": {}}),
    "budget": study(BUDGET, MANY),
    "far-optimum": study(
        ["x^2 + (z/1e11 - 1)^2", "(x - 1)^2 + (z/1e11 - 1)^2"], {"x": {}, "z": {}}
    ),
    "not-infeasible": study(
        ["(x[0] + 2*x[1]) / 1e9", "(2*x[0] + x[1]) / 1e9"],
        {"x": {"size": 2, "lower": 0}},
        ["sum(x) / 1e9 >= 1"],
    ),
    "unbounded": study(["x^2 - z/1e10", "(x - 1)^2 - z/1e10"], {"x": {}, "z": {}}),
    "not-convex": study(
        ["x", "1 - x + 0.15*sin(14*x)"], {"x": {"lower": 0, "upper": 1}}, convex=True
    ),
    "over-budget": study(
        ["-a - b", "a + 2*b"], {"a": BINARY, "b": BINARY}, ["5000004*a + 5000005*b <= 1e7"]
    ),
    "one-point": study(["(x - 1e6)^2", "(x - 1e6 - 1)^2"], {"x": {}}),
}

if __name__ == "__main__":
    assert paretoq.__version__ == "0.1.0"
    with tempfile.TemporaryDirectory() as scratch:
        for name, fields in STUDIES.items():
            out = Path(scratch, name)
            paretoq.solve(fields, workers=0, out=out)
            (out / "study.json").write_text(json.dumps(fields))
            (out / "report.html").unlink()
        shutil.make_archive(Path(__file__).with_name("runs"), "xztar", scratch)
