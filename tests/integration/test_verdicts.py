"""Status, message, error bound and guarantee agree."""

import re

import pytest

import paretoq
from paretoq.core.rounding import rounded_up


def study(objectives, variables, constraints=(), convex=False, **sections):
    problem = {
        "variables": variables,
        "objectives": [{"name": f"f{i}", "minimize": text} for i, text in enumerate(objectives)],
        "constraints": list(constraints),
        "convex": convex,
    }
    return {"problem": problem, **sections}


UNIT = [{"name": "x", "lower": 0, "upper": 1}]
WAVY = ["x", "1 - x + 0.15*sin(14*x)"]
METHODS = ["sandwich", "hyperbox", "adaptive", "configurations"]


@pytest.mark.parametrize("method", ["sandwich", "hyperbox"])
def test_the_message_gives_the_reported_bound(method):
    objectives = ["255*(x[0]+x[2])-170", "255*x[2]-85", "255*(x[1]+x[2])-170"]
    simplex = study(objectives, [UNIT[0] | {"size": 3}], ["sum(x) == 1"], method={"name": method})
    result = paretoq.solve(simplex, workers=0)
    assert result.status == "converged"
    assert result.message == f"The error is at most {rounded_up(result.quality.error_bound)}."


@pytest.mark.parametrize("method", METHODS)
def test_a_refuted_claim_of_convexity_has_no_guarantee(method):
    result = paretoq.solve(study(WAVY, UNIT, convex=True, method={"name": method}), workers=0)
    assert (result.quality.guarantee, result.quality.error_bound) == ("none", None)
    assert (result.status, result.convex) == ("incomplete", False)
    assert not re.search("at most", result.message)
    assert len(result.points) >= 2


@pytest.mark.parametrize("limits", [{}, {"max_solves": 60}])
@pytest.mark.parametrize("method", METHODS[1:])
def test_a_local_guarantee_says_its_condition(method, limits):
    coarse = {"adaptive": {"spacing": 0.4}, "configurations": {"points": 4}}
    options = {"name": method} | ({} if limits else coarse.get(method, {"tolerance": 0.2}))
    result = paretoq.solve(study(WAVY, UNIT, method=options, limits=limits), workers=0)
    assert result.quality.guarantee == "local"
    assert result.message.endswith("if each local solve found its global optimum.")


@pytest.mark.parametrize("method", ["sandwich", "hyperbox"])
def test_the_least_tolerance_ends_at_the_limit(method):
    sections = {"method": {"name": method, "tolerance": 5e-324}, "limits": {"max_solves": 20}}
    result = paretoq.solve(study(["x^2", "(x - 1)^2"], [{"name": "x"}], **sections), workers=0)
    assert result.status == "limit_reached"
