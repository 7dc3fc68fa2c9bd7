import json

import pytest

from tests.support import shared
from tests.support.commands import paretoq_command, write_study


def test_import_look_and_solve(tmp_path):
    file = shared("data/matrad/photons_testData.mat")
    case = paretoq_command("case", "import", file, "--priorities").stdout.strip()
    table = [line.split() for line in paretoq_command("case", "info", case).stdout.splitlines()]
    assert ["Body", "1,144", "1,144.0"] in table and ["180", "0", "5", "4,125", "known"] in table

    objectives = [
        {"name": "target", "minimize": "deviation(Target, 60)"},
        {"name": "body", "minimize": "mean(Body)"},
    ]
    problem = {"kind": "radiotherapy", "case": case, "beams": [0, 180], "objectives": objectives}
    study = write_study(tmp_path, {"problem": problem, "method": {"tolerance": 0.1}})
    assert paretoq_command("run", study, "--out", tmp_path / "out", "--workers", 1).returncode == 0
    points = json.loads((tmp_path / "out/result.json").read_text())["points"]
    assert [p["structures"]["Body"]["mean"] for p in points] == pytest.approx(
        [point["f"][1] for point in points]
    )
    assert points[0]["structures"]["Target"]["D95"] == pytest.approx(60, rel=0.05)


def test_an_ignored_biological_dose_is_told_wherever_the_case_is_used(tmp_path):
    file = shared("data/matrad/carbon_testData.mat")
    imported = paretoq_command("case", "import", file)
    case = imported.stdout.strip()
    objectives = [
        {"name": "target", "minimize": "deviation(Target, 60)"},
        {"name": "body", "minimize": "mean(Body)"},
    ]
    problem = {"kind": "radiotherapy", "case": case, "beams": [0, 180], "objectives": objectives}
    study = write_study(tmp_path, {"problem": problem, "method": {"tolerance": 0.1}})
    for done in (
        imported,
        paretoq_command("case", "info", case),
        paretoq_command("check", study),
        paretoq_command("run", study, "--out", tmp_path / "out", "--workers", 0),
    ):
        assert done.returncode == 0 and done.stderr.count("biological (RBE-weighted) dose") == 1
    (warning,) = json.loads((tmp_path / "out/result.json").read_text())["warnings"]
    assert warning.startswith("problem.case: the workspace has a biological")


def test_what_is_no_case_is_bad_input(tmp_path):
    done = paretoq_command("case", "import", tmp_path)
    assert done.returncode == 2 and "this is no dose case" in done.stderr
