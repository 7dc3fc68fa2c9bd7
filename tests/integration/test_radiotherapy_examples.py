"""The dose models are valid as they stand, and their plans keep their limits on coarse grids."""

from pathlib import Path

import pytest

import paretoq
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

EXAMPLES = Path(__file__).parents[2] / "examples"


PRESCRIPTIONS = {"c-shape": (50, 50), "prostate": (67, 72), "head-and-neck": (60, 70)}
"""By phantom, the least and the greatest dose that any example prescribes."""


def solve_coarsely(name, method, max_solves, folder=EXAMPLES, grid="voxel=10&beamlet=15"):
    """Whatever the model, no plan may have a cold spot in the target or a hot spot anywhere."""
    plan = load_study(folder / f"{name}.yaml", CaseStore())
    assert (plan.method, plan.convex, plan.warnings) == (method, True, [])
    study = plan.study.model_dump(exclude_none=True)
    phantom = study["problem"]["case"].partition("?")[0]
    study["problem"]["case"] = f"{phantom}?{grid}"
    result = paretoq.solve(study | {"limits": {"max_solves": max_solves}}, workers=0)
    assert result.status in ("converged", "limit_reached") and len(result.points) >= 2
    least, greatest = PRESCRIPTIONS[phantom.removeprefix("phantom:")]
    for point in result.points:
        assert within(point.structures["PTV"], 0.89 * least, 1.15 * greatest)
        assert within(point.structures["BODY"], 0, 1.15 * greatest)
    return result


def within(figures, least, greatest):
    return figures["min"] >= least * (1 - 1e-5) and figures["max"] <= greatest * (1 + 1e-5)


@pytest.mark.parametrize(
    ("name", "method"),
    [("c-shape", "sandwich"), ("beam-search", "configurations"), ("clinical-goals", "categories")],
)
def test_the_core_is_spared(name, method):
    plans = solve_coarsely(name, method, 8, grid="voxel=6").points
    assert min(point.structures["Core"]["mean"] for point in plans) < 20


def test_the_tutorials_study(tmp_path):
    tutorial = (EXAMPLES.parent / "docs/tutorial.md").read_text()
    (tmp_path / "plan.yaml").write_text(tutorial.split("# plan.yaml")[1].split("```")[0])
    result = solve_coarsely("plan", "sandwich", 50, tmp_path)
    assert result.status == "converged" and len(result.points) >= 6 and result.warnings == []


def test_eud_with_bounds_on_every_voxel():
    for point in solve_coarsely("prostate-eud", "adaptive", 6).points:
        assert within(point.structures["PTV - Boost"], 59.63, 74.37)
        assert within(point.structures["Boost"], 66.96, 77.04)
        assert 35 * (1 + point.f[0]) >= point.structures["Bladder"]["mean"]


def test_quadratic_objectives_with_hard_limits():
    for point in solve_coarsely("head-and-neck-quadratic", "hyperbox", 8).points:
        assert within(point.structures["PTV"], 55, 66)
        assert within(point.structures["SpinalCord"], 0, 45)


def test_one_sided_penalties():
    for point in solve_coarsely("head-and-neck-penalties", "sandwich", 4).points:
        assert len(point.f) == 15 and within(point.structures["PTV"], 63, 77)
        assert within(point.structures["BODY"], 0, 77)


def test_beam_angles():
    for point in solve_coarsely("prostate-beams", "configurations", 8).points:
        assert len(point.configuration) == 5 and all(a % 5 == 0 for a in point.configuration)
        assert point.structures["PTV"]["mean"] == pytest.approx(72, abs=2)
