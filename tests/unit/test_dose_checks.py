import math

import pytest

from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.checks import check_radiotherapy
from paretoq.problems.radiotherapy.expressions import parse_constraints, parse_objective
from tests.support.cases import dose_problem, write_cort


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cort")
    write_cort(folder)
    cases = CaseStore()
    case_id = cases.add(folder)

    def check(case=case_id, **fields):
        faults, traits = check_radiotherapy(dose_problem(case, **fields), cases)
        return faults, traits.convex

    return check


def test_weights_are_multiplied_out_and_equal_terms_merge():
    parsed = parse_objective("2*(mean(A) - geud(B, -2*5)/4 + 1) + mean('A')*10^-1")
    weights = {(t.name, t.region.structure, t.parameter): w for t, w in parsed.weights.items()}
    assert weights == {("mean", "A", 0): 2.1, ("geud", "B", -10): -0.5}
    assert parsed.constant == 2


def test_each_comparison_of_a_chain_is_a_constraint():
    low, high = parse_constraints("48 <= mean(A) + 1 <= 52")
    assert (list(low.body.weights.values()), low.lower, low.upper) == ([-1], -math.inf, -47)
    assert (list(high.body.weights.values()), high.lower, high.upper) == ([1], -math.inf, 51)


@pytest.mark.parametrize(
    ("objective", "constraint", "convex"),
    [
        ("geud(PTV, 8) + 2*overdose(BODY - PTV, 3)", "geud(PTV, -10) >= 50", True),
        ({"maximize": "geud(PTV, -10) - underdose(PTV, 1)"}, "mean(PTV) == 50", True),
        ("-mean(PTV)", "geud(BODY, 2) <= geud(PTV, 0.5)", True),
        ("-geud(PTV, 1)", "48 <= geud(PTV, 1) <= 50", True),
        ("geud(PTV, 0.5)", "mean(PTV) >= 1", False),
        ({"maximize": "deviation(PTV, 1)"}, "mean(PTV) <= 1", False),
        ("mean(PTV)", "geud(PTV, 2) >= 1", False),
        ("mean(PTV)", "geud(PTV, 2) == 1", False),
        ("mean(PTV)", "50 <= geud(PTV, -10) <= 52", False),
    ],
)
def test_convexity_is_derived(check, objective, constraint, convex):
    assert check(objectives=["mean(BODY)", objective], constraints=[constraint]) == ([], convex)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mean(ptv)", "no structure 'ptv'; did you mean 'PTV'?"),
        ("mean(BODY - Liver)", "no structure 'Liver'; it has BODY, PTV, Spinal cord, Unused"),
        ("mean(Spinal cord)", "in quotes, as 'Spinal cord'"),
        ("mean(PTV - BODY)", "PTV - BODY has no voxels"),
        ("mean(Unused)", "Unused has no voxels"),
        ("mean(PTV / BODY)", "expected a structure"),
        ("gEUD(PTV, 2)", "did you mean 'geud'?"),
        ("sqrt(mean(PTV))", "the dose functions are"),
        ("geud(PTV)", "write geud(structure, a)"),
        ("geud(PTV, 0)", "must not be 0"),
        ("geud(PTV, a)", "must be a number"),
        ("overdose(PTV, -1)", "cannot be negative"),
        ("mean(PTV) * mean(BODY)", "must be a number"),
        ("1 / mean(PTV)", "must be a number"),
        ("mean(PTV)^2", "must be a number"),
        ("mean(PTV) / 0", "division by zero"),
        ("1e200 * 1e200 * mean(PTV)", "not a finite number"),
        ("(-1)^0.5 * mean(PTV)", "not a finite number"),
        ("PTV", "as in mean(PTV)"),
        ("mean(PTV)[0]", "no vectors"),
        ("3", "no dose function"),
    ],
)
def test_a_bad_expression(check, text, cause):
    (fault,), _ = check(objectives=["mean(BODY)", {"maximize": text}])
    assert fault.field == "problem.objectives[1].maximize"
    assert cause in fault.message


@pytest.mark.parametrize(
    ("fields", "field", "cause"),
    [
        ({"beams": None}, "beams", "exactly one"),
        ({"configurations": [[0]]}, "beams", "exactly one"),
        ({"beams": [20, 355]}, "beams[1]", "no beam at 355; the nearest is at 0"),
        ({"beams": [(100, 12)]}, "beams[0]", "the nearest is at [100, 10]"),
        ({"beams": [0, 360]}, "beams[1]", "listed twice"),
        ({"beams": None, "configurations": [[0], [21]]}, "configurations[1][0]", "is at 20"),
        ({"beams": None, "configurations": [[0, 20], [20, 0]]}, "configurations[1]", "same beams"),
        ({"case": "phantom:c-shape", "beams": [7.5, (9, 5)]}, "beams[1]", "nearest is at 9"),
        ({"case": "phantom:x"}, "case", "there is c-shape"),
        ({"constraints": ["1 <= 2"]}, "constraints[0]", "does not depend on the dose"),
        ({"constraints": ["1 <= mean(PVT) <= 2"]}, "constraints[0]", "did you mean 'PTV'"),
    ],
)
def test_a_bad_problem(check, fields, field, cause):
    (fault,), _ = check(**fields)
    assert fault.field == f"problem.{field}"
    assert cause in fault.message


def test_all_faults_come_at_once(check):
    faults, _ = check(beams=[1], objectives=["mean(A) + mean(B)", "("], constraints=["mean(PTV)"])
    assert sorted(fault.field.removeprefix("problem.") for fault in faults) == [
        "beams[0]",
        "constraints[0]",
        "objectives[0].minimize",
        "objectives[0].minimize",
        "objectives[1].minimize",
    ]
